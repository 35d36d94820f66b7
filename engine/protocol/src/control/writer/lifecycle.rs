//! The writer's calls that open and close a store, or concern all of it.

use serde::{Deserialize, Serialize};

use crate::settings::{Opening, WrappingKey};

/// Asks how the key of the store or backup comes from its password. It needs no open store.
#[derive(Serialize, Deserialize)]
pub struct ReadDerivation;

/// Locks and recovers the store. A second preopened directory holds its log.
#[derive(Serialize, Deserialize)]
pub struct Open {
    /// How.
    pub opening: Box<Opening>,
}

/// Leaves the store closed cleanly.
#[derive(Serialize, Deserialize)]
pub struct Close;

/// Asks what the store says about itself. While a quota is being counted there is no answer yet,
/// and each call takes that a step further.
#[derive(Serialize, Deserialize)]
pub struct ReadStats;

/// Asks whether a small write would be let in. It is answered as a write is, and commits nothing.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProbeWrite;

/// Wraps the data key with another key. The next manifest makes that durable.
#[derive(Serialize, Deserialize)]
pub struct Rekey {
    /// The new key.
    pub key: WrappingKey,
}

/// Keeps the files of the store as they are, and replies with a list of them for an admin task.
#[derive(Serialize, Deserialize)]
pub struct CreateCheckpoint;

/// Ends one checkpoint.
#[derive(Serialize, Deserialize)]
pub struct ReleaseCheckpoint;
