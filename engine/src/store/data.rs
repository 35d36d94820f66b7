//! All that readers read.

use std::cell::{Cell, RefCell};

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;

use super::gaps::Gaps;
use crate::erasures::Erasures;
use crate::ids::Seq;
use crate::key::{Span, is_below};
use crate::manifest::{Manifest, Tree, overlapping};
use crate::memtable::Memtable;
use crate::merge::{Merge, Source};
use crate::table::{Files, Loss, RunCursor};
use crate::time::Clock;

pub struct Data {
    pub active: Memtable,
    pub sealed: Option<Sealed>,
    pub manifest: Manifest,
    pub files: Files,
    pub clock: Clock,
    pub gaps: RefCell<Gaps>,
    /// The latest commit, acknowledged or not.
    pub last: Seq,
    pub lookups: Cell<u64>,
}

/// A memtable that takes no more writes and waits for its flush.
pub struct Sealed {
    pub memtable: Memtable,
    /// No segment with a lower number holds a later commit.
    pub next_segment: u64,
}

impl Data {
    /// Newest first.
    #[inline]
    pub fn memtables(&self) -> impl Iterator<Item = &Memtable> + Clone {
        [&self.active].into_iter().chain(self.sealed.as_ref().map(|sealed| &sealed.memtable))
    }

    pub fn memtable_size(&self) -> u64 {
        self.memtables().map(Memtable::size).sum()
    }

    /// Newest first.
    #[inline]
    pub fn erasures(&self) -> impl Iterator<Item = &Erasures> {
        self.memtables().map(Memtable::erasures).chain([&self.manifest.erasures])
    }

    pub fn now_ms(&self) -> u64 {
        self.clock.now_ms(self.last)
    }

    /// Cursors on the first key of `span`, over all that may hold a commit after `since` in it.
    /// With `losses`, they list there what they cannot read, and pass over it.
    pub fn sources<'a>(
        &'a self,
        span: &Span,
        order: Order,
        since: Seq,
        losses: Option<&'a RefCell<Vec<Loss>>>,
    ) -> Result<Vec<Source<'a>>> {
        let edge = edge(span, order);
        let memtables = self.memtables().filter(|memtable| memtable.last() > since);
        let mut sources: Vec<_> =
            memtables.map(|memtable| Source::Memory(memtable.cursor(edge, order))).collect();
        let trees: &[Tree] = match span.bucket() {
            Some(bucket) => std::slice::from_ref(self.manifest.tree_of(bucket)),
            None => &self.manifest.trees,
        };
        for (tree, run) in
            trees.iter().flat_map(|tree| tree.runs.iter().map(move |run| (tree, run)))
        {
            let tables = overlapping(&run.tables, span);
            if tables.iter().any(|table| table.newest > since) {
                let mut cursor = RunCursor::new(&self.files, tree.id, tables, order);
                if let Some(losses) = losses {
                    cursor = cursor.salvaging(losses);
                }
                cursor.seek(edge)?;
                sources.push(Source::Run(cursor));
            }
        }
        Ok(sources)
    }

    /// Whether a commit after `seq` touched `span`. Someone must have been reading at `seq`
    /// ever since, or compaction may have removed the evidence.
    pub fn has_changed(&self, span: &Span, seq: Seq) -> Result<bool> {
        if self.last <= seq || span.is_empty() {
            return Ok(false);
        }
        let mut fragments = self.erasures().flat_map(|erasures| erasures.overlapping(span));
        if fragments.any(|fragment| fragment.seqs.last().is_some_and(|&erased| erased > seq)) {
            return Ok(true);
        }
        let mut merge =
            Merge::new(self.sources(span, Order::Ascending, seq, None)?, Order::Ascending);
        while merge.key().is_some_and(|key| is_below(key, &span.end)) {
            if merge
                .holders()
                .filter_map(|(_, source)| source.versions().next())
                .any(|newest| newest.seq > seq)
            {
                return Ok(true);
            }
            merge.advance()?;
        }
        Ok(false)
    }
}

/// The end of `span` at which a walk in `order` starts.
pub fn edge(span: &Span, order: Order) -> &[u8] {
    if order == Order::Descending { &span.end } else { &span.start }
}
