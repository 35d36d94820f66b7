//! What `serve` and `up` share as processes that run until they are told to stop.

use std::num::NonZero;
use std::process::ExitCode;
use std::task::Poll;

use anyhow::{Context, Result};
use ferrokv::Store;
use signal_hook::consts::SIGHUP;
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{room, signals};

/// Does `work` with a runtime, and closes `store` however that ends.
pub fn run(store: Store, work: impl FnOnce(&Runtime) -> Result<()>) -> Result<ExitCode> {
    room::allow_more_descriptors();
    // After the store, which needs its threads more.
    let runtime = start_runtime().context("cannot start the server")?;
    let worked = work(&runtime);
    let closed = store.close();
    // Its end would wait for name look-ups, and make any command that still runs panic.
    std::mem::forget(runtime);
    worked?;
    closed?;
    Ok(ExitCode::SUCCESS)
}

/// tokio panics, and then hangs, if only some of its threads start. So they are tried out first.
fn start_runtime() -> std::io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    // One more, for plugins' calls to the store.
    match room::try_threads(cores + 1) {
        Ok(()) => Runtime::new(),
        Err(error) => {
            tracing::warn!("serving on one thread, since no more can start: {error}");
            runtime::Builder::new_current_thread().enable_all().build()
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Stop,
    Reload,
}

/// The signals that the service handles by itself, each with what it means.
pub struct Signals(Vec<(Signal, Order)>);

impl Signals {
    pub fn all_stop() -> Result<Self> {
        Self::take_over(signals::HangUp::UnlessIgnored, Order::Stop)
    }

    pub fn with_reload() -> Result<Self> {
        Self::take_over(signals::HangUp::Always, Order::Reload)
    }

    fn take_over(hang_up: signals::HangUp, its_order: Order) -> Result<Self> {
        let listen = |number| {
            let order = if number == SIGHUP { its_order } else { Order::Stop };
            Ok((signal(SignalKind::from_raw(number))?, order))
        };
        signals::take_over(hang_up, listen)
            .map(Self)
            .context("cannot set up the handling of signals")
    }

    pub async fn next(&mut self) -> Order {
        std::future::poll_fn(|context| {
            let has_come = |(signal, order): &mut (Signal, Order)| {
                signal.poll_recv(context).is_ready().then_some(*order)
            };
            self.0.iter_mut().find_map(has_come).map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Waits for a further order to stop, which does not wait for what is in hand.
    pub async fn told_to_hurry(&mut self) {
        while self.next().await != Order::Stop {}
        tracing::warn!("stopping at once");
    }
}
