//! What a watcher hears of a commit.

use serde::{Deserialize, Serialize};

use crate::page::Entry;
use crate::range::KeyRange;

/// The updates of one commit that touch a watched range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The commit.
    pub version: u64,
    /// What it did, in an order that can be replayed.
    pub updates: Vec<Update>,
}

/// Builds an [`Event`].
pub fn event(version: u64, updates: Vec<Update>) -> Event {
    Event { version, updates }
}

/// One thing that a commit did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Update {
    /// It stored a key.
    Stored(Entry),
    /// It deleted a key.
    Deleted(String),
    /// It deleted a range.
    DeletedRange(KeyRange),
}
