//! Tells whether several threads use a store.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// For how many look-ups a store counts as shared after a call from another thread.
const SHARED_LOOKUPS: u32 = 1_000;

thread_local! {
    static THREAD_NUMBER: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed)
    };
}

/// A small number that no other thread has.
pub(super) fn thread_number() -> usize {
    THREAD_NUMBER.with(|number| *number)
}

/// A deferred read takes a twentieth longer than a plain look-up, so a thread that is alone does without.
#[derive(Default)]
pub(super) struct Callers {
    last: Option<usize>,
    shared_lookups: u32,
    has_called: bool,
}

impl Callers {
    pub(super) fn note(&mut self) {
        self.has_called = true;
        let thread = thread_number();
        if self.last.replace(thread).is_some_and(|last| last != thread) {
            self.shared_lookups = SHARED_LOOKUPS;
        }
    }

    /// Whether any thread has called since this was last asked.
    pub(super) fn take_has_called(&mut self) -> bool {
        std::mem::take(&mut self.has_called)
    }

    pub(super) fn is_lookup_shared(&mut self) -> bool {
        self.shared_lookups = self.shared_lookups.saturating_sub(1);
        self.shared_lookups > 0
    }
}
