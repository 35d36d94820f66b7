//! Pages of entries, which cross from engine to host as one packed buffer.

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorCode, Result};
use crate::packing::{Reader, put_bytes, put_number};
use crate::value::{self, Value};

/// The most that an entry takes in a page beside its key and its value.
pub const ENTRY_OVERHEAD: usize = 32;

/// A stored key with all that is known of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// The key, within its bucket.
    pub key: String,
    /// What the key holds.
    pub value: Value,
    /// The commit that last wrote the key; 0 for a transaction's own write.
    pub version: u64,
    /// When the key expires, in milliseconds since the Unix epoch.
    pub expires_at_ms: Option<u64>,
}

/// Builds an entry from its parts.
pub fn entry(key: String, value: Value, version: u64, expires_at_ms: Option<u64>) -> Entry {
    Entry { key, value, version, expires_at_ms }
}

/// Appends an entry with its packed value. Answers to look-ups leave the key empty.
#[inline]
pub fn put_entry(page: &mut Vec<u8>, key: &[u8], value: &[u8], version: u64, expiry: Option<u64>) {
    put_bytes(page, value);
    put_bytes(page, key);
    put_number(page, version);
    // A key that expires at time 0 is never seen, so 0 can stand for never.
    put_number(page, expiry.unwrap_or(0));
}

/// Appends the answer for a key that is absent.
#[inline]
pub fn put_absent(page: &mut Vec<u8>) {
    put_bytes(page, &[]);
}

#[inline]
fn read_answer(reader: &mut Reader<'_>) -> Result<Option<Entry>> {
    let value = match reader.bytes().ok_or_else(malformed)? {
        [] => return Ok(None),
        packed => value::unpack(packed)?,
    };
    let key = reader.bytes().and_then(|key| str::from_utf8(key).ok()).ok_or_else(malformed)?;
    let (version, expiry) = reader.number().zip(reader.number()).ok_or_else(malformed)?;
    Ok(Some(entry(key.to_owned(), value, version, Some(expiry).filter(|&time| time != 0))))
}

/// Reads the answer to one look-up.
pub fn answer(page: &[u8]) -> Result<Option<Entry>> {
    read_answer(&mut Reader(page))
}

/// Reads the answers to several look-ups.
pub fn values(page: &[u8]) -> Result<Vec<Option<Value>>> {
    let mut reader = Reader(page);
    let mut values = Vec::new();
    while !reader.0.is_empty() {
        values.push(read_answer(&mut reader)?.map(|entry| entry.value));
    }
    Ok(values)
}

/// A page of a scan. An entry is unpacked only when its turn comes, so that it can take the
/// memory which the one before it gave back.
#[derive(Debug, Default)]
pub struct Page {
    bytes: Vec<u8>,
    position: usize,
}

impl From<Vec<u8>> for Page {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, position: 0 }
    }
}

impl FromIterator<Entry> for Page {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let (mut page, mut packed) = (Vec::new(), Vec::new());
        for Entry { key, value, version, expires_at_ms } in entries {
            packed.clear();
            value::pack(&value, &mut packed);
            put_entry(&mut page, key.as_bytes(), &packed, version, expires_at_ms);
        }
        page.into()
    }
}

impl Iterator for Page {
    type Item = Result<Entry>;

    /// Ends after an error.
    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut reader = Reader(self.bytes.get(self.position..).filter(|rest| !rest.is_empty())?);
        let entry = read_answer(&mut reader).and_then(|entry| entry.ok_or_else(malformed));
        self.position = self.bytes.len() - if entry.is_ok() { reader.0.len() } else { 0 };
        Some(entry)
    }
}

#[cold]
fn malformed() -> Error {
    ErrorCode::Other.because("a page of entries is malformed")
}
