//! The instances that search blocks outside the writer's lock. They have no directory.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ferrokv_protocol::Result;
use ferrokv_protocol::control::block_reader::SearchBlock;
use parking_lot::Mutex;

use super::callers::thread_number;
use crate::base::Env;
use crate::runtime::Instance;

/// More would only wait for the writer.
const READERS: usize = 4;

/// Each is started when it is first needed.
#[derive(Default)]
pub(super) struct BlockReaders {
    instances: [Mutex<Option<Instance>>; READERS],
    /// Set once the store is closed or one of them has failed. Look-ups then do without.
    stopped: AtomicBool,
}

impl BlockReaders {
    pub(super) fn are_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// A page of one answer, unless only the writer can give it.
    pub(super) fn search(&self, search: SearchBlock<'_>, env: &Env) -> Option<Vec<u8>> {
        self.try_search(search, env).unwrap_or_else(|error| {
            tracing::warn!("threads will take turns to read from now on: {error}");
            self.stop();
            None
        })
    }

    fn try_search(&self, search: SearchBlock<'_>, env: &Env) -> Result<Option<Vec<u8>>> {
        // A thread keeps to one reader, whose memory then stays in that core's cache.
        let (own, all) = (thread_number(), &self.instances);
        let free = (0..READERS).find_map(|turn| all[(own + turn) % READERS].try_lock());
        let mut slot = free.unwrap_or_else(|| all[own % READERS].lock());
        let reader = match &mut *slot {
            Some(reader) => reader,
            None if self.are_stopped() => return Ok(None),
            None => slot.insert(Instance::new(Vec::new(), env)?),
        };
        Ok(reader.ask(search)?.0)
    }

    pub(super) fn stop(&self) {
        self.stopped.store(true, Relaxed);
        self.instances.iter().for_each(|reader| *reader.lock() = None);
    }
}
