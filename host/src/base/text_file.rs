//! The small files that people write, however an editor saved them. They may hold secrets, so every
//! copy is wiped.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;

/// Far more than settings or certificates need, but the first release took settings of this size.
const LARGEST: u64 = 16 << 20;
/// The room for what comes through a pipe, whose size is not known.
const LEAST_ROOM: u64 = 4 << 10;

/// Bytes that are neither UTF-8 nor UTF-16.
pub(crate) struct NotText {
    /// Where the first fault is.
    pub(crate) line: usize,
}

impl NotText {
    pub(crate) const CAUSE: &str = "this is neither UTF-8 nor UTF-16; save the file as UTF-8";
}

pub(crate) fn read_bytes(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = File::open(path)?;
    // The room is made ahead, since growing would leave copies that nothing wipes.
    let room = file.metadata()?.len().clamp(LEAST_ROOM, LARGEST) + 1;
    let mut bytes = Zeroizing::new(Vec::with_capacity(room as usize));
    if file.take(LARGEST + 1).read_to_end(&mut bytes)? as u64 > LARGEST {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {} MiB",
            LARGEST >> 20
        )));
    }
    Ok(bytes)
}

/// The password in a file, less the line breaks at its end.
///
/// Of UTF-8 every other character counts, even a byte-order mark: the password may have been set
/// from this very file.
pub(crate) fn read_password(path: &Path) -> io::Result<Zeroizing<String>> {
    let bytes = read_bytes(path)?;
    let mut text = match str::from_utf8(&bytes) {
        Ok(text) => Zeroizing::new(text.to_owned()),
        Err(_) => decode(&bytes).map_err(|_| io::Error::other(NotText::CAUSE))?,
    };
    let length = text.trim_end_matches(['\r', '\n']).len();
    text.truncate(length);
    Ok(text)
}

/// A file that must have a PEM section of this `kind`: TLS would take one without for empty.
#[cfg(any(feature = "etcd", feature = "s3"))]
pub(crate) fn read_pem(path: &Path, kind: &str) -> io::Result<Zeroizing<String>> {
    let bytes = read_bytes(path)?;
    // What stands around the sections may be in any encoding.
    let mut text =
        decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned().into());
    // Where files were joined, each may have brought a byte-order mark.
    text.retain(|letter| letter != '\u{feff}');

    let ending = format!(" {kind}-----");
    let openings =
        || text.split(['\r', '\n']).filter(|it| it.contains("-----BEGIN") && it.contains(&ending));
    let is_encrypted = |line: &str| line.contains("ENCRYPTED");
    if openings().any(|line| line.starts_with("-----BEGIN") && !is_encrypted(line)) {
        return Ok(text);
    }
    Err(io::Error::other(match openings().next() {
        Some(line) if is_encrypted(line) => {
            "the key has a passphrase; `openssl pkey` writes a copy without one".into()
        }
        Some(_) => "its PEM lines are indented or quoted; remove what stands before them".into(),
        None => format!("it holds no {} as PEM text", kind.to_lowercase()),
    }))
}

/// UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, NotText> {
    let mut text = Zeroizing::new(String::with_capacity(bytes.len() * 3 / 2));
    let is_valid = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => push_utf16(&mut text, bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => push_utf16(&mut text, bytes, u16::from_be_bytes),
        _ => {
            text.push_str(bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()));
            text.len() == bytes.len()
        }
    };
    if !is_valid {
        return Err(NotText { line: text.matches('\n').count() + 1 });
    }
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    Ok(text)
}

/// Appends all that comes before the first fault, and tells whether there was none.
fn push_utf16(text: &mut String, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let (pairs, odd) = bytes.as_chunks();
    for letter in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let Ok(letter) = letter else { return false };
        text.push(letter);
    }
    odd.is_empty()
}
