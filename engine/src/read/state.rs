//! All that readers read, and the changes by which it follows the writer.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ferrokv_protocol::Result;
use ferrokv_protocol::range::Order;
use ferrokv_protocol::stats::Stats;

use super::gaps::{Gap, Gaps};
use super::merging::{MergingIterator, Source};
use crate::base::commit::Commit;
use crate::base::ids::Seq;
use crate::base::key::{Span, is_below};
use crate::base::range_tombstones::RangeTombstones;
use crate::base::read_points::IsRead;
use crate::env::Env;
use crate::env::clock::Clock;
use crate::env::crypto::Keyring;
use crate::memtable::Memtable;
use crate::table::{CacheLimits, Loss, RunCursor, TableCache};
use crate::version::{Installed, Tree, Version, overlapping};

pub struct ReadState {
    active: Memtable,
    immutable: Option<ImmutableMemtable>,
    version: Rc<Version>,
    /// The latest commit, acknowledged or not. Only writers read that far.
    last: Seq,
    /// The latest commit that is acknowledged.
    visible: Seq,
    memtable_size: u64,
    tables: TableCache,
    // Reading changes these three.
    clock: Clock,
    gaps: RefCell<Gaps>,
    lookups: Cell<u64>,
}

/// A memtable that takes no more writes and waits for its flush.
pub struct ImmutableMemtable {
    pub memtable: Memtable,
    /// No segment with a lower number holds a later commit.
    pub next_segment: u64,
}

/// What can happen to a [`ReadState`], beside a new commit and a roll-back.
pub enum Change {
    /// The commits up to this one are acknowledged.
    Visible(Seq),
    /// The active memtable becomes the immutable one.
    Rotation { next_segment: u64 },
    /// A version that has taken in the immutable memtable.
    Flush(Installed),
    /// Any other new version.
    Version(Installed),
}

impl ReadState {
    /// The store as far as the tables of `version` hold it.
    pub fn new(env: &Env, keyring: Keyring, version: Rc<Version>, clock: Clock) -> Self {
        let (settings, budget) = (env.settings(), env.budget());
        let limits = CacheLimits {
            open_files: settings.open_files as usize,
            cache: budget.cache,
            readahead: budget.readahead,
            policy: settings.cache_policy,
        };
        Self {
            active: Memtable::sized(budget.memtable),
            immutable: None,
            last: version.flushed(),
            visible: version.flushed(),
            version,
            memtable_size: budget.memtable,
            tables: TableCache::new(env.folder().clone(), keyring, limits),
            clock,
            gaps: RefCell::default(),
            lookups: Cell::new(0),
        }
    }

    /// Adds a commit, which only writers see until it is [`Change::Visible`].
    #[inline]
    pub fn insert(&mut self, commit: &Commit, is_read: IsRead<'_>) -> Result<()> {
        debug_assert!(self.last <= commit.seq);
        self.active.apply(commit.seq, &commit.changes, is_read)?;
        self.gaps.get_mut().fill_all(&commit.changes);
        self.last = commit.seq;
        Ok(())
    }

