//! Chooses the next merge of one tree.

use std::collections::BTreeMap;
use std::ops::Range;

use ferrokv_protocol::Error;

use super::garbage::{displaced_weight, erased_weight, wasteful_value_files};
use super::quarantine::Quarantine;
use super::{ReadPoints, Selection};
use crate::erasures::Erasures;
use crate::ids::{FileId, Seq};
use crate::key::{self, Span};
use crate::manifest::{Run, Tree, overlapping};
use crate::table::{Files, TableMeta};
use crate::time::Purge;

/// The most tables of one run in one job.
const MOST_TABLES: usize = 16;
/// A sweep is worth interrupting for runs that are this many times smaller than its own.
const LONG_SWEEP: u64 = 8;
/// From this many small value files on, merges join them.
const MOST_SMALL_VALUE_FILES: usize = 8;

/// How much rewriting a byte of free space is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mood {
    Busy,
    /// Nothing has been written for a moment.
    Idle,
    /// The disk or its limit is full.
    Pressed,
}

/// What a plan goes by, beside the tree.
pub struct Policy<'a> {
    pub mood: Mood,
    pub trigger: usize,
    pub ratio: u64,
    pub table_size: u64,
    pub oldest_reader: Seq,
    pub readers: &'a ReadPoints,
    pub purge: Purge,
    pub erasures: &'a Erasures,
    pub files: &'a Files,
    /// A number for a new run.
    pub number: u64,
}

/// What the plans of one tree remember. None of it has to survive a restart.
#[derive(Default)]
pub struct Planner {
    /// Merges of whole runs that are under way. One of newer runs may interrupt a long one.
    sweeps: Vec<Sweep>,
    /// For each level, by its run's number, the key at which its next table is taken.
    turns: BTreeMap<u64, Vec<u8>>,
    /// The value files that are being emptied.
    collected: Vec<FileId>,
    quarantine: Quarantine,
}

struct Sweep {
    /// Newest first. All go into the last.
    runs: Vec<u64>,
    /// If every table is to be written anew, the key that this has reached.
    rewritten: Option<Vec<u8>>,
    /// The run that the last interruption made.
    newest_merged: Option<u64>,
}

impl Planner {
    /// The next merge, if there is any. It may add an empty run to `tree` and remove others.
    pub fn next(&mut self, tree: &mut Tree, policy: &Policy<'_>) -> Option<Selection> {
        self.collected.retain(|&id| tree.value_files.iter().any(|file| file.file == id));
        self.quarantine.forget_gone(tree);
        // Cleaning only ever frees room, so on a full disk it comes first.
        if policy.mood == Mood::Pressed
            && !self.is_rewriting()
            && let Some(selection) = self.clean(tree, policy)
        {
            return Some(selection);
        }
        while !self.sweeps.is_empty() {
            self.interrupt_sweep(tree, policy);
            match self.sweeps.last().and_then(|sweep| sweep.next(tree, policy)) {
                Some(selection) => return Some(selection),
                None => self.sweeps.pop(),
            };
        }
        tree.runs.retain(|run| !run.tables.is_empty());
        self.turns.retain(|&number, _| tree.runs.iter().any(|run| run.number == number));
        let open = self.quarantine.split(tree).0.len();
        let runs = match self.reshape(tree, open, policy) {
            Some(Reshape::Table(selection)) => return Some(selection),
            Some(Reshape::Runs(runs)) => runs,
            None if has_much_garbage(tree, &tree.runs[..open], policy) => 0..open,
            None => return self.clean(tree, policy),
        };
        self.start_sweep(tree, runs, None);
        self.sweeps.last()?.next(tree, policy)
    }

    /// Notes that the merge last chosen has consumed its inputs below `end`.
    pub fn advance(&mut self, end: &[u8]) {
        if let Some(Sweep { rewritten: Some(reached), .. }) = self.sweeps.last_mut() {
            *reached = end.to_vec();
        }
    }

    /// Starts to write the whole tree anew, as one run. Files that were unreadable get another try.
    pub fn rewrite_all(&mut self, tree: &mut Tree) {
        self.sweeps.clear();
        self.quarantine = Quarantine::default();
        self.start_sweep(tree, 0..tree.runs.len(), Some(Vec::new()));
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
        next_number: &mut u64,
    ) {
        let was_rewriting = self.is_rewriting();
        self.sweeps.clear();
        self.quarantine.add(tree, file, error, next_number);
        let stuck = self.quarantine.stuck_value_files(tree);
        self.collected.retain(|file| !stuck.contains(file));
        if was_rewriting {
            let open = self.quarantine.split(tree).0.len();
            self.start_sweep(tree, 0..open, Some(Vec::new()));
        }
    }

    pub fn damage(&self) -> Option<&Error> {
        self.quarantine.damage()
    }

    /// Whether what either of those started is not yet done.
    pub fn is_thorough(&self) -> bool {
        !self.collected.is_empty() || self.is_rewriting()
    }

