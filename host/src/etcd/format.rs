//! What is stored in etcd. Hosts of many releases share it, so it only ever changes with
//! [`VERSION`]. `docs/etcd.md` has it byte by byte.

use etcd_client::KeyValue;
use ferrokv_protocol::page::{self, Entry};
use ferrokv_protocol::range::Bounds;
use ferrokv_protocol::value::{self, Value};
use ferrokv_protocol::{Error, ErrorCode, Result};

/// The first byte of every value.
const VERSION: u8 = 1;

/// The names of a fleet's keys in etcd, called paths here to tell them from keys in a bucket.
pub(super) struct Layout {
    /// The prefix and an `@`, which no prefix holds: so one fleet's paths are never another's.
    root: String,
}

impl Layout {
    pub(super) fn new(prefix: &str) -> Self {
        Self { root: format!("{prefix}@") }
    }

    pub(super) fn root(&self) -> &str {
        &self.root
    }

    /// All of the fleet's paths: `A` follows `@`.
    pub(super) fn all(&self) -> Span {
        self.root.clone()..format!("{}A", &self.root[..self.root.len() - 1])
    }

    pub(super) fn folder(&self, bucket: &str) -> Folder {
        Folder(format!("{}{}/", self.root, escape(bucket)))
    }

    /// The bucket of `path`. The name is empty for guards and lease markers.
    pub(super) fn bucket_of(&self, path: &str) -> Option<String> {
        let (escaped, _) = path.strip_prefix(&self.root)?.split_once('/')?;
        let name = escaped.replace("%2F", "/").replace("%25", "%");
        (escape(&name) == escaped).then_some(name)
    }

    /// A key that each commit deletes when it deletes anything in `bucket`.
    pub(super) fn guard(&self, bucket: &str) -> String {
        format!("{}/guards/{}", self.root, escape(bucket))
    }

    /// A key that lives exactly as long as `lease`.
    pub(super) fn lease_marker(&self, lease: i64) -> String {
        format!("{}/leases/{lease:016x}", self.root)
    }
}

fn escape(bucket: &str) -> String {
    bucket.replace('%', "%25").replace('/', "%2F")
}

/// What the paths of one bucket start with.
#[derive(Clone)]
pub(super) struct Folder(String);

impl Folder {
    pub(super) fn path(&self, key: &str) -> String {
        format!("{}{key}", self.0)
    }

    /// The first path after the bucket: `0` follows `/`.
    pub(super) fn end(&self) -> String {
        format!("{}0", &self.0[..self.0.len() - 1])
    }

    pub(super) fn span(&self, bounds: &Bounds) -> Span {
        self.path(&bounds.start)
            ..bounds.end.as_ref().map_or_else(|| self.end(), |end| self.path(end))
    }

    pub(super) fn key_of(&self, path: &str) -> String {
        path.strip_prefix(&self.0).unwrap_or(path).to_owned()
    }

    /// Turns an entry that is named by its path into one that is named by its key.
    pub(super) fn strip(&self, mut entry: Entry) -> Entry {
        entry.key = self.key_of(&entry.key);
        entry
    }
}

/// A range of paths.
pub(super) type Span = std::ops::Range<String>;

/// The first path after `path`.
pub(super) fn after(path: &str) -> String {
    format!("{path}\0")
}

pub(super) fn is_live(entry: &Entry, now_ms: u64) -> bool {
    entry.expires_at_ms.is_none_or(|time| now_ms < time)
}

pub(super) fn encode(value: &Value, expires_at_ms: Option<u64>) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    // A key that expires at time 0 is never stored, so 0 can stand for never.
    bytes.extend(expires_at_ms.unwrap_or(0).to_le_bytes());
    value::pack(value, &mut bytes);
    bytes
}

pub(super) fn path_of(stored: &KeyValue) -> Result<&str> {
    stored.key_str().map_err(|_| foreign(stored.key()))
}

/// The entry, named by its path.
pub(super) fn decode(stored: &KeyValue) -> Result<Entry> {
    let path = path_of(stored)?;
    let (value, expires_at_ms) = decode_value(path, stored.value())?;
    Ok(page::entry(path.to_owned(), value, stored.mod_revision().cast_unsigned(), expires_at_ms))
}

fn decode_value(path: &str, bytes: &[u8]) -> Result<(Value, Option<u64>)> {
    let decoded = match bytes {
        [VERSION, rest @ ..] => rest.split_first_chunk().and_then(|(expiry, packed)| {
            let expires_at_ms = Some(u64::from_le_bytes(*expiry)).filter(|&time| time != 0);
            Some((value::unpack(packed).ok()?, expires_at_ms))
        }),
        // Versions stay below the printable characters, to tell them from text put there by hand.
        [version @ 2..b' ', ..] => {
            return Err(ErrorCode::Unsupported.because(format!(
                "the etcd key {path:?} is in format {version}, and this release reads format \
                 {VERSION}; upgrade ferrokv on this host"
            )));
        }
        _ => None,
    };
    decoded.ok_or_else(|| foreign(path.as_bytes()))
}

pub(super) fn foreign(path: &[u8]) -> Error {
    ErrorCode::Corrupt.because(format!(
        "the etcd key {:?} was not written by ferrokv; delete it, or choose another prefix",
        String::from_utf8_lossy(path)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_format_is_as_documented() {
        let layout = Layout::new("ferrokv/");
        assert_eq!(layout.folder("a/b%").path("k/1"), "ferrokv/@a%2Fb%25/k/1");
        assert_eq!(layout.guard("a/b"), "ferrokv/@/guards/a%2Fb");
        assert_eq!(layout.lease_marker(0xabc), "ferrokv/@/leases/0000000000000abc");
        for (value, packed) in [
            (Value::Integer(-2), &b"\0\xfe\xff\xff\xff\xff\xff\xff\xff"[..]),
            (Value::Float(1.0), b"\x01\0\0\0\0\0\0\xf0\x3f"),
            (Value::from("hé"), b"\x02h\xc3\xa9"),
            (Value::Boolean(true), b"\x03\x01"),
            (Value::from(b"\xff"), b"\x04\xff"),
        ] {
            let bytes = [b"\x01\x02\x01\0\0\0\0\0\0", packed].concat();
            assert_eq!(encode(&value, Some(258)), bytes);
            assert_eq!(decode_value("", &bytes), Ok((value, Some(258))));
        }
    }

    #[test]
    fn bucket_names_come_back_from_their_paths() {
        let layout = Layout::new("");
        for name in ["a", "/", "%2F", "%252F/", "@\0"] {
            assert_eq!(layout.bucket_of(&layout.folder(name).path("x/y")).as_deref(), Some(name));
        }
        assert_eq!(layout.bucket_of("@50%/key"), None);
    }

    #[test]
    fn newer_and_foreign_values_are_refused() {
        let code = |bytes: &[u8]| decode_value("", bytes).unwrap_err().code();
        assert_eq!(code(b"\x02\0\0\0\0\0\0\0\0\x03\x01"), ErrorCode::Unsupported);
        for bytes in [&b""[..], b"hello, world", b"\x01\0\0", b"\x01\0\0\0\0\0\0\0\0\x09"] {
            assert_eq!(code(bytes), ErrorCode::Corrupt);
        }
    }
}
