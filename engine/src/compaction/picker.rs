//! Chooses the next compaction of one tree.

use std::collections::BTreeMap;
use std::ops::Range;

use ferrokv_protocol::Error;

use super::garbage::wasteful_value_files;
use super::policy::{CompactionMode, Policy, has_much_garbage, is_dirty};
use super::quarantine::Quarantine;
use super::selection::{Selection, TargetTables};
use crate::base::ids::FileId;
use crate::base::key::Span;
use crate::table::TableMeta;
use crate::version::{Run, Tree};

/// A run compaction is worth interrupting for runs that are this many times smaller than its own.
const LONG_RUN_COMPACTION: u64 = 8;
/// From this many small value files on, compactions join them.
const MOST_SMALL_VALUE_FILES: usize = 8;

/// What the picks in one tree remember. None of it has to survive a restart.
#[derive(Default)]
pub struct Picker {
    /// Compactions of whole runs that are under way. One of newer runs may interrupt a long one.
    run_compactions: Vec<RunCompaction>,
    /// For each level, by its run's number, the key at which its next table is taken.
    compact_pointers: BTreeMap<u64, Vec<u8>>,
    /// The value files that are being emptied.
    collected: Vec<FileId>,
    quarantine: Quarantine,
}

struct RunCompaction {
    /// Newest first. All go into the last.
    runs: Vec<u64>,
    /// If every table is to be written anew, the key that this has reached.
    rewritten: Option<Vec<u8>>,
    /// The run that the last interruption made.
    interruption: Option<u64>,
}

impl Picker {
    /// The next compaction, if there is any. It may add an empty run to `tree`, which is a
    /// copy, and remove others.
    pub fn next(&mut self, tree: &mut Tree, policy: &Policy<'_>) -> Option<Selection> {
        self.collected.retain(|&id| tree.value_files.iter().any(|file| file.file == id));
        self.quarantine.forget_gone(tree);
        // Cleaning only ever frees room, so on a full disk it comes first.
        if policy.mode == CompactionMode::LowSpace
            && !self.is_rewriting()
            && let Some(selection) = self.clean(tree, policy)
        {
            return Some(selection);
        }
        while !self.run_compactions.is_empty() {
            self.interrupt_run_compaction(tree, policy);
            match self.run_compactions.last().and_then(|compaction| compaction.next(tree, policy)) {
                Some(selection) => return Some(selection),
                None => self.run_compactions.pop(),
            };
        }
        tree.runs.retain(|run| !run.tables.is_empty());
        self.compact_pointers.retain(|&number, _| tree.runs.iter().any(|run| run.number == number));
        let open = self.quarantine.split(tree).0.len();
        let runs = match self.reshape(tree, open, policy) {
            Some(Reshape::Table(selection)) => return Some(selection),
            Some(Reshape::Runs(runs)) => runs,
            None if has_much_garbage(tree, &tree.runs[..open], policy) => 0..open,
            None => return self.clean(tree, policy),
        };
        self.start_run_compaction(tree, runs, None);
        self.run_compactions.last()?.next(tree, policy)
    }

    /// Notes that the compaction last chosen has consumed its inputs below `end`.
    pub fn note_compacted(&mut self, end: &[u8]) {
        if let Some(RunCompaction { rewritten: Some(reached), .. }) =
            self.run_compactions.last_mut()
        {
            *reached = end.to_vec();
        }
    }

    /// Starts to write the whole tree anew, as one run. Files that were unreadable get another try.
    pub fn rewrite_all(&mut self, tree: &mut Tree) {
        self.run_compactions.clear();
        self.quarantine = Quarantine::default();
        self.start_run_compaction(tree, 0..tree.runs.len(), Some(Vec::new()));
    }

    /// Starts to empty every value file that holds any garbage.
    pub fn collect_all(&mut self, tree: &Tree) {
        self.collected = self.wasteful(tree, u64::MAX).map(|(file, _)| file).collect();
    }

    /// The value files that are worth emptying and can be, each with its live bytes.
    fn wasteful(&self, tree: &Tree, share: u64) -> impl Iterator<Item = (FileId, u64)> + use<> {
        let stuck = self.quarantine.stuck_value_files(tree);
        wasteful_value_files(tree, share).into_iter().filter(move |(file, _)| !stuck.contains(file))
    }

