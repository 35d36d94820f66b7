//! The stages of a flush, a full compaction or a manifest write that callers wait for.

use ferrokv_protocol::control::writer::ManualJob;
use ferrokv_protocol::{Error, Result};

use super::job::JobKind;
use super::pickers::Pickers;
use super::scheduler::Scheduler;
use crate::base::ids::Seq;
use crate::read::ReadState;
use crate::version::{Revision, VersionSet};

/// Callers who ask while one job is under way share it, and it starts over for them.
#[derive(Default)]
pub struct ManualJobs(Option<Running>);

#[derive(Clone, Copy)]
struct Running {
    job: ManualJob,
    stage: Stage,
    /// The bytes that jobs had written before it began.
    baseline: u64,
    /// Whether a caller has given up on it, so that the next does not inherit it.
    has_failed: bool,
}

/// What a job is waiting for.
#[derive(Clone, Copy)]
enum Stage {
    /// The flush of this commit, and of the segments below this number.
    Flush {
        seq: Seq,
        segment: u64,
    },
    Rewrite,
    Collection,
    Manifest(Revision),
    /// A compaction has done all that it could, and its caller has yet to hear of the damage.
    Damaged,
}

/// The parts of a store that a job waits on.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub state: &'a ReadState,
    pub versions: &'a VersionSet,
    pub scheduler: &'a Scheduler,
    pub pickers: &'a Pickers,
}

/// What a job needs done next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ManualAction {
    Wait,
    RequestFlush,
    RewriteTrees,
    CollectValueFiles,
    /// It has just ended.
    Finish,
}

impl ManualJobs {
    /// `next_segment` is a number above that of every live segment.
    pub fn start(&mut self, job: ManualJob, situation: Situation<'_>, next_segment: u64) {
        let job = self
            .0
            .filter(|running| !running.has_failed)
            .map_or(job, |running| running.job.max(job));
        let stage = match job {
            ManualJob::WriteManifest => Stage::Manifest(situation.versions.revision()),
            ManualJob::Flush | ManualJob::Compact => {
                Stage::Flush { seq: situation.state.visible(), segment: next_segment }
            }
        };
        self.0 = Some(Running {
            job,
            stage,
            baseline: situation.scheduler.bytes_written(),
            has_failed: false,
        });
    }

    pub fn cancel(&mut self) {
        self.0 = None;
    }

    /// Passes the stages that are over, up to one that needs something.
    #[inline]
    pub fn advance(&mut self, situation: Situation<'_>) -> ManualAction {
        let Situation { state, versions, scheduler, pickers } = situation;
        while let Some(Running { job, stage, .. }) = &mut self.0 {
            let version = versions.current();
            match *stage {
                Stage::Flush { seq, segment }
                    if version.flushed() < seq || version.first_segment() < segment =>
                {
                    let is_on_its_way = state.immutable().is_some_and(|immutable| {
                        immutable.memtable.last().max(version.flushed()) >= seq
                            && immutable.next_segment >= segment
                    });
                    return if is_on_its_way {
                        ManualAction::Wait
                    } else {
                        ManualAction::RequestFlush
                    };
                }
                Stage::Flush { .. } if *job == ManualJob::Flush => {
                    *stage = Stage::Manifest(versions.revision())
                }
                Stage::Flush { .. } if scheduler.is_running(JobKind::Compaction) => break,
                Stage::Flush { .. } => {
                    debug_assert_eq!(*job, ManualJob::Compact);
                    *stage = Stage::Rewrite;
                    return ManualAction::RewriteTrees;
                }
                Stage::Rewrite | Stage::Collection if pickers.has_manual_work() => break,
                Stage::Rewrite => {
                    *stage = Stage::Collection;
                    return ManualAction::CollectValueFiles;
                }
                Stage::Collection => *stage = Stage::Manifest(versions.revision()),
                Stage::Manifest(revision) if !versions.is_written(revision) => break,
                Stage::Manifest(_) | Stage::Damaged
                    if *job == ManualJob::Compact && pickers.damage().is_some() =>
                {
                    *stage = Stage::Damaged;
                    break;
                }
                Stage::Manifest(_) | Stage::Damaged => {
                    self.0 = None;
                    return ManualAction::Finish;
                }
            }
        }
        ManualAction::Wait
    }

    /// For a caller who waits: the bytes written so far, or `None` once it is done. `damage` is
    /// what compactions are working round.
    pub fn poll(
        &mut self,
        scheduler: &mut Scheduler,
        damage: Option<&Error>,
    ) -> Result<Option<u64>> {
        let Some(running) = &mut self.0 else { return Ok(None) };
        let checked = match running.stage {
            Stage::Manifest(_) => scheduler.demand(JobKind::WriteManifest),
            Stage::Flush { .. } => scheduler.demand(JobKind::Flush),
            Stage::Rewrite | Stage::Collection => scheduler
                .demand(JobKind::WriteManifest)
                .and_then(|()| scheduler.demand(JobKind::Compaction)),
            Stage::Damaged => damage.cloned().map_or(Ok(()), Err),
        };
        debug_assert!(running.baseline <= scheduler.bytes_written());
        running.has_failed |= checked.is_err();
        checked.map(|()| Some(scheduler.bytes_written() - running.baseline))
    }
}
