//! One run of a plugin, or one request to it.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ferrokv_protocol::{Error, ErrorCode, Result};
use futures_lite::future;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::activity::Run;
use super::deadline::{Deadline, Failure};
use super::exports::Command;
use super::plugin::{Entry, Plugin};
use super::settings::Origin;
use super::state::State;
use crate::api::Store;
use crate::base::PluginState;

/// How long a command gets to end once its time is up, before it is left behind.
const GRACE: Duration = Duration::from_millis(500);

/// A plugin with fresh memory, and handles of its own to the store.
///
/// When it ends, however it ends, its open transactions are rolled back.
pub struct Instance {
    entry: Entry,
    pub(super) store: wasmtime::Store<State>,
    started: Instant,
}

impl Instance {
    /// The name of the thread that a command runs on.
    pub const THREAD_NAME: &str = "ferrokv-plugin";

    /// Sets up an instance of `plugin` over `store`. Its running time starts now.
    pub fn new(plugin: &Plugin, store: &Store) -> Result<Self> {
        plugin.activity.enrol(store);
        let started = Instant::now();
        let state = State::new(&plugin.settings, &plugin.activity, store)?;
        let sandbox = &plugin.sandbox;
        let store = match plugin.settings.is_handler() {
            true => sandbox.confine_yielding(state, State::context, tokio::task::yield_now),
            false => sandbox.confine_async(state, State::context),
        };
        Ok(Self { entry: plugin.entry.clone(), store, started })
    }

    /// Runs a `wasi:cli` command on a thread of its own, and returns its exit status.
    ///
    /// If the plugin traps or passes a limit, that is the error. Dropping the future stops it.
    pub async fn run(self) -> Result<u8> {
        let activity = self.store.data().activity.clone();
        activity.set_state(PluginState::Running);
        let ended = self.run_until(future::pending()).await;
        let ended =
            ended.unwrap_or_else(|| Err(ErrorCode::Closed.because("the plugin was stopped")));
        if let Err(error) = &ended {
            activity.note_error(error.message());
        }
        activity.set_state(match ended {
            Ok(0) => PluginState::Finished,
            _ => PluginState::Failed,
        });
        ended
    }

    /// The same, but `stop` stops the command, which then gives `None` once it is gone.
    pub(super) async fn run_until(self, stop: impl Future<Output = ()>) -> Option<Result<u8>> {
        let command = match &self.entry {
            Entry::Command(command) => command.clone(),
            #[cfg(feature = "server")]
            Entry::Handler(_) => {
                let cause = "a plugin with a route is no command; add it to a `Server`";
                return Some(Err(ErrorCode::InvalidArgument.because(cause)));
            }
        };
        let state = self.store.data();
        let (wake, woken) = oneshot::channel();
        let stopper = Stopper { run: state.run.clone(), _wake: wake };
        // Nothing interrupts a write to a full pipe.
        let may_block = state.settings.origin == Origin::CommandLine;
        let patience = state.settings.limits.time.filter(|_| may_block);

        let ended = match self.start_thread(command, woken) {
            Ok(ended) => ended,
            Err(error) => return Some(Err(error)),
        };
        let give_up = async {
            let Some(limit) = patience else { return future::pending().await };
            tokio::time::sleep(limit.saturating_add(GRACE)).await;
            Some(Err(Failure::OutOfTime(limit).into()))
        };
        let pass_on_stop = async {
            stop.await;
            drop(stopper);
            future::pending().await
        };
        future::or(async { ended.await.ok()? }, future::or(give_up, pass_on_stop)).await
    }

    /// The thread ends early once the other end of `woken` is dropped.
    fn start_thread(
        mut self,
        command: Command,
        woken: oneshot::Receiver<()>,
    ) -> Result<oneshot::Receiver<Option<Result<u8>>>> {
        let runtime = Handle::try_current().map_err(|error| {
            ErrorCode::InvalidArgument.because(format!("cannot run a plugin: {error}"))
        })?;
        let (end, ended) = oneshot::channel();
        let work = move || {
            let _timers_and_sockets = runtime.enter();
            let run = AssertUnwindSafe(move || {
                let call = async {
                    let called = self.deadline().enforce(command.call(&mut self.store)).await;
                    Some(called.map_err(Error::from))
                };
                future::block_on(future::or(async { woken.await.ok().and(None) }, call))
            });
            // The instance has gone by now, and with it all that it held of the store.
            let outcome = catch_unwind(run).unwrap_or_else(|panic| Some(Err(explain(&*panic))));
            drop(end.send(outcome));
        };
        let thread = std::thread::Builder::new().name(Self::THREAD_NAME.into()).spawn(work);
        thread
            .map_err(|error| ErrorCode::Other.because(format!("cannot start a thread: {error}")))?;
        Ok(ended)
    }

    pub(super) fn deadline(&self) -> Deadline {
        let state = self.store.data();
        Deadline::new(self.started, state.settings.limits.time, &state.activity)
    }
}

/// Stops a command when it is dropped.
struct Stopper {
    run: Arc<Run>,
    _wake: oneshot::Sender<()>,
}

impl Drop for Stopper {
    fn drop(&mut self) {
        self.run.stop();
    }
}

/// tokio and wasmtime panic in places for want of a thread or of memory.
fn explain(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref().copied()).unwrap_or("the host failed");
    Failure::Trap(text.into()).into()
}

impl fmt::Debug for Instance {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Instance").finish_non_exhaustive()
    }
}
