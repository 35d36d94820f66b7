//! Which versions must be kept.

use serde::{Deserialize, Serialize};

use crate::erasures::Erasures;
use crate::ids::Seq;
use crate::time::Purge;

#[derive(Clone, Serialize, Deserialize)]
pub struct Retention {
    /// Where snapshots, transactions and cursors read, in order.
    pub readers: Vec<Seq>,
    /// Only those that are durable once the job is.
    pub erasures: Erasures,
    pub purge: Purge,
    /// Nobody reads below this, and `erasures` is complete up to it.
    pub settled: Seq,
}

impl Retention {
    /// Whether anyone sees the version `seq` of `key`, whose next version is `newer`.
    #[inline]
    pub fn is_seen(&self, key: &[u8], seq: Seq, newer: Option<Seq>) -> bool {
        let erasures = self.erasures.covering(key).map_or([].as_slice(), |fragment| &fragment.seqs);
        let erased = erasures.iter().copied().find(|&erased| erased > seq);
        newer.into_iter().chain(erased).min().is_none_or(|hidden| {
            let reader = self.readers.get(self.readers.partition_point(|&reader| reader < seq));
            reader.is_some_and(|&reader| reader < hidden)
        })
    }

    /// Whether a transaction that began before the commit `seq` may still have to learn of it.
    pub fn is_news(&self, seq: Seq) -> bool {
        self.readers.first().is_some_and(|&oldest| oldest < seq)
    }
}
