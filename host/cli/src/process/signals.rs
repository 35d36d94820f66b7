//! What signals do to a command.
//!
//! SIGTERM, SIGINT and SIGHUP end it at once, unless it has a store to close first. Either way it
//! then dies of the signal, which is what shells and service managers look for.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::{io, thread};

use anyhow::anyhow;
use ferrokv::Store;
use rustix::process::{Resource, getrlimit};
use signal_hook::consts::{SIGABRT, SIGHUP, SIGINT, SIGTERM, SIGXCPU, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};

use super::failure::{self, FAILED};

/// The store that a signal closes. Whoever ends the process keeps this locked until it is gone.
static OPEN_STORE: Mutex<Option<Store>> = Mutex::new(None);

/// A signal that asks the command to stop.
struct Stop {
    signal: c_int,
    /// Whether its handler ends the process, for want of a thread that would do more.
    at_once: AtomicBool,
}

static TERMINATE: Stop = Stop { signal: SIGTERM, at_once: AtomicBool::new(true) };
static INTERRUPT: Stop = Stop { signal: SIGINT, at_once: AtomicBool::new(true) };
static HANG_UP: Stop = Stop { signal: SIGHUP, at_once: AtomicBool::new(true) };

/// Those that were not ignored when the process started, as SIGHUP is under `nohup`.
static STOPS: LazyLock<Vec<&Stop>> = LazyLock::new(|| {
    let ignored = ignored_signals().unwrap_or(bit(SIGHUP));
    let all = [&TERMINATE, &INTERRUPT, &HANG_UP];
    all.into_iter().filter(|stop| ignored & bit(stop.signal) == 0).collect()
});

fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

fn ignored_signals() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(mask.trim(), 16).ok()
}

/// Must come first of all.
pub fn prepare() -> io::Result<()> {
    static ALWAYS: AtomicBool = AtomicBool::new(true);
    let is_limited = |resource| getrlimit(resource).current.is_some();

    for stop in STOPS.iter() {
        if is_process_1() {
            flag::register_conditional_shutdown(stop.signal, status(stop.signal), &stop.at_once)?;
        } else {
            flag::register_conditional_default(stop.signal, &stop.at_once)?;
        }
    }
    // With any handler at all, a write past the limit on file size fails like any other.
    flag::register(SIGXFSZ, &ALWAYS)?;
    // Rust says that an allocation failed, and aborts. No hook comes in between.
    if is_limited(Resource::As) || is_limited(Resource::Data) {
        flag::register_conditional_shutdown(SIGABRT, FAILED.into(), &ALWAYS)?;
    }
    if is_limited(Resource::Cpu) {
        watch(&[SIGXCPU]);
    }
    Ok(())
}

/// The kernel gives it only the signals that it handles, so it cannot die of one.
fn is_process_1() -> bool {
    std::process::id() == 1
}

/// What a shell reports for a process that died of `signal`.
fn status(signal: c_int) -> c_int {
    128 + signal
}

/// While it lives, a signal to stop closes the store first.
pub struct CloseOnSignal(());

impl CloseOnSignal {
    pub fn new(store: &Store) -> Self {
        *open_store() = Some(store.clone());
        let signals: Vec<_> = STOPS.iter().map(|stop| stop.signal).collect();
        if watch(&signals) {
            STOPS.iter().for_each(|stop| stop.at_once.store(false, SeqCst));
        }
        Self(())
    }
}

/// After a signal this waits for the end, so the command does not report its store's closing.
impl Drop for CloseOnSignal {
    fn drop(&mut self) {
        *open_store() = None;
    }
}

/// For a command to which SIGHUP means something else, until it can [`take_over`].
#[cfg(feature = "serve")]
pub fn outlive_hang_up() {
    HANG_UP.at_once.store(false, SeqCst);
}

/// Whether [`take_over`] includes SIGHUP.
#[cfg(feature = "serve")]
#[derive(PartialEq, Eq)]
pub enum HangUp {
    Always,
    UnlessIgnored,
}

/// For a command that stops in a way of its own: `listen` is given each signal to handle.
#[cfg(feature = "serve")]
pub fn take_over<T>(
    hang_up: HangUp,
    mut listen: impl FnMut(c_int) -> io::Result<T>,
) -> io::Result<Vec<T>> {
    let takes_hang_up = hang_up == HangUp::Always || STOPS.iter().any(|stop| stop.signal == SIGHUP);
    // A script's background job starts with SIGINT ignored, and is still told to stop with it.
    let stops = [&TERMINATE, &INTERRUPT].into_iter().chain(takes_hang_up.then_some(&HANG_UP));
    stops.map(|stop| listen(stop.signal).inspect(|_| stop.at_once.store(false, SeqCst))).collect()
}

fn open_store() -> MutexGuard<'static, Option<Store>> {
    OPEN_STORE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts a thread that ends the process at the first of `signals`, and returns whether it could.
/// A command is not refused for want of it: a store survives any stop.
fn watch(signals: &[c_int]) -> bool {
    let started = Signals::new(signals).and_then(|mut signals| {
        let wait = move || signals.forever().next().map(close_and_end);
        thread::Builder::new().name("signals".into()).spawn(wait)
    });
    started
        .inspect_err(|error| tracing::debug!("a signal will not close the store: {error}"))
        .is_ok()
}

fn close_and_end(signal: c_int) {
    // A second Ctrl-C does not wait. The other signals often come in pairs, as from `timeout`.
    INTERRUPT.at_once.store(true, SeqCst);
    let mut store = open_store();
    if let Some(Err(error)) = store.take().map(Store::close) {
        failure::exit(&error.into());
    }
    if signal == SIGXCPU {
        failure::exit(&anyhow!("the process has used up its processor time (`ulimit -t`)"));
    }
    if !is_process_1() {
        drop(low_level::emulate_default_handler(signal));
    }
    low_level::exit(status(signal))
}
