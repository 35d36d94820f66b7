//! Keeps damaged files out of compactions, so that the rest of their tree can still be compacted.
//!
//! A damaged table must stay as it is: reads of its lost keys have to go on failing, and not find
//! older values, and a repair may want it. So it sinks to the bottom of the tree, into a frozen run.
//! The older tables that overlap it must stay beneath it, and are frozen too.
//!
//! Only the order of the runs is stored. After a restart a compaction meets the damage again.

use std::collections::{BTreeMap, BTreeSet};

use ferrokv_protocol::Error;

use crate::base::ids::FileId;
use crate::table::TableMeta;
use crate::version::{Run, Tree, overlapping};

#[derive(Default)]
pub struct Quarantine {
    /// The tables and value files that cannot be read.
    damaged: BTreeMap<FileId, Error>,
    /// The numbers of the frozen runs, which are the last of their tree.
    frozen: BTreeSet<u64>,
}

impl Quarantine {
    pub fn damage(&self) -> Option<&Error> {
        self.damaged.values().next()
    }

    /// Freezes `file` and what must stay beneath it. New runs take their numbers from `take_number`.
    pub fn add(
        &mut self,
        tree: &mut Tree,
        file: FileId,
        error: Error,
        take_number: &mut dyn FnMut() -> u64,
    ) {
        self.damaged.insert(file, error);
        let mut frozen: Vec<Run> = Vec::new();
        for run in &mut tree.runs {
            let is_stuck = |table: &mut TableMeta| {
                let span = table.span();
                self.damaged.contains_key(&table.file)
                    || frozen.iter().any(|run| !overlapping(&run.tables, &span).is_empty())
            };
            let tables: Vec<_> = run.tables.extract_if(.., is_stuck).collect();
            if !tables.is_empty() {
                frozen.push(Run { number: take_number(), is_level_0: false, tables });
            }
        }
        self.frozen = frozen.iter().map(|run| run.number).collect();
        tree.runs.retain(|run| !run.tables.is_empty());
        tree.runs.extend(frozen);
        debug_assert_eq!(self.split(tree).1.len(), self.frozen.len());
    }

    /// Forgets the files that range deletes have done away with, and thaws the runs after the last.
    pub fn forget_gone(&mut self, tree: &Tree) {
        let is_table = |file: &FileId| tree.tables().any(|table| table.file == *file);
        self.damaged
            .retain(|file, _| is_table(file) || tree.value_files.iter().any(|it| it.file == *file));
        if !self.damaged.keys().any(is_table) {
            self.frozen.clear();
        }
    }

    /// The runs of `tree` that compactions may take, and the frozen ones.
    pub fn split<'a>(&self, tree: &'a Tree) -> (&'a [Run], &'a [Run]) {
        tree.runs.split_at(tree.runs.partition_point(|run| !self.frozen.contains(&run.number)))
    }

    /// The value files that cannot be emptied.
    pub fn stuck_value_files(&self, tree: &Tree) -> BTreeSet<FileId> {
        let tables = self.split(tree).1.iter().flat_map(|run| &run.tables);
        let used = tables.flat_map(|table| &table.values).map(|used| used.file);
        used.chain(self.damaged.keys().copied()).collect()
    }
}
