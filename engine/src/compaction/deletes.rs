//! Measures what the deletes of a memtable free, by looking some of them up in the tables.
//!
//! A guess from the mean would miss a large value, and one from the largest would have the whole
//! tree rewritten for a few small keys.

use ferrokv_protocol::range::Order::Ascending;

use crate::base::item::is_tombstone;
use crate::memtable::{Cursor, Memtable};
use crate::read::{ReadState, weight_in_tables};
use crate::table::TableMeta;

/// Up to so many deletes, all are looked up.
const MOST_LOOKUPS: u64 = 128;

pub struct DeleteSample {
    stride: u64,
    seen: u64,
    findings: Vec<Finding>,
}

/// So many deletes from this key on hide so much.
struct Finding {
    key: Vec<u8>,
    deletes: u64,
    weight: u64,
}

impl DeleteSample {
    pub fn new(memtable: &Memtable) -> Self {
        Self {
            stride: memtable.tombstones().div_ceil(MOST_LOOKUPS).max(1),
            seen: 0,
            findings: Vec::new(),
        }
    }

    /// The weight in the tables that the point deletes of `memtable` hide.
    pub fn measure(state: &ReadState, memtable: &Memtable) -> u64 {
        let mut sample = Self::new(memtable);
        let mut cursor = memtable.cursor(&[], Ascending);
        while cursor.key().is_some() {
            sample.offer(state, &cursor);
            cursor.advance();
        }
        sample.findings.iter().map(|finding| finding.weight).fold(0, u64::saturating_add)
    }

    /// Takes the key that `cursor` stands on.
    #[inline]
    pub fn offer(&mut self, state: &ReadState, cursor: &Cursor<'_>) {
        let is_deleted = cursor.values().next().is_some_and(|newest| is_tombstone(newest.item));
        let Some(key) = cursor.key().filter(|_| is_deleted) else { return };
        // What cannot be read gives no estimate; a reader or a compaction will report it.
        if self.seen.is_multiple_of(self.stride)
            && let Ok(weight) = weight_in_tables(state, key)
        {
            self.note(key, self.stride, weight.saturating_mul(self.stride));
        }
        self.seen += 1;
    }

    /// Takes `deletes` from `key` on that are known to hide `weight`.
    pub fn note(&mut self, key: &[u8], deletes: u64, weight: u64) {
        self.findings.push(Finding { key: key.to_vec(), deletes, weight });
    }

    /// Has a table of the flush say what its tombstones hide.
    pub fn label(&self, table: &mut TableMeta) {
        let own = self.findings.iter().filter(|it| table.first <= it.key && it.key <= table.last);
        let (deletes, weight) = own.fold((0, 0), |(deletes, weight), it| {
            (deletes + it.deletes, it.weight.saturating_add(weight))
        });
        table.hidden_per_tombstone = weight.checked_div(deletes).filter(|_| table.tombstones > 0);
    }
}

/// What the tombstones in the inputs of a compaction hide, which its outputs take over.
pub struct HiddenWeight {
    weight: u64,
    tombstones: u64,
}

impl HiddenWeight {
    pub fn of<'a>(inputs: impl Iterator<Item = &'a TableMeta>) -> Self {
        let mut hidden = Self { weight: 0, tombstones: 0 };
        for (table, mean) in inputs.filter_map(|table| Some((table, table.hidden_per_tombstone?))) {
            hidden.weight = hidden.weight.saturating_add(table.tombstones.saturating_mul(mean));
            hidden.tombstones += table.tombstones;
        }
        hidden
    }

    /// Labels the `outputs` that have tombstones, and no label from before.
    pub fn pass_on(&self, outputs: &mut [TableMeta]) {
        // Keys that have expired become tombstones too, and must not multiply the weight.
        let tombstones = self.tombstones.max(outputs.iter().map(|table| table.tombstones).sum());
        for table in outputs.iter_mut().filter(|table| table.tombstones > 0 && self.tombstones > 0)
        {
            table.hidden_per_tombstone.get_or_insert(self.weight / tombstones);
        }
    }
}
