//! The requests of the engine's `control` interface.
//!
//! A request is a [`Request`] in postcard, and then its payload if it has one. Each case names
//! its reply, which is postcard too unless it is called a page or opaque.

use serde::{Deserialize, Serialize};

use crate::page::Entry;
use crate::range::{Bounds, Order};
use crate::report::{Progress, Report};
use crate::settings::{Settings, WrappingKey};
use crate::{Error, ErrorCode, Result};

/// Names a transaction, snapshot, cursor or pin inside the engine. None is given out twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Handle(pub u64);

/// A bucket, as a transaction or snapshot sees it, or with neither as it is now.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Target<'a> {
    /// The transaction or snapshot.
    pub view: Option<Handle>,
    /// The bucket's name.
    pub bucket: &'a str,
}

/// What opens a store.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Opening {
    /// The settings.
    pub settings: Settings,
    /// The key of an encrypted store.
    pub key: Option<WrappingKey>,
    /// Stays the same for as long as the monotonic clock runs on without a restart.
    pub boot: Option<u64>,
    /// Where the store's directories lie on the host.
    pub locations: Locations,
}

/// The absolute paths of a store with `log-dir`, each of which is noted in the other directory.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Locations {
    /// The store's directory.
    pub data: String,
    /// The log's directory.
    pub log: String,
}

/// What the host asks of an instance of the engine.
#[derive(Serialize, Deserialize)]
pub enum Request<'a> {
    /// Reads a key. Replies with no [`Unread`] and then a page of one answer; or, only if the flag
    /// allows it, with one and then a referral, opaque.
    Get(#[serde(borrow)] Target<'a>, &'a str, bool),
    /// In any instance, takes a referral and then the bytes of its block as payload. Replies with a
    /// page of one answer, or with nothing if the key must be read without a referral.
    Referral,
    /// Reads keys at one instant. Replies with a page of answers.
    GetMany(Target<'a>, Vec<&'a str>),
    /// Replies whether a key is present.
    Contains(Target<'a>, &'a str),
    /// Starts a cursor that lives at most so many milliseconds. Replies with its [`Handle`].
    Scan(Target<'a>, Bounds, Order, Option<u64>),
    /// Replies with a page of up to so many entries.
    Next(Handle, u32),
    /// Replies with the names of the buckets that hold keys, in order.
    Buckets,
    /// Applies the packed batch in the payload. Replies with a [`Write`].
    Apply(Target<'a>),
    /// Starts a transaction that lives at most so many milliseconds. Replies with its [`Handle`].
    Begin(Option<u64>),
    /// The same for a snapshot.
    Snapshot(Option<u64>),
    /// Commits a transaction. Replies with a [`Write`].
    Commit(Handle),
    /// Ends whatever a handle names, unless it has ended.
    Release(Handle),
    /// Starts or stops reporting a bucket's commits. Replies with the latest version.
    Watch(&'a str, bool),

    /// Writes the waiting commits to the log. Replies with the paths to sync, in order: none if
    /// the settings put syncs off and `sync` is false. [`Request::FinishGroup`] always follows.
    StartGroup {
        /// Whether all earlier commits must become durable.
        sync: bool,
    },
    /// Says why the host could not sync, if it could not. Replies with a [`Settled`].
    FinishGroup(Option<Error>),
    /// Replies with [`Settled::awaits_manifest`] as it is now.
    AwaitsManifest,

    /// Takes the worker's last report, if any, as payload. Replies with its next order, opaque,
    /// and empty if there is nothing to do.
    Instruct {
        /// Whether a second has passed with nothing to do.
        tick: bool,
    },
    /// In the worker, carries out the order in the payload. Replies with a report, opaque.
    Work,
    /// Does one bounded step of the worker's job in this instance. Replies whether there was one.
    WorkInline,
    /// Asks for a flush or a full compaction.
    StartChore(Chore),
    /// Replies with the [`Progress`] of that, or `None` once it is done.
    ChoreProgress,

    /// Replies with the `Derivation` of the key of the store or backup, if it has one.
    Derivation,
    /// Locks and recovers the store. A second preopened directory holds its log.
    Open(Box<Opening>),
    /// Leaves the store closed cleanly.
    Close,
    /// Replies with `Stats`.
    Stats,
    /// Wraps the data key with another key. A [`Chore::Publish`] makes that durable.
    Rekey(WrappingKey),
    /// Keeps the store's files as they are. Replies with a [`Handle`] and an opaque list of them.
    Pin,
    /// In an instance of its own, starts long work on whole stores.
    StartErrand(Box<Errand>),
    /// Does one bounded step of that. Replies with an [`ErrandState`].
    StepErrand,
}

/// The block that a referral is to search.
#[derive(Debug, Serialize, Deserialize)]
pub struct Unread<'a> {
    /// A file that the engine has open.
    pub path: &'a str,
    /// Where the block starts.
    pub offset: u64,
    /// How many bytes it has.
    pub length: u64,
}

/// The reply to a write.
#[derive(Debug, Serialize, Deserialize)]
pub enum Write {
    /// Nothing was done. Ask again when the worker has made progress.
    Stalled,
    /// The write was judged.
    Judged {
        /// The verdict, which may rest on commits that are not yet in the log.
        verdict: Result<Applied>,
        /// The version that must be visible before the caller hears the verdict.
        wait_for: u64,
        /// Microseconds that the caller should then pause, since compaction is behind.
        pause_us: u64,
    },
}

/// What a write did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Applied {
    /// The commit's version, or 0 inside a transaction.
    pub version: u64,
    /// The result of the last increment.
    pub sum: i64,
}

/// How a group of commits ended.
#[derive(Debug, Serialize, Deserialize)]
pub struct Settled {
    /// The latest commit that is acknowledged.
    pub visible: u64,
    /// The latest commit that is synced.
    pub durable: u64,
    /// Why every later commit was taken back, if they were.
    pub failure: Option<Error>,
    /// Whether the worker has something to do.
    pub wake_worker: bool,
    /// Whether the writers should wait until the worker has written a manifest that vouches for the
    /// segment that they began.
    pub awaits_manifest: bool,
    /// What the operator should know: files that went missing, and what was done about it.
    pub warnings: Vec<String>,
    /// What became durable in the watched buckets, in commit order.
    pub events: Vec<(String, Event)>,
}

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
    DeletedRange(crate::range::KeyRange),
}

