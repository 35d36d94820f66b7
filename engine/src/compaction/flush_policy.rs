//! When the active memtable should make way for a new one, and be flushed.

use super::garbage::{displaced_weight, range_deleted_weight};
use super::policy::CompactionMode;
use crate::base::ids::Seq;
use crate::env::Env;
use crate::read::ReadState;
use crate::wal::LogWriter;

/// How many segments the log may have beyond those that a full memtable takes.
const EXTRA_SEGMENTS: u64 = 16;

/// Whether the memtable or the log has grown as large as it may.
pub fn is_rotation_due(
    env: &Env,
    state: &ReadState,
    log: &LogWriter,
    mode: CompactionMode,
) -> bool {
    let (settings, budget, log_size) = (env.settings(), env.budget(), log.size());
    state.active().size() >= budget.memtable
        || (mode == CompactionMode::LowSpace && log_size > budget.slack() / 2)
        || log_size >= 2 * budget.memtable.max(settings.sector_size.unwrap_or(0))
        || log.segments().len() as u64
            > EXTRA_SEGMENTS + budget.memtable / settings.log_segment_size
}

/// Whether a flush before its time would free enough of the disk.
pub fn is_flush_worthwhile(
    env: &Env,
    state: &ReadState,
    log: &LogWriter,
    mode: CompactionMode,
) -> bool {
    if state.immutable().is_some() {
        return false;
    }
    let stored: u64 = state.version().files().map(|file| file.size).sum();
    let small = env.budget().small_log();
    let is_busy = mode == CompactionMode::Busy;
    let enough_garbage = if is_busy { small.max(stored / 4) } else { (small / 4).max(stored / 16) };
    (!is_busy && log.size() > small.max(stored / 16))
        || state.active().range_tombstones().is_crowded()
        || deleted_weight(state) > enough_garbage
}

/// What the deletes in the active memtable may have made garbage in tables.
fn deleted_weight(state: &ReadState) -> u64 {
    let (trees, memtable) = (state.version().trees(), state.active());
    let mut weight =
        displaced_weight(trees.iter().flat_map(|tree| tree.tables()), memtable.tombstones(), 0);
    for tree in trees {
        for table in tree.tables() {
            let hidden = range_deleted_weight(
                state.tables(),
                tree.id,
                table,
                memtable.range_tombstones(),
                Seq::MAX,
            );
            weight = weight.saturating_add(hidden);
        }
    }
    weight
}
