//! Look-ups that end outside the engine's lock, so that threads read side by side.
//!
//! For a block that its cache does not want, the serving instance hands out a probe. The caller's
//! own thread reads the block, and an instance that has no directory searches it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ferrokv_protocol::control::{self, Request, Target, Unread};
use ferrokv_protocol::page;
use parking_lot::Mutex;

use super::shared::{Locked, Shared};
use crate::runtime::{DiskCall, Instance, Node};
use crate::{Entry, Result};

/// More would only wait for the serving instance.
const SEARCHERS: usize = 4;
/// For how many look-ups a store counts as shared after a call from another thread.
const SHARED_LOOKUPS: u32 = 1_000;

thread_local! {
    static THREAD_NUMBER: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed)
    };
}

/// Tells whether several threads use the store. A probe takes a twentieth longer than a plain
/// look-up, so a thread that is alone does without.
#[derive(Default)]
pub(super) struct Callers {
    last: Option<usize>,
    shared_lookups: u32,
}

impl Callers {
    pub(super) fn note(&mut self) {
        let thread = THREAD_NUMBER.with(|number| *number);
        if self.last.replace(thread).is_some_and(|last| last != thread) {
            self.shared_lookups = SHARED_LOOKUPS;
        }
    }

    fn is_lookup_shared(&mut self) -> bool {
        self.shared_lookups = self.shared_lookups.saturating_sub(1);
        self.shared_lookups > 0
    }
}

/// The instances that search blocks. Each is started when it is first needed.
#[derive(Default)]
pub(super) struct Searchers([Mutex<Option<Instance>>; SEARCHERS]);

pub(super) fn get<'a>(
    lock: impl Fn() -> Result<Locked<'a>>,
    target: Target<'_>,
    key: &str,
) -> Result<Option<Entry>> {
    let mut may_defer = true;
    loop {
        let mut engine = lock()?;
        may_defer &= engine.callers.is_lookup_shared();
        let reply = engine.call(&Request::Get(target, key, may_defer), &[])?;
        let (block, payload): (Option<Unread<'_>>, _) = control::decode(&reply)?;
        let Some(block) = block else {
            drop(engine);
            return page::answer(payload);
        };
        // A merge may remove the file at any time now, but it stays readable while it is open.
        let file = engine.instance.as_ref().and_then(|instance| instance.open_file(block.path));
        let shared = engine.shared;
        drop(engine);
        if let Some(page) = file.and_then(|file| shared.probe(&file, &block, payload)) {
            return page::answer(&page);
        }
        may_defer = false;
    }
}

impl Shared {
    /// Gives `None` after any failure too: the serving instance will meet it, and report it.
    fn probe(&self, file: &Node, block: &Unread<'_>, probe: &[u8]) -> Option<Vec<u8>> {
        let mut payload = probe.to_vec();
        let read = || file.read_onto(&mut payload, block.offset, block.length);
        self.surroundings.disk_call(DiskCall::Read, block.path, read).ok()?.ok()?;

        // A thread keeps to one searcher, whose memory then stays in that core's cache.
        let (own, all) = (THREAD_NUMBER.with(|number| *number), &self.searchers.0);
        let free = (0..SEARCHERS).find_map(|turn| all[(own + turn) % SEARCHERS].try_lock());
        let mut searcher = free.unwrap_or_else(|| all[own % SEARCHERS].lock());
        if searcher.is_none() {
            *searcher = Instance::new(Vec::new(), &self.surroundings).ok();
        }
        let called = searcher.as_mut()?.call(&Request::Probe, &payload);
        let reply = called.inspect_err(|_| *searcher = None).ok()?;
        reply.ok().filter(|page| !page.is_empty())
    }
}

impl Searchers {
    /// Ends them all, and with them the keys in their memory.
    pub(super) fn stop(&self) {
        self.0.iter().for_each(|searcher| *searcher.lock() = None);
    }
}
