//! What a device's program asks of its store, beyond the rows.

use std::time::Duration;

use anyhow::Result;

pub trait Device {
    /// Commits all of `changes` together, durably.
    fn apply(&mut self, changes: &[Change]) -> Result<()>;

    /// The first `count` keys.
    fn first_keys(&mut self, count: usize) -> Result<Vec<String>>;
}

pub enum Change {
    Set {
        key: String,
        value: Vec<u8>,
        lifetime: Option<Duration>,
    },
    Delete(String),
    /// Deletes these keys, which are all that there are from the first to the last.
    Trim(Vec<String>),
    /// The lifetime of this key is over.
    Expired(String),
}

impl Change {
    /// For a store with neither expiry nor range deletes: each key with its new value, if it has one.
    /// Such a store is thus told for free which keys have expired.
    pub fn as_plain_writes(&self) -> Vec<(&str, Option<&[u8]>)> {
        match self {
            Self::Set { key, value, .. } => vec![(key, Some(value))],
            Self::Delete(key) | Self::Expired(key) => vec![(key, None)],
            Self::Trim(keys) => keys.iter().map(|key| (key.as_str(), None)).collect(),
        }
    }
}
