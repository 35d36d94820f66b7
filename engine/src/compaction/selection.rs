//! The tables that one compaction reads.

use serde::{Deserialize, Serialize};

use crate::base::ids::FileId;
use crate::base::key::{self, Span};
use crate::table::TableMeta;
use crate::version::{Run, overlapping};

/// The most tables of one run in one job.
const MOST_TABLES: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub struct Selection {
    /// Tables of neighbouring runs, by run, newest first.
    pub inputs: Vec<Vec<TableMeta>>,
    /// The number of the last of those runs, which the output joins.
    pub target: u64,
    /// The inputs are complete only below this key.
    pub limit: Vec<u8>,
    /// Whether a table that overlaps no other is written anew all the same.
    pub rewrite: bool,
}

/// Which tables of the target run take part.
#[derive(Clone, Copy)]
pub enum TargetTables<'a> {
    /// Those that the upper tables overlap, and before them one that is small beside `table_size`.
    Overlapped { table_size: u64 },
    /// All from this key on, which are written anew.
    From(&'a [u8]),
}

impl Selection {
    /// Writes one table of `run` anew where it is.
    pub fn of_table(run: &Run, table: &TableMeta) -> Self {
        Self {
            inputs: vec![vec![table.clone()]],
            target: run.number,
            limit: key::successor(&table.last),
            rewrite: true,
        }
    }

    /// Takes the first tables of each of the `upper` runs, and those of `target` that go with them.
    pub fn of_runs<'a>(
        mut upper: Vec<&'a [TableMeta]>,
        target: &'a Run,
        which: TargetTables<'_>,
    ) -> Option<Self> {
        let tables = &target.tables;
        upper.push(match which {
            TargetTables::From(key) => {
                &tables[tables.partition_point(|table| *table.last < *key)..]
            }
            TargetTables::Overlapped { table_size } => overlapped(tables, &upper, table_size)?,
        });
        let left_out = upper.iter().filter_map(|tables| tables.get(MOST_TABLES));
        let limit =
            left_out.map(|table| &table.first).min().cloned().unwrap_or(Span::everything().end);
        let below_limit = |tables: &&[TableMeta]| {
            tables.iter().take_while(|table| table.first < limit).cloned().collect()
        };
        let inputs: Vec<Vec<_>> = upper.iter().map(below_limit).collect();
        debug_assert!(inputs.iter().all(|tables| tables.len() <= MOST_TABLES));
        let has_tables = inputs.iter().any(|tables| !tables.is_empty());
        has_tables.then_some(Self {
            inputs,
            target: target.number,
            limit,
            rewrite: matches!(which, TargetTables::From(_)),
        })
    }

    pub fn files(&self) -> Vec<FileId> {
        self.inputs.iter().flatten().map(|table| table.file).collect()
    }
}

/// Gives `None` if `upper` has no table at all.
fn overlapped<'a>(
    tables: &'a [TableMeta],
    upper: &[&[TableMeta]],
    table_size: u64,
) -> Option<&'a [TableMeta]> {
    let start = upper.iter().filter_map(|tables| tables.first()).map(|table| &table.first).min()?;
    let last = upper.iter().filter_map(|tables| tables.last()).map(|table| &table.last).max()?;
    let from = tables.partition_point(|table| table.last < *start);
    let to =
        from + overlapping(tables, &Span { start: start.clone(), end: key::successor(last) }).len();
    // Keys that come in order would otherwise leave a trail of small tables.
    let joins = tables[..from].last().is_some_and(|table| table.is_small(table_size));
    Some(&tables[from - usize::from(joins)..to])
}