    #[inline]
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Visible(seq) => {
                debug_assert!(self.visible <= seq && seq <= self.last);
                self.visible = seq;
            }
            Change::Rotation { next_segment } => {
                debug_assert!(self.immutable.is_none());
                let memtable =
                    std::mem::replace(&mut self.active, Memtable::sized(self.memtable_size));
                self.immutable = Some(ImmutableMemtable { memtable, next_segment });
            }
            Change::Flush(installed) => {
                let flushed = self.immutable.take().map(|immutable| immutable.memtable.last());
                debug_assert!(
                    flushed.is_some_and(|seq| seq <= self.visible.min(installed.version.flushed()))
                );
                self.install(installed);
            }
            Change::Version(installed) => self.install(installed),
        }
    }

    fn install(&mut self, Installed { version, dead }: Installed) {
        debug_assert!(self.version.flushed() <= version.flushed());
        self.tables.forget(&dead);
        self.version = version;
    }

    /// Takes back every commit that is not visible.
    pub fn roll_back(&mut self) {
        self.last = self.visible;
        self.active.roll_back(self.visible);
        if let Some(immutable) = &mut self.immutable {
            immutable.memtable.roll_back(self.visible);
        }
        // A gap may rest on a delete that has now never happened.
        self.gaps.take();
        debug_assert!(self.memtables().all(|memtable| memtable.last() <= self.visible));
    }

    #[inline]
    pub fn last(&self) -> Seq {
        self.last
    }

    #[inline]
    pub fn visible(&self) -> Seq {
        self.visible
    }

    pub fn active(&self) -> &Memtable {
        &self.active
    }

    pub fn immutable(&self) -> Option<&ImmutableMemtable> {
        self.immutable.as_ref()
    }

    #[inline]
    pub fn version(&self) -> &Version {
        &self.version
    }

    #[inline]
    pub fn tables(&self) -> &TableCache {
        &self.tables
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    pub(super) fn gaps(&self) -> &RefCell<Gaps> {
        &self.gaps
    }

    pub fn lookups(&self) -> u64 {
        self.lookups.get()
    }

    #[inline]
    pub(super) fn count_lookup(&self) {
        self.lookups.update(|count| count + 1);
    }

    /// Newest first.
    #[inline]
    pub(super) fn memtables(&self) -> impl Iterator<Item = &Memtable> + Clone {
        [&self.active]
            .into_iter()
            .chain(self.immutable.as_ref().map(|immutable| &immutable.memtable))
    }

    /// The bytes of memory in both memtables.
    pub fn unflushed_size(&self) -> u64 {
        self.memtables().map(Memtable::size).sum()
    }

    /// Newest first.
    #[inline]
    pub(super) fn range_tombstones(&self) -> impl Iterator<Item = &RangeTombstones> {
        self.memtables().map(Memtable::range_tombstones).chain([self.version.range_tombstones()])
    }

    pub fn now_ms(&self) -> u64 {
        self.clock.now_ms(self.last)
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.version = self.visible.0;
        stats.memtable_bytes = self.unflushed_size();
        stats.lookups = self.lookups();
        self.tables.report(stats);
    }

    /// Cursors on the first key of `span`, over all that may hold a commit after `since` in it.
    /// With `losses`, they list there what they cannot read, and pass over it.
    pub(super) fn sources<'a>(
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
            Some(bucket) => std::slice::from_ref(self.version.tree_of(bucket)),
            None => self.version.trees(),
        };
        for (tree, run) in
            trees.iter().flat_map(|tree| tree.runs.iter().map(move |run| (tree, run)))
        {
            let overlapped = overlapping(&run.tables, span);
            if overlapped.iter().any(|table| table.newest > since) {
                let mut cursor = RunCursor::new(&self.tables, tree.id, overlapped, order);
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
        let mut fragments =
            self.range_tombstones().flat_map(|range_tombstones| range_tombstones.overlapping(span));
        if fragments.any(|fragment| fragment.seqs.last().is_some_and(|&deleted| deleted > seq)) {
            return Ok(true);
        }
        let mut merged = MergingIterator::new(
            self.sources(span, Order::Ascending, seq, None)?,
            Order::Ascending,
        );
        let gaps = self.gaps.borrow();
        while let Some(key) = merged.key().filter(|key| is_below(key, &span.end)) {
            if merged
                .holders()
                .filter_map(|(_, source)| source.values().next())
                .any(|newest| newest.seq > seq)
            {
                return Ok(true);
            }
            // All that can have happened in such a gap is that dead keys were deleted again.
            // If the clock has gone back, its keys may be live again.
            let holds = |gap: &&Gap| {
                gap.since.seq <= seq
                    && (gap.since.time_ms == 0 || gap.since.time_ms <= self.now_ms())
            };
            match gaps.around(key).filter(holds) {
                Some(gap) => merged.skip_to(&gap.span.end, usize::MAX)?,
                None => merged.advance()?,
            }
        }
        Ok(false)
    }
}

/// The end of `span` at which a walk in `order` starts.
pub(super) fn edge(span: &Span, order: Order) -> &[u8] {
    if order == Order::Descending { &span.end } else { &span.start }
}
