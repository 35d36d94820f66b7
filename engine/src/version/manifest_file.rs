//! The manifest on disk: one record, twice over. A store opens only if both copies are sound; a
//! repair can work from either.

use ferrokv_protocol::packing::Reader;
use ferrokv_protocol::settings::WrappingKey;
use ferrokv_protocol::{ErrorCode, Result};
use prost::Message;

use super::manifest::Manifest;
use crate::base::checksum::{agree, crc32};
use crate::base::ids::FileId;
use crate::env::crypto::{Keyring, WrappedKey, random_identity};
use crate::env::layout;
use crate::env::{Folder, OpenFile, Platform};

const MAGIC: &[u8; 8] = b"FKV-MANI";

/// The part of a manifest that can be read without a key.
#[derive(prost::Message)]
pub struct Envelope {
    #[prost(fixed64, tag = "1")]
    pub lineage: u64,
    #[prost(message, optional, tag = "2")]
    pub key: Option<WrappedKey>,
    /// New for each manifest that is written, so that each has a key of its own.
    #[prost(message, required, tag = "3")]
    identity: FileId,
    #[prost(bytes, tag = "4")]
    body: Vec<u8>,
}

impl Envelope {
    /// The bytes of the file that holds `manifest`.
    pub fn encode_file(
        manifest: &Manifest,
        keyring: &Keyring,
        platform: &dyn Platform,
    ) -> Result<Vec<u8>> {
        let identity = random_identity(platform);
        let mut body = manifest.encode_to_vec();
        if let Some(cipher) = keyring.cipher(identity)? {
            body = cipher.encrypt(0, &body)?;
        }
        let envelope =
            Self { lineage: manifest.lineage, key: keyring.wrapped().cloned(), identity, body };
        let mut record = [MAGIC.as_slice(), &layout::FORMAT_VERSION.to_le_bytes()].concat();
        record.extend((envelope.encoded_len() as u32).to_le_bytes());
        record.extend(envelope.encode_to_vec());
        record.extend(crc32(&[&record]));
        Ok(record.repeat(2))
    }

    /// Reads both copies in the file `name`.
    pub fn read_copies(folder: &Folder, name: &str) -> Result<[Result<Self>; 2]> {
        let file = folder.open(name)?;
        let bytes = file.read_up_to(0, u64::MAX)?;
        // Either way of finding the second copy may be the one that the damage has spoilt.
        let announced = parse(&bytes).map(|(_, _, length)| length);
        let second = announced.unwrap_or(bytes.len() / 2);
        Ok([0, second].map(|offset| Self::read_copy(&file, &bytes, offset)))
    }

    pub fn read(folder: &Folder, name: &str) -> Result<Self> {
        let [first, second] = Self::read_copies(folder, name)?;
        first.and_then(|first| second.map(|_| first))
    }

    fn read_copy(file: &OpenFile, bytes: &[u8], offset: usize) -> Result<Self> {
        let damaged = || file.damaged(offset as u64);
        let (version, envelope, _) = parse(&bytes[offset..]).ok_or_else(damaged)?;
        file.check_version(version)?;
        Self::decode(envelope).map_err(|_| damaged())
    }

    /// Opens the envelope that was read from the file `name`.
    pub fn open(
        self,
        key: Option<&WrappingKey>,
        folder: &Folder,
        name: &str,
    ) -> Result<(Manifest, Keyring)> {
        let owner = if name == layout::BACKUP { "backup" } else { "store" };
        let keyring = Keyring::unlock(
            self.key,
            key,
            &format!("the {owner} in {}", folder.describe(layout::ROOT)),
        )?;
        let body = match keyring.cipher(self.identity)? {
            Some(cipher) => cipher.decrypt(0, &self.body),
            None => Some(self.body),
        };
        let manifest =
            body.and_then(|body| Manifest::decode(body.as_slice()).ok()).filter(Manifest::is_sound);
        let damaged = || {
            ErrorCode::Corrupt.because(format!("{} is damaged at byte 0", folder.describe(name)))
        };
        Ok((manifest.ok_or_else(damaged)?, keyring))
    }
}

/// The format version, the envelope and the length of the record at the start of `bytes`.
fn parse(bytes: &[u8]) -> Option<(u32, &[u8], usize)> {
    let mut reader = Reader(bytes.strip_prefix(MAGIC)?);
    let version = u32::from_le_bytes(reader.array()?);
    let length = u32::from_le_bytes(reader.array()?);
    let envelope = reader.take(length as usize)?;
    let checked = &bytes[..bytes.len() - reader.0.len()];
    agree(reader.array()?, crc32(&[checked])).then_some((version, envelope, checked.len() + 4))
}