/// Maintenance that a caller waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Chore {
    /// Makes the manifest on disk current.
    Publish,
    /// Also moves every commit so far into tables.
    Flush,
    /// Also merges each tree into one run without garbage.
    Compact,
}

/// Long work on whole stores. It reads the first preopened directory and writes the second. If the
/// store that it reads has its log elsewhere, that directory comes last.
#[derive(Serialize, Deserialize)]
pub enum Errand {
    /// Checks the files that [`Request::Pin`] listed.
    Verify(Vec<u8>),
    /// Copies the files that [`Request::Pin`] listed.
    Backup(Vec<u8>),
    /// Makes a store from a backup, up to the version given. A third directory holds archived log
    /// segments, and a fourth the log that they come from.
    Restore(Opening, Option<u64>),
    /// Makes a store from what can be read of a damaged one.
    Repair(Opening),
}

/// The reply to a step of an errand.
#[derive(Debug, Serialize, Deserialize)]
pub enum ErrandState {
    /// There is more to do.
    Running(Progress),
    /// It is done, and what it wrote is durable.
    Done(Report),
}

/// Appends `message` in postcard.
#[inline]
pub fn encode_into(message: &impl Serialize, out: Vec<u8>) -> Result<Vec<u8>> {
    postcard::to_extend(message, out).map_err(malformed)
}

/// Encodes `message` in postcard.
pub fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    // Most messages fit, and growing would cost more than the rest.
    encode_into(message, Vec::with_capacity(64))
}

/// Decodes a message, and returns it with the payload behind it.
#[inline]
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<(T, &'a [u8])> {
    postcard::take_from_bytes(bytes).map_err(malformed)
}

fn malformed(error: postcard::Error) -> Error {
    ErrorCode::Other.because(format!("a message between host and engine is malformed: {error}"))
}
