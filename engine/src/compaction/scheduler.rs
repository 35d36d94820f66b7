//! The jobs that are under way, at most one of each kind, and when one that failed is tried again.

use ferrokv_protocol::stats::Stats;
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::feed::{Flush, Flushed};
use super::job::{Failure, JobKind, JobResult};
use super::setup::Compaction;
use crate::base::ids::FileId;
use crate::version::CompactionEdit;

/// After this many ticks without a commit the store is idle.
const IDLE_TICKS: u32 = 2;
/// With more look-ups than this in a tick, it is not.
const QUIET_LOOKUPS: u64 = 1_000;
/// A kind of job that keeps failing waits twice as many ticks each time, up to 2 to the power of this.
const LONGEST_BACKOFF: u32 = 6;
/// After compactions have failed this often in a row, a file that cannot be read counts as damaged.
const READ_ATTEMPTS: u32 = 3;

#[derive(Default)]
pub struct Scheduler {
    /// By [`JobKind`].
    slots: [Slot; 3],
    wants_flush: bool,
    /// Whether anything has happened that may call for a compaction.
    needs_pick: bool,
    quiet_ticks: u32,
    lookups_at_tick: u64,
    flushes: u64,
    compactions: u64,
    bytes_written: u64,
}

#[derive(Default)]
struct Slot {
    job: Option<Job>,
    /// Why the last job failed, until one succeeds.
    failure: Option<Error>,
    failures: u32,
    backoff_ticks: u32,
    /// Whether the last attempt was made for a caller who is waiting.
    was_demanded: bool,
}

pub enum Job {
    /// It takes the version as it is when its turn comes.
    WriteManifest,
    Flush(Flush),
    Compaction(Compaction),
}

impl Job {
    fn kind(&self) -> JobKind {
        match self {
            Self::WriteManifest => JobKind::WriteManifest,
            Self::Flush(_) => JobKind::Flush,
            Self::Compaction(_) => JobKind::Compaction,
        }
    }
}

/// What the end of a job means for the rest of the store.
pub enum Completion {
    ManifestWritten,
    Flushed(Flushed),
    Compacted(CompactionEdit),
    /// A compaction of this tree cannot read this file, and never will.
    MetDamage {
        tree: usize,
        file: FileId,
        error: Error,
    },
    Failed {
        kind: JobKind,
        cause: ErrorCode,
    },
}

impl Scheduler {
    fn slot(&self, kind: JobKind) -> &Slot {
        &self.slots[kind as usize]
    }

    /// Whether a job of this kind may start now.
    pub fn is_free(&self, kind: JobKind) -> bool {
        !self.is_running(kind) && self.slot(kind).backoff_ticks == 0
    }

    pub fn is_running(&self, kind: JobKind) -> bool {
        self.slot(kind).job.is_some()
    }

    pub fn is_failing(&self, kind: JobKind) -> bool {
        self.slot(kind).failure.is_some()
    }

    pub fn has_jobs(&self) -> bool {
        self.slots.iter().any(|slot| slot.job.is_some())
    }

    pub fn failure(&self) -> Option<&Error> {
        self.slots.iter().find_map(|slot| slot.failure.as_ref())
    }

    pub fn start(&mut self, job: Job) {
        debug_assert!(self.is_free(job.kind()));
        let slot = &mut self.slots[job.kind() as usize];
        slot.job = Some(job);
    }

    /// The job that takes the next step.
    pub fn most_urgent(&mut self) -> Option<&mut Job> {
        self.slots.iter_mut().find_map(|slot| slot.job.as_mut())
    }

    /// Ends a job. Gives `None` for one that was abandoned.
    pub fn finish(&mut self, JobResult { kind, outcome }: JobResult) -> Option<Completion> {
        let job = self.slots[kind as usize].job.take()?;
        debug_assert_eq!(job.kind(), kind);
        self.needs_pick = true;
        let outcome = match outcome {
            Ok(outcome) => outcome,
            Err(failure) => return Some(self.fail(&job, failure)),
        };
        self.slots[kind as usize] = Slot::default();
        self.bytes_written += outcome.bytes_written;
        Some(match job {
            Job::WriteManifest => Completion::ManifestWritten,
            Job::Flush(flush) => {
                self.flushes += 1;
                // A busy store gets no ticks, so a flush ends every backoff.
                self.slots.iter_mut().for_each(|slot| slot.backoff_ticks = 0);
                Completion::Flushed(flush.finish(outcome.outputs))
            }
            Job::Compaction(compaction) => {
                self.compactions += 1;
                Completion::Compacted(compaction.into_edit(outcome))
            }
        })
    }

