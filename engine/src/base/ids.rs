//! The numbers that name commits and files.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A commit's sequence number, which users know as its version.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, prost::Message)]
pub struct Seq(#[prost(uint64, tag = "1")] pub u64);

impl Seq {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub fn plus(self, count: u64) -> Self {
        Self(self.0.saturating_add(count))
    }
}

/// Names a file and its contents. Numbers may come again after a crash or a restore; with the
/// random identity beside it, one name never stands for two contents.
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, prost::Message,
)]
pub struct FileId {
    #[prost(uint64, tag = "1")]
    pub number: u64,
    #[prost(fixed64, tag = "2")]
    pub identity: u64,
}

impl FileId {
    pub fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.identity) << 64 | u128::from(self.number)).to_le_bytes()
    }

    /// Reads a name that [`fmt::Display`] gave, followed by `extension`.
    pub fn parse(name: &str, extension: &str) -> Option<Self> {
        let stem = name.strip_suffix(extension)?;
        let (number, identity) = stem.split_once('-')?;
        let id = Self {
            number: number.parse().ok()?,
            identity: u64::from_str_radix(identity, 16).ok()?,
        };
        (id.to_string() == stem).then_some(id)
    }
}

impl fmt::Display for FileId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:06}-{:016x}", self.number, self.identity)
    }
}

/// Numbers a partition's folder. A name from the settings never becomes a path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, prost::Message)]
pub struct PartitionId(#[prost(uint64, tag = "1")] pub u64);
