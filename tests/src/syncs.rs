//! Counts a store's syncs, and holds them up for as long as a test likes.

use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use ferrokv::Options;
use ferrokv::faults::DiskCall;

/// How long anything is waited for. It only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `condition` holds, for what gives no signal.
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "it never came about");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// The syncs of one store, of any file or directory.
#[derive(Clone, Default)]
pub struct Syncs(Arc<(Mutex<State>, Condvar)>);

#[derive(Default)]
struct State {
    count: usize,
    held: bool,
    waiting: usize,
}

/// Until it is dropped, no sync ends.
pub struct Hold(Syncs);

impl Syncs {
    /// Default options, but for the syncs passing through here.
    pub fn options(&self) -> Options {
        let syncs = self.clone();
        Options::new().intercept(move |call, _| {
            if call == DiskCall::Sync {
                syncs.pass();
            }
            None
        })
    }

    /// How many have been started.
    pub fn count(&self) -> usize {
        self.state().count
    }

    /// Holds up every sync from now on.
    pub fn hold(&self) -> Hold {
        self.state().held = true;
        Hold(self.clone())
    }

    fn pass(&self) {
        let mut state = self.state();
        state.count += 1;
        state.waiting += 1;
        let (mut state, _) = self.0.1.wait_timeout_while(state, PATIENCE, |it| it.held).unwrap();
        state.held = false;
        state.waiting -= 1;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap()
    }
}

impl Hold {
    /// Whether a sync is being held up.
    pub fn has_caught_one(&self) -> bool {
        self.0.state().waiting > 0
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let was_held = std::mem::take(&mut self.0.state().held);
        self.0.0.1.notify_all();
        assert!(
            was_held || std::thread::panicking(),
            "something waited for the sync that was held"
        );
    }
}
