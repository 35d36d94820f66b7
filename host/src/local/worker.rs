//! The thread that runs flush and compaction in a further instance of the engine.
//!
//! It is only a courier: the serving instance gives an order, the worker's instance carries it out
//! with the lock released, and its report goes back for the next order. Where that instance
//! cannot start, the serving one carries the order out, and other calls wait for each step.

use std::time::Duration;

use ferrokv_protocol::Result;
use ferrokv_protocol::control::{Chore, Request};
use ferrokv_protocol::report::Progress;
use parking_lot::MutexGuard;

use super::shared::{Life, Locked, Shared};
use crate::runtime::Instance;

/// How often an idle engine is asked whether there is anything to tidy up.
const TICK: Duration = Duration::from_secs(1);
/// The same once nothing has happened for [`TICKS_UNTIL_SLOW`], so that a device wakes less often.
const SLOW_TICK: Duration = Duration::from_secs(2);
/// The engine starts to tidy after two.
const TICKS_UNTIL_SLOW: u32 = 3;
/// How long a caller sleeps before it looks again, should the worker's news pass it by.
const POLL: Duration = Duration::from_millis(20);

/// Who carries out orders. A job's state lives in the instance that began it, so this changes only
/// while no job is under way.
#[derive(Default)]
enum Executor {
    #[default]
    Undecided,
    Own(Instance),
    Serving,
}

#[derive(Default)]
struct Worker {
    executor: Executor,
    /// The life of the serving instance whose jobs the executor has.
    life: Life,
    /// Whether a tick has passed that the engine has not been told of.
    tick: bool,
    /// Ticks since the last order or call.
    quiet_ticks: u32,
    /// Whether the log has been told that no instance could start.
    has_warned: bool,
}

pub(super) fn run(shared: &Shared) {
    let mut engine = shared.lock_as_is();
    let mut worker = Worker::default();
    // A command that reads one key and ends has no use for a second instance.
    worker.rest(&mut engine);
    while !engine.stopping {
        let served = engine.revive().and_then(|()| worker.serve(&mut engine));
        // The jobs of an earlier life are void, and their files are left to recovery.
        if worker.life != engine.life() {
            worker.life = engine.life();
            worker.executor = Executor::Undecided;
        }
        if let Err(error) = served
            && !engine.stopping
        {
            tracing::warn!("background work stopped: {error}");
            worker.rest(&mut engine);
        }
    }
}

impl Worker {
    /// Waits for work, or for the next tick.
    fn rest(&mut self, engine: &mut Locked<'_>) {
        if engine.callers.take_has_called() {
            self.quiet_ticks = 0;
        }
        let pause = if self.quiet_ticks < TICKS_UNTIL_SLOW { TICK } else { SLOW_TICK };
        self.tick =
            !engine.stopping && engine.shared.work.wait_for(&mut engine.state, pause).timed_out();
        self.quiet_ticks = self.quiet_ticks.saturating_add(self.tick.into());
    }

    /// Carries out orders until the store closes or an instance traps.
    fn serve(&mut self, engine: &mut Locked<'_>) -> Result<()> {
        let mut report = Vec::new();
        while engine.life() == self.life && !engine.stopping {
            let instruct = Request::Instruct { tick: std::mem::take(&mut self.tick) };
            let order = engine.call(&instruct, &std::mem::take(&mut report))?;
            engine.shared.worked.notify_all();
            if order.is_empty() {
                // No job is under way, so the next may get an instance of its own after all.
                if let Executor::Serving = self.executor {
                    self.executor = Executor::Undecided;
                }
                self.rest(engine);
                continue;
            }
            self.quiet_ticks = 0;
            engine.working = true;
            let done = self.carry_out(engine, &order);
            engine.working = false;
            engine.shared.worked.notify_all();
            match done {
                Ok(done) => report = done,
                // The serving instance waits for a report that will never come, so it goes too.
                Err(error) if engine.life() == self.life => return Err(engine.abandon(error)),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn carry_out(&mut self, engine: &mut Locked<'_>, order: &[u8]) -> Result<Vec<u8>> {
        if let Executor::Undecided = self.executor {
            let shared = engine.shared;
            self.executor = MutexGuard::unlocked(&mut engine.state, || self.start(shared));
        }
        if let Executor::Own(instance) = &mut self.executor {
            return MutexGuard::unlocked(&mut engine.state, || {
                instance.call(&Request::Work, order)?
            });
        }
        let report = engine.call(&Request::Work, order);
        MutexGuard::bump(&mut engine.state);
        report
    }

    fn start(&mut self, shared: &Shared) -> Executor {
        match Instance::new(shared.directories.all(), &shared.env) {
            Ok(instance) => Executor::Own(instance),
            Err(error) => {
                if !std::mem::replace(&mut self.has_warned, true) {
                    tracing::warn!("calls will take turns with flush and compaction: {error}");
                }
                Executor::Serving
            }
        }
    }
}

impl Locked<'_> {
    /// Lets the background work get one step further.
    pub(super) fn await_worker(&mut self) -> Result<()> {
        if self.opening.settings.background {
            self.shared.work.notify_one();
            self.shared.worked.wait_for(&mut self.state, POLL);
        } else {
            self.ask::<bool>(&Request::WorkInline)?;
            MutexGuard::bump(&mut self.state);
        }
        self.revive()
    }
}

impl Shared {
    /// Has a chore done, and waits for it.
    pub(super) fn chore(&self, chore: Chore, progress: &mut dyn FnMut(Progress)) -> Result<()> {
        let mut engine = self.lock()?;
        let life = engine.life();
        engine.ask::<()>(&Request::StartChore(chore))?;
        drop(engine);
        loop {
            let mut engine = self.lock_in(life)?;
            let Some(reached) = engine.ask(&Request::ChoreProgress)? else {
                return Ok(());
            };
            engine.await_worker()?;
            drop(engine);
            progress(reached);
        }
    }
}