    fn is_rewriting(&self) -> bool {
        self.sweeps.iter().any(|sweep| sweep.rewritten.is_some())
    }

    /// The value files from which a merge moves the values that it meets, in order.
    pub fn vacated(&self, tree: &Tree, table_size: u64) -> Vec<FileId> {
        let small = tree.value_files.iter().filter(|file| file.bytes < table_size / 16);
        let stuck = self.quarantine.stuck_value_files(tree);
        let mut vacated: Vec<_> =
            small.map(|file| file.file).filter(|file| !stuck.contains(file)).collect();
        if vacated.len() < MOST_SMALL_VALUE_FILES {
            vacated.clear();
        }
        vacated.extend(&self.collected);
        vacated.sort_unstable();
        vacated
    }

    fn start_sweep(&mut self, tree: &mut Tree, runs: Range<usize>, rewritten: Option<Vec<u8>>) {
        let runs = &mut tree.runs[runs];
        if let Some(target) = runs.last_mut() {
            target.fresh = false;
            self.sweeps.push(Sweep {
                runs: runs.iter().map(|run| run.number).collect(),
                rewritten,
                newest_merged: None,
            });
        }
    }

    /// Merges the runs that were flushed during a long sweep, before they hold up the writers. The
    /// result stays in level 0, so that writers still slow down if the long one never gets on.
    fn interrupt_sweep(&mut self, tree: &Tree, policy: &Policy<'_>) {
        let [long] = self.sweeps.as_mut_slice() else { return };
        let is_free =
            |run: &&Run| !long.runs.contains(&run.number) && Some(run.number) != long.newest_merged;
        let free: Vec<_> = tree.runs.iter().take_while(is_free).collect();
        let swept = tree.runs.iter().filter(|run| long.runs.contains(&run.number));
        let is_long = swept.map(Run::size).sum::<u64>()
            > LONG_SWEEP * free.iter().map(|run| run.size()).sum::<u64>();
        if free.len() >= 2 * policy.trigger && is_long {
            let runs: Vec<_> = free.iter().map(|run| run.number).collect();
            long.newest_merged = runs.last().copied();
            self.sweeps.push(Sweep { runs, rewritten: None, newest_merged: None });
        }
    }

    /// Only the first `open` runs may be merged.
    fn reshape(
        &mut self,
        tree: &mut Tree,
        mut open: usize,
        policy: &Policy<'_>,
    ) -> Option<Reshape> {
        let fresh = tree.fresh_runs();
        if tree.tiered {
            // Level 0 comes last: only it holds writers back, so the other tiers would never get a turn.
            let runs = like_sized(&tree.runs[..open], fresh, policy.trigger)
                .or((fresh >= policy.trigger).then_some(0..fresh));
            return runs.map(Reshape::Runs);
        }
        // Each level should hold one part in `ratio` of the next, counting up from the last.
        let last = open.checked_sub(1)?;
        let bottom = tree.runs[last].size() as f64;
        let target = |run: usize| bottom / (policy.ratio as f64).powi((last - run) as i32);
        let fullest = (fresh..last)
            .map(|run| (tree.runs[run].size() as f64 / target(run).max(1.0), run))
            .max_by(|left, right| left.0.total_cmp(&right.0));
        let backlog = fresh as f64 / policy.trigger as f64;
        if let Some((_, run)) = fullest.filter(|&(fullness, _)| fullness > backlog.max(1.0)) {
            return self
                .next_turn(&tree.runs[run], &tree.runs[run + 1], policy)
                .map(Reshape::Table);
        }
        if fresh < policy.trigger {
            return None;
        }
        let batch: u64 = tree.runs[..fresh].iter().map(Run::size).sum();
        if fresh <= last && target(fresh) / policy.ratio as f64 > batch as f64 {
            tree.runs
                .insert(fresh, Run { number: policy.number, fresh: false, tables: Vec::new() });
            open += 1;
        }
        Some(Reshape::Runs(0..open.min(fresh + 1)))
    }

    /// Moves one table down a level. The turn goes round the keys, so each table has had the
    /// longest time to fill.
    fn next_turn(&mut self, upper: &Run, lower: &Run, policy: &Policy<'_>) -> Option<Selection> {
        let turn = self.turns.entry(upper.number).or_default();
        let table =
            upper.tables.iter().find(|table| table.last >= *turn).or(upper.tables.first())?;
        turn.clone_from(&table.last);
        select(vec![(upper.number, std::slice::from_ref(table))], lower, None, policy)
    }

    /// Writes one table anew where it is, if that frees enough.
    fn clean(&mut self, tree: &Tree, policy: &Policy<'_>) -> Option<Selection> {
        if self.collected.is_empty() {
            let (share, mut room) = match policy.mood {
                Mood::Busy => (2, tree.size() / 8),
                Mood::Idle => (6, tree.size() / 8),
                Mood::Pressed => (16, 0),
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
            Some(Selection {
                inputs: vec![(run.number, vec![table.clone()])],
                limit: key::successor(&table.last),
                rewrite: true,
            })
        })
    }
}

