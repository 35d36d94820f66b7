//! Look-ups that end outside the engine's lock, so that threads read side by side.
//!
//! For a block that its cache does not want, the serving instance hands out a referral. The caller's
//! own thread reads the block, and an instance that has no directory searches it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use ferrokv_protocol::Result;
use ferrokv_protocol::control::{self, Request, Target, Unread};
use ferrokv_protocol::page::{self, Entry};
use parking_lot::Mutex;

use super::shared::{Locked, Shared};
use crate::base::{DiskCall, Env};
use crate::runtime::{Instance, Node};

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

/// Tells whether several threads use the store. A referral takes a twentieth longer than a plain
/// look-up, so a thread that is alone does without.
#[derive(Default)]
pub(super) struct Callers {
    last: Option<usize>,
    shared_lookups: u32,
    has_called: bool,
}

impl Callers {
    pub(super) fn note(&mut self) {
        self.has_called = true;
        let thread = THREAD_NUMBER.with(|number| *number);
        if self.last.replace(thread).is_some_and(|last| last != thread) {
            self.shared_lookups = SHARED_LOOKUPS;
        }
    }

    /// Whether any thread has called since this was last asked.
    pub(super) fn take_has_called(&mut self) -> bool {
        std::mem::take(&mut self.has_called)
    }

    fn is_lookup_shared(&mut self) -> bool {
        self.shared_lookups = self.shared_lookups.saturating_sub(1);
        self.shared_lookups > 0
    }
}

/// The instances that search blocks. Each is started when it is first needed.
#[derive(Default)]
pub(super) struct Searchers {
    instances: [Mutex<Option<Instance>>; SEARCHERS],
    /// Set once the store is closed or one of them has failed. Look-ups then do without.
    stopped: AtomicBool,
}

pub(super) fn get<'a>(
    lock: impl Fn() -> Result<Locked<'a>>,
    target: Target<'_>,
    key: &str,
) -> Result<Option<Entry>> {
    let mut may_refer = true;
    loop {
        let mut engine = lock()?;
        let shared = engine.shared;
        may_refer &= engine.callers.is_lookup_shared() && !shared.searchers.stopped.load(Relaxed);
        let reply = engine.call(&Request::Get(target, key, may_refer), &[])?;
        let (block, payload): (Option<Unread<'_>>, _) = control::decode(&reply)?;
        let Some(block) = block else {
            drop(engine);
            return page::answer(payload);
        };
        // A merge may remove the file at any time now, but it stays readable while it is open.
        let file = engine.instance.as_ref().and_then(|instance| instance.open_file(block.path));
        drop(engine);
        if let Some(page) = file.and_then(|file| shared.follow(&file, &block, payload)) {
            return page::answer(&page);
        }
        may_refer = false;
    }
}

impl Shared {
    /// Gives `None` after a failed read too: the serving instance will meet that, and report it.
    fn follow(&self, file: &Node, block: &Unread<'_>, referral: &[u8]) -> Option<Vec<u8>> {
        let mut payload = referral.to_vec();
        let read = || file.read_onto(&mut payload, block.offset, block.length);
        self.env.disk_call(DiskCall::Read, block.path, read).ok()?.ok()?;
        let page = self.searchers.search(&payload, &self.env).inspect_err(|error| {
            tracing::warn!("threads will take turns to read from now on: {error}");
            self.searchers.stop();
        });
        page.ok().filter(|page| !page.is_empty())
    }
}

impl Searchers {
    fn search(&self, payload: &[u8], env: &Env) -> Result<Vec<u8>> {
        // A thread keeps to one searcher, whose memory then stays in that core's cache.
        let (own, all) = (THREAD_NUMBER.with(|number| *number), &self.instances);
        let free = (0..SEARCHERS).find_map(|turn| all[(own + turn) % SEARCHERS].try_lock());
        let mut slot = free.unwrap_or_else(|| all[own % SEARCHERS].lock());
        let searcher = match &mut *slot {
            Some(searcher) => searcher,
            None if self.stopped.load(Relaxed) => return Ok(Vec::new()),
            None => slot.insert(Instance::new(Vec::new(), env)?),
        };
        searcher.call(&Request::Referral, payload)?
    }

    pub(super) fn stop(&self) {
        self.stopped.store(true, Relaxed);
        self.instances.iter().for_each(|searcher| *searcher.lock() = None);
    }
}
