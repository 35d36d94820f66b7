//! The queues between commits and watchers. A writer only ever adds to them; it never waits.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use ferrokv_protocol::control::{Event, Request, Update, event};
use ferrokv_protocol::range::Bounds;
use ferrokv_protocol::{ErrorCode, Result, value};
use parking_lot::{Condvar, Mutex};

use super::Local;
use super::shared::Life;
use crate::backend::WatchStream;

/// A watcher with more bytes than this waiting is ended by the next event.
const QUEUE_SIZE: usize = 8 << 20;
/// The bytes that may wait for all watchers together. The ones furthest behind are ended first.
const TOTAL_SIZE: usize = 128 << 20;
const BEHIND: &str = "the watcher fell too far behind";

#[derive(Default)]
pub(super) struct Watchers(Mutex<Queues>);

#[derive(Default)]
struct Queues {
    by_bucket: HashMap<String, BTreeMap<u64, Queue>>,
    next_id: u64,
    size: usize,
}

struct Queue {
    bounds: Bounds,
    /// The latest commit before the watcher started.
    after: u64,
    events: Vec<Event>,
    size: usize,
    /// Why no more events will come.
    ended: Option<&'static str>,
    ready: Arc<Condvar>,
}

impl Watchers {
    pub(super) fn publish(&self, events: &[(String, Event)]) {
        if events.is_empty() {
            return;
        }
        let Queues { by_bucket, size, .. } = &mut *self.0.lock();
        for (bucket, event) in events {
            for queue in by_bucket.get_mut(bucket).into_iter().flat_map(BTreeMap::values_mut) {
                *size -= queue.size;
                queue.offer(event);
                if *size + queue.size > 2 * TOTAL_SIZE {
                    queue.give_up();
                }
                *size += queue.size;
            }
        }
        while *size > TOTAL_SIZE {
            let queues = by_bucket.values_mut().flat_map(BTreeMap::values_mut);
            let Some(longest) = queues.max_by_key(|queue| queue.size) else { break };
            *size -= longest.size;
            longest.give_up();
        }
    }

    pub(super) fn end_all(&self, reason: &'static str) {
        for queue in self.0.lock().by_bucket.values_mut().flat_map(BTreeMap::values_mut) {
            queue.ended.get_or_insert(reason);
            queue.ready.notify_all();
        }
    }
}

impl Queue {
    fn offer(&mut self, commit: &Event) {
        if self.ended.is_some() || commit.version <= self.after {
            return;
        }
        let updates: Vec<_> =
            commit.updates.iter().filter_map(|update| self.narrow(update)).collect();
        if updates.is_empty() {
            return;
        }
        if self.size > QUEUE_SIZE {
            return self.give_up();
        }
        self.size += updates.iter().map(size_of_update).sum::<usize>();
        self.events.push(event(commit.version, updates));
        self.ready.notify_all();
    }

    /// The part of `update` that lies in the watched range.
    fn narrow(&self, update: &Update) -> Option<Update> {
        match update {
            Update::Stored(entry) => self.bounds.contains(&entry.key).then(|| update.clone()),
            Update::Deleted(key) => self.bounds.contains(key).then(|| update.clone()),
            Update::DeletedRange(range) => {
                let shared = Bounds::reduce(range).intersect(&self.bounds);
                (!shared.is_empty()).then(|| Update::DeletedRange(shared.to_range()))
            }
            _ => Some(update.clone()),
        }
    }

    fn give_up(&mut self) {
        self.events = Vec::new();
        self.size = 0;
        self.ended = Some(BEHIND);
        self.ready.notify_all();
    }
}

fn size_of_update(update: &Update) -> usize {
    let contents = match update {
        Update::Stored(entry) => entry.key.len() + value::size(&entry.value),
        Update::Deleted(key) => key.len(),
        Update::DeletedRange(range) => {
            [&range.prefix, &range.start, &range.end].into_iter().flatten().map(String::len).sum()
        }
        _ => 0,
    };
    size_of::<Update>() + contents
}

pub(super) struct Subscription {
    local: Arc<Local>,
    bucket: String,
    id: u64,
    life: Life,
    ready: Arc<Condvar>,
}

impl Subscription {
    pub(super) fn start(local: Arc<Local>, bucket: &str, bounds: Bounds) -> Result<Self> {
        // Events are published under the engine's lock, so none can slip in between.
        let mut engine = local.shared.lock()?;
        let after = engine.ask(&Request::Watch(bucket, true))?;
        let ready = Arc::new(Condvar::new());
        let queue =
            Queue { bounds, after, events: Vec::new(), size: 0, ended: None, ready: ready.clone() };
        let mut queues = local.shared.watchers.0.lock();
        queues.next_id += 1;
        let (id, life) = (queues.next_id, engine.life());
        queues.by_bucket.entry(bucket.to_owned()).or_default().insert(id, queue);
        drop((queues, engine));
        Ok(Self { local, bucket: bucket.to_owned(), id, life, ready })
    }
}

impl WatchStream for Subscription {
    fn next(&mut self, timeout: Duration) -> Result<Vec<Event>> {
        let mut queues = self.local.shared.watchers.0.lock();
        let quiet = |queues: &mut Queues| {
            self.queue(queues).is_some_and(|queue| queue.events.is_empty() && queue.ended.is_none())
        };
        self.ready.wait_while_for(&mut queues, quiet, timeout);
        let queue = self.queue(&mut queues).ok_or_else(|| ErrorCode::Closed.because(BEHIND))?;
        if let (Some(reason), []) = (queue.ended, queue.events.as_slice()) {
            return Err(ErrorCode::Closed.because(reason));
        }
        let (events, size) = (std::mem::take(&mut queue.events), std::mem::take(&mut queue.size));
        queues.size -= size;
        Ok(events)
    }
}

impl Subscription {
    fn queue<'a>(&self, queues: &'a mut Queues) -> Option<&'a mut Queue> {
        queues.by_bucket.get_mut(&self.bucket)?.get_mut(&self.id)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        // Either error means that the instance is gone, and its count of watchers with it.
        if let Ok(mut engine) = self.local.shared.lock_in(self.life) {
            drop(engine.call(&Request::Watch(&self.bucket, false), &[]));
        }
        let Queues { by_bucket, size, .. } = &mut *self.local.shared.watchers.0.lock();
        if let Some(queues) = by_bucket.get_mut(&self.bucket) {
            *size -= queues.remove(&self.id).map_or(0, |queue| queue.size);
            if queues.is_empty() {
                by_bucket.remove(&self.bucket);
            }
        }
    }
}
