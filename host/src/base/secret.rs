//! Keys and passwords.

use std::fmt;
use std::path::{Path, PathBuf};

use argon2::{Algorithm, Argon2, Params, Version};
use ferrokv_protocol::settings::{Derivation, WrappingKey};
use ferrokv_protocol::{ErrorCode, Result};
use zeroize::Zeroizing;

use super::paths::printable;
use super::text_file;

/// The costs that OWASP gives as the least for Argon2id, which a small device can still pay.
const MEMORY_KIB: u32 = 19 << 10;
const PASSES: u32 = 2;
/// The costs come from a file, so they are bounded before any memory is taken.
const MOST_MEMORY_KIB: u32 = 1 << 20;
const MOST_PASSES: u32 = 64;

/// What unlocks an encrypted store. It is wiped when dropped and never shown by `Debug`.
#[derive(Clone)]
pub struct Secret {
    bytes: SecretBytes,
    /// Where it was read from, so that no plugin is given that file.
    file: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) enum SecretBytes {
    Key(Zeroizing<[u8; 32]>),
    Password(Zeroizing<Vec<u8>>),
}

impl Secret {
    /// A key of 32 random bytes.
    pub fn key(key: [u8; 32]) -> Self {
        Self { bytes: SecretBytes::Key(Zeroizing::new(key)), file: None }
    }

    /// The key in a file that holds exactly 32 bytes, or 64 hex digits on one line.
    pub fn from_key_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let refuse = |cause: String| {
            ErrorCode::InvalidArgument.because(format!("the key file {} {cause}", printable(path)))
        };
        let bytes = text_file::read_bytes(path)
            .map_err(|error| refuse(format!("cannot be read: {error}")))?;
        let in_hex = || from_hex(text_file::decode(&bytes).ok()?.trim());
        let key = bytes.as_slice().try_into().ok().or_else(in_hex);
        key.map(|key| Self { file: Some(path.into()), ..Self::key(key) }).ok_or_else(|| {
            let mut cause = "must hold exactly 32 bytes, or 64 hex digits".to_owned();
            if matches!(bytes.get(32..), Some(b"\n" | b"\r\n")) {
                cause += "; it has a line break after its 32 bytes";
            }
            refuse(cause)
        })
    }

    /// A password, from which Argon2id derives a key.
    pub fn password(password: impl Into<Vec<u8>>) -> Self {
        Self { bytes: SecretBytes::Password(Zeroizing::new(password.into())), file: None }
    }

    pub(crate) fn bytes(&self) -> &SecretBytes {
        &self.bytes
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The key for a store that records `derivation`; with none, a password gets a new salt.
    pub(crate) fn wrapping_key(&self, derivation: Option<Derivation>) -> Result<WrappingKey> {
        match &self.bytes {
            SecretBytes::Key(key) => Ok(WrappingKey { bytes: key.clone(), derivation: None }),
            SecretBytes::Password(password) => {
                derive(password, derivation.map_or_else(new_derivation, Ok)?)
            }
        }
    }
}

fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits: &[u8; 64] = text.as_bytes().try_into().ok()?;
    let mut key = [0; 32];
    for (index, digit) in digits.iter().enumerate() {
        key[index / 2] = key[index / 2] << 4 | char::from(*digit).to_digit(16)? as u8;
    }
    Some(key)
}

fn new_derivation() -> Result<Derivation> {
    let mut salt = vec![0; 16];
    getrandom::fill(&mut salt)
        .map_err(|error| ErrorCode::Other.because(format!("no random salt to be had: {error}")))?;
    Ok(Derivation { salt, memory_kib: MEMORY_KIB, passes: PASSES })
}

fn derive(password: &[u8], derivation: Derivation) -> Result<WrappingKey> {
    if password.is_empty() {
        return Err(ErrorCode::InvalidArgument.because("the password is empty"));
    }
    if derivation.memory_kib > MOST_MEMORY_KIB || derivation.passes > MOST_PASSES {
        return Err(ErrorCode::Unsupported.because(format!(
            "the store's password takes {} passes over {} KiB, which is more than this host allows",
            derivation.passes, derivation.memory_kib
        )));
    }
    let mut bytes = Zeroizing::new([0; 32]);
    Params::new(derivation.memory_kib, derivation.passes, 1, None)
        .map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
        .and_then(|argon2| argon2.hash_password_into(password, &derivation.salt, &mut *bytes))
        .map_err(|error| ErrorCode::Other.because(format!("cannot derive the key: {error}")))?;
    Ok(WrappingKey { bytes, derivation: Some(derivation) })
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}
