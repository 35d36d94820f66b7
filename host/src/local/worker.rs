//! The thread that runs flush and compaction in a further instance of the engine.
//!
//! It is only a courier: the serving instance gives an order, the worker's instance carries it out
//! with the lock released, and its report goes back for the next order.

use std::time::Duration;

use ferrokv_protocol::control::{Chore, Request};
use parking_lot::MutexGuard;

use super::shared::{Locked, Shared};
use crate::runtime::Instance;
use crate::{Progress, Result};

/// How often an idle engine is asked whether there is anything to tidy up.
const TICK: Duration = Duration::from_secs(1);
/// How long a caller sleeps before it looks again, should the worker's news pass it by.
const POLL: Duration = Duration::from_millis(20);

pub(super) fn run(shared: &Shared) {
    let mut engine = shared.lock_as_is();
    // A command that reads one key and ends has no use for a second instance.
    let mut tick = !engine.stopping && shared.work.wait_for(&mut engine.state, TICK).timed_out();
    while !engine.stopping {
        if let Err(error) = engine.revive().and_then(|()| serve(&mut engine, tick))
            && !engine.stopping
        {
            tracing::warn!("background work stopped: {error}");
            tick = shared.work.wait_for(&mut engine.state, TICK).timed_out();
        }
    }
}

/// Carries out orders until the store closes or an instance traps.
fn serve(engine: &mut Locked<'_>, mut tick: bool) -> Result<()> {
    let (shared, life) = (engine.shared, engine.life());
    let mut instance = None;
    let mut report = Vec::new();
    while engine.life() == life && !engine.stopping {
        let order = engine.call(&Request::Instruct { tick }, &std::mem::take(&mut report))?;
        shared.worked.notify_all();
        tick = order.is_empty() && shared.work.wait_for(&mut engine.state, TICK).timed_out();
        if order.is_empty() {
            continue;
        }
        engine.working = true;
        let done = MutexGuard::unlocked(&mut engine.state, || {
            let worker = match &mut instance {
                Some(worker) => worker,
                None => instance
                    .insert(Instance::new(vec![shared.directory.clone()], &shared.surroundings)?),
            };
            worker.call(&Request::Work, &order)?
        });
        engine.working = false;
        shared.worked.notify_all();
        match done {
            Ok(done) => report = done,
            // The serving instance waits for a report that will never come, so it goes too.
            Err(error) if engine.life() == life => return Err(engine.abandon(error)),
            Err(error) => return Err(error),
        }
    }
    Ok(())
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