    fn fail(&mut self, job: &Job, Failure { error, unreadable }: Failure) -> Completion {
        let (kind, cause) = (job.kind(), error.code());
        let slot = &mut self.slots[kind as usize];
        if let (Job::Compaction(compaction), Some(file)) = (job, unreadable)
            && (cause == ErrorCode::Corrupt || slot.failures + 1 >= READ_ATTEMPTS)
        {
            *slot = Slot::default();
            return Completion::MetDamage { tree: compaction.tree(), file, error };
        }
        slot.backoff_ticks = 1 << slot.failures.min(LONGEST_BACKOFF);
        slot.failures = slot.failures.saturating_add(1);
        slot.failure = Some(error);
        Completion::Failed { kind, cause }
    }

    /// Lets a job that failed be tried again at once.
    pub fn end_backoff(&mut self, kind: JobKind) {
        self.slots[kind as usize].backoff_ticks = 0;
    }

    /// For a caller who waits on a job of this kind: if that has failed, it gets one fresh attempt,
    /// and the caller gets the error only if that fails too.
    pub fn demand(&mut self, kind: JobKind) -> Result<()> {
        let slot = &mut self.slots[kind as usize];
        let is_backing_off = slot.job.is_none() && slot.backoff_ticks > 0;
        debug_assert!(!is_backing_off || slot.failure.is_some());
        let Some(failure) = slot.failure.as_ref().filter(|_| is_backing_off) else { return Ok(()) };
        slot.was_demanded = !slot.was_demanded;
        if !slot.was_demanded {
            return Err(failure.clone());
        }
        slot.backoff_ticks = 0;
        self.needs_pick = true;
        Ok(())
    }

    /// Forgets the jobs of a worker that has gone. The next open removes what they wrote.
    pub fn abandon_jobs(&mut self) {
        self.slots = Default::default();
        self.needs_pick = true;
    }

    /// Asks for the active memtable to be flushed, however small it is.
    pub fn request_flush(&mut self) {
        self.wants_flush = true;
    }

    pub fn take_flush_request(&mut self) -> bool {
        std::mem::take(&mut self.wants_flush)
    }

    /// Asks for a look at the trees, which may call for a compaction.
    pub fn request_pick(&mut self) {
        self.needs_pick = true;
    }

    /// Whether that look is due, and a compaction may start.
    pub fn take_pick_request(&mut self) -> bool {
        // What a compaction frees comes back only with the next manifest.
        self.is_free(JobKind::Compaction)
            && !self.is_failing(JobKind::WriteManifest)
            && std::mem::take(&mut self.needs_pick)
    }

    /// Whether to think of an early flush. While writers are busy, memtables fill up by themselves.
    pub fn may_flush_early(&self) -> bool {
        self.needs_pick && self.quiet_ticks > 0
    }

    pub fn note_commit(&mut self) {
        self.quiet_ticks = 0;
    }

    /// Notes that about a second has passed with no job, in a store that has had `lookups` so far.
    pub fn tick(&mut self, lookups: u64) {
        debug_assert!(self.lookups_at_tick <= lookups);
        // Tidying would compete with readers for the processor and the disk.
        let was_read =
            std::mem::replace(&mut self.lookups_at_tick, lookups) + QUIET_LOOKUPS < lookups;
        self.quiet_ticks = if was_read { 1 } else { self.quiet_ticks.saturating_add(1) };
        self.needs_pick = true;
        for slot in &mut self.slots {
            slot.backoff_ticks = slot.backoff_ticks.saturating_sub(1);
        }
    }

    pub fn is_idle(&self) -> bool {
        self.quiet_ticks >= IDLE_TICKS
    }

    /// How many flushes and compactions have succeeded.
    pub fn jobs_done(&self) -> u64 {
        self.flushes + self.compactions
    }

    pub fn bytes_written(&self) -> u64 {
        self.bytes_written
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.flushes = self.flushes;
        stats.compactions = self.compactions;
        stats.bytes_written += self.bytes_written;
    }
}