enum Reshape {
    Runs(Range<usize>),
    Table(Selection),
}

impl Sweep {
    fn next(&self, tree: &Tree, policy: &Policy<'_>) -> Option<Selection> {
        let mut runs = tree.runs.iter().filter(|run| self.runs.contains(&run.number));
        let target = runs.next_back()?;
        let upper = runs.map(|run| (run.number, run.tables.as_slice())).collect();
        select(upper, target, self.rewritten.as_deref(), policy)
    }
}

/// Takes the first tables of the upper `inputs`, and those of `target` that go with them: all from
/// `rewritten` on, or with none those that they overlap.
fn select<'a>(
    mut inputs: Vec<(u64, &'a [TableMeta])>,
    target: &'a Run,
    rewritten: Option<&[u8]>,
    policy: &Policy<'_>,
) -> Option<Selection> {
    let tables = &target.tables;
    let lower = match rewritten {
        Some(reached) => &tables[tables.partition_point(|table| *table.last < *reached)..],
        None => {
            let start = inputs
                .iter()
                .filter_map(|(_, tables)| tables.first())
                .map(|table| &table.first)
                .min()?;
            let last = inputs
                .iter()
                .filter_map(|(_, tables)| tables.last())
                .map(|table| &table.last)
                .max()?;
            let from = tables.partition_point(|table| table.last < *start);
            let to = from
                + overlapping(tables, &Span { start: start.clone(), end: key::successor(last) })
                    .len();
            // Keys that come in order would otherwise leave a trail of small tables.
            let joins =
                tables[..from].last().is_some_and(|table| table.is_small(policy.table_size));
            &tables[from - usize::from(joins)..to]
        }
    };
    inputs.push((target.number, lower));
    let left_out =
        inputs.iter().filter_map(|(_, tables)| tables.get(MOST_TABLES)).map(|table| &table.first);
    let limit = left_out.min().cloned().unwrap_or(Span::everything().end);
    let taken = |tables: &[TableMeta]| {
        tables.iter().take_while(|table| table.first < limit).cloned().collect()
    };
    let inputs: Vec<(u64, Vec<_>)> =
        inputs.iter().map(|(number, tables)| (*number, taken(tables))).collect();
    inputs.iter().any(|(_, tables)| !tables.is_empty()).then_some(Selection {
        inputs,
        limit,
        rewrite: rewritten.is_some(),
    })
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

/// Whether so much of the last of `runs` may be overwritten or deleted that all should be merged.
fn has_much_garbage(tree: &Tree, runs: &[Run], policy: &Policy<'_>) -> bool {
    let [upper @ .., bottom] = runs else { return false };
    let tombstones: u64 =
        upper.iter().flat_map(|run| &run.tables).map(|table| table.tombstones).sum();
    let entries: u64 = upper.iter().flat_map(|run| &run.tables).map(|table| table.entries).sum();
    // Only a full disk is worth a merge for the chance that a write has replaced a large value.
    let writes = if policy.mood == Mood::Pressed { entries } else { 0 };
    let deleted = displaced_weight(tree.tables(), tombstones, writes);
    let doubtful = deleted.saturating_add(upper.iter().map(Run::weight).sum());
    let bottom = bottom.weight();
    match policy.mood {
        _ if upper.is_empty() => false,
        _ if deleted > policy.table_size.max(tree.size() / 2) => true,
        Mood::Pressed => doubtful > bottom / 32,
        Mood::Idle if tree.tiered => deleted > bottom / 4 || doubtful > 2 * bottom,
        Mood::Idle => doubtful > bottom / 10,
        Mood::Busy => false,
    }
}

/// Whether writing `table` anew is worth it. What this counts, that rewrite removes.
fn is_dirty(tree: &Tree, table: &TableMeta, is_bottom: bool, policy: &Policy<'_>) -> bool {
    let Policy { mood, oldest_reader, erasures, .. } = *policy;
    let mut garbage = 0_u64;
    if table.newest <= oldest_reader || table.newest <= policy.readers.oldest_in(&table.span()) {
        let tombstones = if is_bottom { table.tombstones } else { 0 };
        garbage += table.shadowed
            + (table.size / table.entries.max(1)).saturating_mul(tombstones).min(table.size);
    }
    if policy.purge.allows(table.oldest, table.half_expired_ms) {
        garbage += table.expiring;
    }
    if mood == Mood::Idle {
        garbage += table.consumed;
    }
    if erasures.is_crowded() {
        let mut seqs = erasures
            .overlapping(&table.span())
            .iter()
            .filter_map(|fragment| fragment.latest(oldest_reader));
        if seqs.any(|seq| table.predates(seq)) {
            return true;
        }
    }
    garbage += erased_weight(policy.files, tree.id, table, erasures, oldest_reader);
    garbage > table.weight() / if mood == Mood::Busy { 4 } else { 16 }
}