    /// Works round `file` from now on. See [`Quarantine::add`].
    pub fn quarantine(
        &mut self,
        tree: &mut Tree,
        file: FileId,
        error: Error,
        take_number: &mut dyn FnMut() -> u64,
    ) {
        let was_rewriting = self.is_rewriting();
        self.run_compactions.clear();
        self.quarantine.add(tree, file, error, take_number);
        let stuck = self.quarantine.stuck_value_files(tree);
        self.collected.retain(|file| !stuck.contains(file));
        if was_rewriting {
            let open = self.quarantine.split(tree).0.len();
            self.start_run_compaction(tree, 0..open, Some(Vec::new()));
        }
    }

    pub fn damage(&self) -> Option<&Error> {
        self.quarantine.damage()
    }

    /// Whether a rewrite or a collection is under way.
    pub fn has_manual_work(&self) -> bool {
        !self.collected.is_empty() || self.is_rewriting()
    }

    fn is_rewriting(&self) -> bool {
        self.run_compactions.iter().any(|compaction| compaction.rewritten.is_some())
    }

    /// The value files from which a compaction moves the values that it meets, in order.
    pub fn value_files_to_rewrite(&self, tree: &Tree, table_size: u64) -> Vec<FileId> {
        let small = tree.value_files.iter().filter(|file| file.bytes < table_size / 16);
        let stuck = self.quarantine.stuck_value_files(tree);
        let mut files: Vec<_> =
            small.map(|file| file.file).filter(|file| !stuck.contains(file)).collect();
        if files.len() < MOST_SMALL_VALUE_FILES {
            files.clear();
        }
        files.extend(&self.collected);
        files.sort_unstable();
        files
    }

    fn start_run_compaction(
        &mut self,
        tree: &mut Tree,
        runs: Range<usize>,
        rewritten: Option<Vec<u8>>,
    ) {
        debug_assert!(self.run_compactions.is_empty());
        let runs = &mut tree.runs[runs];
        if let Some(target) = runs.last_mut() {
            target.is_level_0 = false;
            self.run_compactions.push(RunCompaction {
                runs: runs.iter().map(|run| run.number).collect(),
                rewritten,
                interruption: None,
            });
        }
    }

    /// Compacts the runs that were flushed during a long run compaction, before they hold up the writers. The
    /// result stays in level 0, so that writers still slow down if the long one never gets on.
    fn interrupt_run_compaction(&mut self, tree: &Tree, policy: &Policy<'_>) {
        let [long] = self.run_compactions.as_mut_slice() else { return };
        let is_free =
            |run: &&Run| !long.runs.contains(&run.number) && Some(run.number) != long.interruption;
        let free: Vec<_> = tree.runs.iter().take_while(is_free).collect();
        let compacted = tree.runs.iter().filter(|run| long.runs.contains(&run.number));
        let is_long = compacted.map(Run::size).sum::<u64>()
            > LONG_RUN_COMPACTION * free.iter().map(|run| run.size()).sum::<u64>();
        if free.len() >= 2 * policy.trigger && is_long {
            let runs: Vec<_> = free.iter().map(|run| run.number).collect();
            long.interruption = runs.last().copied();
            debug_assert!(runs.len() > 1);
            self.run_compactions.push(RunCompaction { runs, rewritten: None, interruption: None });
        }
    }

