//! Which versions must be kept.

use serde::{Deserialize, Serialize};

use crate::base::ids::Seq;
use crate::base::range_tombstones::RangeTombstones;
use crate::base::read_points::ReadPoints;
use crate::env::clock::Purge;

#[derive(Serialize, Deserialize)]
pub struct Retention {
    pub readers: ReadPoints,
    /// Only those that are durable once the job is.
    pub range_tombstones: RangeTombstones,
    pub purge: Purge,
    /// Nobody reads below this, and `range_tombstones` is complete up to it.
    pub settled: Seq,
}

impl Retention {
    /// Whether anyone sees the version `seq` of `key`, whose next version is `newer`.
    #[inline]
    pub fn is_seen(&self, key: &[u8], seq: Seq, newer: Option<Seq>) -> bool {
        let deletes =
            self.range_tombstones.covering(key).map_or([].as_slice(), |fragment| &fragment.seqs);
        let deleted = deletes.iter().copied().find(|&deleted| deleted > seq);
        newer
            .into_iter()
            .chain(deleted)
            .min()
            .is_none_or(|hidden| self.readers.reads(key, seq, hidden))
    }

    /// Whether a transaction that began before the commit `seq` may still have to learn that it
    /// changed `key`.
    pub fn may_conflict(&self, key: &[u8], seq: Seq) -> bool {
        self.readers.reads(key, Seq::ZERO, seq)
    }
}
