//! The thread that runs flush and compaction in a further instance of the engine.
//!
//! It is only a courier: the writer hands out a step, the worker's instance runs it with the lock
//! released, and its result goes back for the next step. Where that instance cannot start, the writer
//! runs the step, and other calls wait for it.

use std::time::Duration;

use ferrokv_protocol::Result;
use ferrokv_protocol::control::worker::RunStep;
use ferrokv_protocol::control::writer::{
    ManualJob, NextStep, PollManualJob, RunStepInline, StartManualJob, Tick, WorkInline,
};
use ferrokv_protocol::report::Progress;
use parking_lot::MutexGuard;

use super::shared::{Locked, Shared};
use super::writer::Generation;
use crate::runtime::Instance;

/// How often an idle engine is asked whether there is anything to tidy up.
const TICK: Duration = Duration::from_secs(1);
/// The same once nothing has happened for [`TICKS_UNTIL_SLOW`], so that a device wakes less often.
const SLOW_TICK: Duration = Duration::from_secs(2);
/// The engine starts to tidy after two.
const TICKS_UNTIL_SLOW: u32 = 3;
/// How long a caller sleeps before it looks again, should the worker's news pass it by.
const POLL: Duration = Duration::from_millis(20);

/// Who runs steps. A job's state lives in the instance that began it, so this changes only
/// while no job is under way.
#[derive(Default)]
enum Executor {
    #[default]
    Undecided,
    Own(Instance),
    Writer,
}

#[derive(Default)]
struct Worker {
    executor: Executor,
    /// The generation of the writer whose jobs the executor has.
    generation: Generation,
    /// Whether a tick has passed that the engine has not been told of.
    tick: bool,
    /// Ticks since the last step or call.
    quiet_ticks: u32,
    /// Whether the log has been told that no instance could start.
    has_warned: bool,
}

pub(super) fn run(shared: &Shared) {
    let mut locked = shared.lock_as_is();
    let mut worker = Worker::default();
    // A command that reads one key and ends has no use for a second instance.
    worker.rest(&mut locked);
    while !locked.stopping {
        let served = locked.revive().and_then(|()| worker.serve(&mut locked));
        // The jobs of an earlier generation are void, and their files are left to recovery.
        if worker.generation != locked.generation() {
            worker.generation = locked.generation();
            worker.executor = Executor::Undecided;
        }
        if let Err(error) = served
            && !locked.stopping
        {
            tracing::warn!("background work stopped: {error}");
            worker.rest(&mut locked);
        }
    }
}

impl Worker {
    /// Waits for work, or for the next tick.
    fn rest(&mut self, locked: &mut Locked<'_>) {
        if locked.callers.take_has_called() {
            self.quiet_ticks = 0;
        }
        let pause = if self.quiet_ticks < TICKS_UNTIL_SLOW { TICK } else { SLOW_TICK };
        self.tick =
            !locked.stopping && locked.shared.work.wait_for(&mut locked.state, pause).timed_out();
        self.quiet_ticks = self.quiet_ticks.saturating_add(self.tick.into());
    }

    /// Runs steps until the store closes or an instance traps.
    fn serve(&mut self, locked: &mut Locked<'_>) -> Result<()> {
        let mut result: Option<Vec<u8>> = None;
        while locked.generation() == self.generation && !locked.stopping {
            if std::mem::take(&mut self.tick) {
                let by_readers: u64 = locked.shared.readers.usage().map(|it| it.reads).sum();
                let reads_elsewhere = by_readers + locked.shared.hot_keys.hits();
                locked.ask(Tick { reads_elsewhere })?;
                locked.tend_readers()?;
            }
            let step = locked.ask(NextStep { result: result.take().map(Into::into) })?;
            locked.shared.worked.notify_all();
            let Some(step) = step.0 else {
                // No job is under way, so the next may get an instance of its own after all.
                if let Executor::Writer = self.executor {
                    self.executor = Executor::Undecided;
                }
                self.rest(locked);
                continue;
            };
            self.quiet_ticks = 0;
            locked.working = true;
            let done = self.run_step(locked, step);
            locked.working = false;
            locked.shared.worked.notify_all();
            match done {
                Ok(done) => result = done,
                // The writer waits for a result that will never come, so it goes too.
                Err(error) if locked.generation() == self.generation => {
                    return Err(locked.abandon(error));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn run_step(&mut self, locked: &mut Locked<'_>, step: Vec<u8>) -> Result<Option<Vec<u8>>> {
        if let Executor::Undecided = self.executor {
            let shared = locked.shared;
            self.executor = MutexGuard::unlocked(&mut locked.state, || self.start(shared));
        }
        if let Executor::Own(instance) = &mut self.executor {
            return MutexGuard::unlocked(&mut locked.state, || {
                Ok(instance.ask(RunStep { step: step.into() })?.0)
            });
        }
        let result = locked.ask(RunStepInline { step: step.into() });
        MutexGuard::bump(&mut locked.state);
        Ok(result?.0)
    }

    fn start(&mut self, shared: &Shared) -> Executor {
        match Instance::new(shared.directories.all(), &shared.env) {
            Ok(instance) => Executor::Own(instance),
            Err(error) => {
                if !std::mem::replace(&mut self.has_warned, true) {
                    tracing::warn!("calls will take turns with flush and compaction: {error}");
                }
                Executor::Writer
            }
        }
    }
}

impl Locked<'_> {
    /// Lets the background work get one step further.
    pub(super) fn await_worker(&mut self) -> Result<()> {
        if self.writer.has_worker() {
            self.shared.work.notify_one();
            self.shared.worked.wait_for(&mut self.state, POLL);
        } else {
            self.ask(WorkInline)?;
            MutexGuard::bump(&mut self.state);
        }
        self.revive()
    }
}

impl Shared {
    /// Has a manual job done, and waits for it.
    pub(super) fn run_manual_job(
        &self,
        job: ManualJob,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let mut locked = self.lock()?;
        let generation = locked.generation();
        locked.ask(StartManualJob { job })?;
        drop(locked);
        loop {
            let mut locked = self.lock_in(generation)?;
            let Some(reached) = locked.ask(PollManualJob)? else {
                return Ok(());
            };
            locked.await_worker()?;
            drop(locked);
            progress(reached);
        }
    }
}