    /// Only the first `open` runs may be compacted.
    fn reshape(
        &mut self,
        tree: &mut Tree,
        mut open: usize,
        policy: &Policy<'_>,
    ) -> Option<Reshape> {
        let level_0 = tree.level_0_runs();
        if tree.tiered {
            // Level 0 comes last: only it holds writers back, so the other tiers would never get a turn.
            let runs = like_sized(&tree.runs[..open], level_0, policy.trigger)
                .or((level_0 >= policy.trigger).then_some(0..level_0));
            return runs.map(Reshape::Runs);
        }
        // Each level should hold one part in `ratio` of the next, counting up from the last.
        let last = open.checked_sub(1)?;
        let bottom = tree.runs[last].size() as f64;
        let target = |run: usize| bottom / (policy.ratio as f64).powi((last - run) as i32);
        let fullest = (level_0..last)
            .map(|run| (tree.runs[run].size() as f64 / target(run).max(1.0), run))
            .max_by(|left, right| left.0.total_cmp(&right.0));
        let backlog = level_0 as f64 / policy.trigger as f64;
        if let Some((_, run)) = fullest.filter(|&(fullness, _)| fullness > backlog.max(1.0)) {
            return self
                .next_in_level(&tree.runs[run], &tree.runs[run + 1], policy)
                .map(Reshape::Table);
        }
        if level_0 < policy.trigger {
            return None;
        }
        let batch: u64 = tree.runs[..level_0].iter().map(Run::size).sum();
        if level_0 <= last && target(level_0) / policy.ratio as f64 > batch as f64 {
            tree.runs.insert(
                level_0,
                Run { number: policy.next_number, is_level_0: false, tables: Vec::new() },
            );
            open += 1;
        }
        Some(Reshape::Runs(0..open.min(level_0 + 1)))
    }

    /// Moves one table down a level. The pointer goes round the keys, so each table has had the
    /// longest time to fill.
    fn next_in_level(
        &mut self,
        upper: &Run,
        lower: &Run,
        policy: &Policy<'_>,
    ) -> Option<Selection> {
        let pointer = self.compact_pointers.entry(upper.number).or_default();
        let table =
            upper.tables.iter().find(|table| table.last >= *pointer).or(upper.tables.first())?;
        pointer.clone_from(&table.last);
        let which = TargetTables::Overlapped { table_size: policy.table_size };
        Selection::of_runs(vec![std::slice::from_ref(table)], lower, which)
    }

    /// Writes one table anew where it is, if that frees enough.
    fn clean(&mut self, tree: &Tree, policy: &Policy<'_>) -> Option<Selection> {
        if self.collected.is_empty() {
            let (share, mut room) = match policy.mode {
                CompactionMode::Busy => (2, tree.size() / 8),
                CompactionMode::Idle => (6, tree.size() / 8),
                CompactionMode::LowSpace => (16, 0),
            };
            for (file, live) in self.wasteful(tree, share) {
                self.collected.push(file);
                let Some(left) = room.checked_sub(live) else { break };
                room = left;
            }
        }
        let (open, frozen) = self.quarantine.split(tree);
        open.iter().enumerate().find_map(|(index, run)| {
            let is_bottom = |table: &TableMeta| {
                let is_beneath = |span: Span| span.start <= table.last && table.first < span.end;
                index + 1 == open.len() && !frozen.iter().filter_map(Run::span).any(is_beneath)
            };
            let is_collected = |table: &TableMeta| {
                table.values.iter().any(|used| self.collected.contains(&used.file))
            };
            let table = run.tables.iter().find(|table| {
                is_collected(table) || is_dirty(tree, table, is_bottom(table), policy)
            })?;
            Some(Selection::of_table(run, table))
        })
    }
}

enum Reshape {
    Runs(Range<usize>),
    Table(Selection),
}

impl RunCompaction {
    fn next(&self, tree: &Tree, policy: &Policy<'_>) -> Option<Selection> {
        let mut runs = tree.runs.iter().filter(|run| self.runs.contains(&run.number));
        let target = runs.next_back()?;
        let which = match &self.rewritten {
            Some(reached) => TargetTables::From(reached),
            None => TargetTables::Overlapped { table_size: policy.table_size },
        };
        Selection::of_runs(runs.map(|run| run.tables.as_slice()).collect(), target, which)
    }
}

/// The first `count` or more neighbouring runs from `from` on of which none dwarfs those before it.
fn like_sized(runs: &[Run], from: usize, count: usize) -> Option<Range<usize>> {
    (from..runs.len()).find_map(|start| {
        let mut largest = runs[start].size();
        let alike = runs[start..].iter().map(Run::size).take_while(|&size| {
            let alike = size <= largest + largest / 2;
            largest = largest.max(size);
            alike
        });
        Some(start..start + alike.count()).filter(|window| window.len() >= count)
    })
}
