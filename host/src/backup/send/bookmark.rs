//! What a store remembers of its history at one address, in a file `SHIPPED-…`.
//!
//! A bookmark that is lost or out of date costs a new history, and never spoils the old one. So
//! the backup goes on without it where the disk takes no write.

use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use ferrokv_protocol::control::shipping::LogPlace;
use ferrokv_protocol::control::{decode, encode};
use ferrokv_protocol::packing::{Reader, put_bytes};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::age::Age;
use crate::backup::entry::Header;
use crate::base::sync;
use crate::runtime::Directory;

const PREFIX: &str = "SHIPPED-";
/// It changes with the fields below.
const MAGIC: &[u8] = b"FKV-MARK1";
const LARGEST: u64 = 16 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Bookmark {
    pub(super) address: String,
    pub(super) store: u64,
    pub(super) history: u64,
    /// The last entry that is known to be there.
    pub(super) head: Option<Head>,
    /// What was sent to follow it. One of these may be there too, or may yet arrive.
    pub(super) unconfirmed: Vec<Head>,
    /// No entry below this index is left.
    pub(super) oldest: u64,
    pub(super) age: Age,
}

/// The end of a history.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) index: u64,
    pub(super) header: Header,
    /// Where the log goes on.
    pub(super) place: LogPlace,
    pub(super) sent_at_ms: u64,
    pub(super) base: NewestBase,
}

/// What decides when the next base is due.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct NewestBase {
    pub(super) age_ms: u64,
    pub(super) key_identity: u64,
    pub(super) size: u64,
    /// The bytes of the commits that were shipped after it.
    pub(super) bytes_since: u64,
}

fn file_name(address: &str) -> String {
    format!("{PREFIX}{:016x}", xxh3_64(address.as_bytes()))
}

impl Bookmark {
    pub(super) fn load(store: &Directory, address: &str) -> Option<Self> {
        Self::read(store, &file_name(address)).filter(|found| found.address == address)
    }

    /// That of the address which was written to last.
    pub(super) fn latest(store: &Directory) -> Option<Self> {
        let names = store.names(".").into_iter().filter(|name| name.starts_with(PREFIX));
        let found = names.filter_map(|name| Self::read(store, &name));
        found.filter(|it| it.head.is_some()).max_by_key(|it| it.head.map(|head| head.sent_at_ms))
    }

    fn read(store: &Directory, name: &str) -> Option<Self> {
        let mut bytes = Vec::new();
        store.open_file(name).ok()?.take(LARGEST).read_to_end(&mut bytes).ok()?;
        let mut reader = Reader(bytes.strip_prefix(MAGIC)?);
        let (checksum, fields) = (u64::from_le_bytes(reader.array()?), reader.bytes()?);
        decode(fields).ok().filter(|_| checksum == xxh3_64(fields))
    }

    /// Writes it in place, which takes one block and one sync, and works on a full disk.
    pub(super) fn save(&self, store: &Directory) -> io::Result<()> {
        let fields = encode(self).map_err(io::Error::other)?;
        let mut bytes = [MAGIC, &xxh3_64(&fields).to_le_bytes()].concat();
        put_bytes(&mut bytes, &fields);
        let name = file_name(&self.address);
        let is_new = !store.has(&name);
        let file = store.update_file(&name)?;
        file.write_all_at(&bytes, 0)?;
        sync::data(&file)?;
        if is_new { store.sync() } else { Ok(()) }
    }
}
