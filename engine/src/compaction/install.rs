//! Brings the outcome of a job into the manifest.

use super::{Outcome, Selection, Written};
use crate::ids::Seq;
use crate::manifest::{Manifest, Run, Tree, overlapping};

pub fn install_flush(manifest: &mut Manifest, outputs: Vec<Written>) {
    let number = manifest.take_number();
    for (tree, Written { tables, value_files }) in manifest.trees.iter_mut().zip(outputs) {
        if !tables.is_empty() {
            tree.runs.insert(0, Run { number, fresh: true, tables });
        }
        tree.value_files.extend(value_files);
    }
}

pub fn install_merge(tree: &mut Tree, selection: &Selection, outcome: Outcome) {
    for (number, inputs) in &selection.inputs {
        let Some(run) = tree.runs.iter_mut().find(|run| run.number == *number) else { continue };
        run.tables.retain_mut(|table| {
            if !inputs.iter().any(|input| input.file == table.file) {
                return true;
            }
            if let Some((_, next, offset)) =
                outcome.stops.iter().find(|(file, ..)| *file == table.file)
            {
                (table.first, table.consumed) = (next.clone(), *offset);
            }
            table.last >= outcome.end
        });
    }
    let target = selection.inputs.last().map(|(number, _)| *number);
    for Written { tables, value_files } in outcome.outputs {
        if let Some(run) = tree.runs.iter_mut().find(|run| Some(run.number) == target) {
            run.tables.extend(tables);
            run.tables.sort_by(|left, right| left.first.cmp(&right.first));
        }
        tree.value_files.extend(value_files);
    }
}

/// Drops, without reading them, the tables that are wholly erased, the value files that no table
/// points to, and the erasures that hide nothing any more. Returns whether there were any.
///
/// Nobody reads below `oldest_reader`. No merge may be under way.
pub fn drop_erased(manifest: &mut Manifest, oldest_reader: Seq) -> bool {
    let Manifest { trees, erasures, .. } = manifest;
    let mut changed = false;
    let mut kept = |keep: bool| {
        changed |= !keep;
        keep
    };
    for tree in trees.iter_mut() {
        for run in &mut tree.runs {
            run.tables.retain(|table| {
                let whole = erasures
                    .covering(&table.first)
                    .filter(|fragment| fragment.span.contains(&table.last));
                kept(
                    whole
                        .and_then(|fragment| fragment.latest(oldest_reader))
                        .is_none_or(|seq| seq <= table.newest),
                )
            });
        }
        let live = tree.live_values();
        tree.value_files.retain(|file| kept(live.contains_key(&file.file)));
    }
    erasures.retain(|span, seq| {
        let mut tables =
            trees.iter().flat_map(|tree| &tree.runs).flat_map(|run| overlapping(&run.tables, span));
        kept(seq > oldest_reader || tables.any(|table| table.predates(seq)))
    });
    changed
}
