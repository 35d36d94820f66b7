//! The thread that interrupts running plugins, and rests while none runs.
//!
//! A plugin notices a tick only when it runs, and then asks for the next. So one that waits has
//! either a tick coming or one that it has yet to notice, and needs no more.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use ferrokv_protocol::{ErrorCode, Result};
use wasmtime::{Engine, EngineWeak};

/// How often a running plugin is interrupted.
const TICK: Duration = Duration::from_millis(20);
/// Ticks that nobody asks for grow rarer, down to this. They never stop, because a plugin misses
/// the tick that it asked for if its thread is held up before wasmtime has set its deadline.
const LONGEST_REST: Duration = Duration::from_secs(4);

#[derive(Clone, Debug)]
pub(super) struct Timer(SyncSender<()>);

impl Timer {
    /// The thread ends once `engine` has been dropped.
    pub(super) fn start(engine: &Engine) -> Result<Self> {
        let engine = engine.weak();
        let (ask, requests) = mpsc::sync_channel(1);
        let thread = thread::Builder::new().name("ferrokv-timer".into());
        thread
            .spawn(move || tick(&engine, &requests))
            .map_err(|error| ErrorCode::Other.because(format!("cannot start a thread: {error}")))?;
        Ok(Self(ask))
    }

    /// Has the engine's epoch move on soon.
    pub(super) fn ask_for_tick(&self) {
        // A request that is waiting already serves for this one too.
        _ = self.0.try_send(());
    }
}

fn tick(engine: &EngineWeak, requests: &Receiver<()>) {
    let mut rest = LONGEST_REST;
    loop {
        match requests.recv_timeout(rest) {
            Ok(()) => {
                thread::sleep(TICK);
                rest = TICK;
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) if engine.upgrade().is_none() => return,
            // The sandbox and its instances have gone, but something else may hold the engine.
            Err(RecvTimeoutError::Disconnected) => thread::sleep(rest),
        }
        rest = LONGEST_REST.min(rest * 4);
        let Some(engine) = engine.upgrade() else { return };
        engine.increment_epoch();
    }
}
