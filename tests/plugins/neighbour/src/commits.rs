//! The time that a commit takes to reach a watcher in another plugin.
//!
//! Both read the wall clock, since each instance's monotonic clock has a zero of its own.

use anyhow::{Context, Result, bail, ensure};
use wasip2::clocks::{monotonic_clock, wall_clock};

use crate::ferrokv::kv::kv_store::{Bucket, KeyRange, Value};
use crate::ferrokv::kv::watch::{self, Update, Watcher};
use crate::output::say;

const KEY: &str = "times";
/// Long enough for the watcher to go back to sleep.
const PAUSE_NS: u64 = 500_000;
const PATIENCE_MS: u64 = 60_000;

/// What a commit carries. It cannot know when it will return, so the next one tells.
struct Times {
    called_ns: u64,
    previous_returned_ns: u64,
}

/// Makes one commit more than `count`, to tell when the last of those returned.
pub fn send(bucket: &Bucket, count: usize) -> Result<()> {
    let mut returned_ns = 0;
    for _ in 0..=count {
        bucket.set(KEY, &Value::Text(format!("{} {returned_ns}", now_ns())))?;
        returned_ns = now_ns();
        monotonic_clock::subscribe_duration(PAUSE_NS).block();
    }
    Ok(())
}

pub fn subscribe(bucket: &Bucket) -> Result<Watcher> {
    Ok(watch::subscribe(bucket, &KeyRange { prefix: Some(KEY.into()), start: None, end: None })?)
}

/// Says the median, the 99th percentile and the longest of the delays, in nanoseconds.
pub fn receive(watcher: &Watcher, count: usize) -> Result<()> {
    let mut heard = Vec::with_capacity(count + 1);
    while heard.len() <= count {
        let events = watcher.next(PATIENCE_MS)?;
        let heard_ns = now_ns();
        ensure!(!events.is_empty(), "only {} commits were heard of", heard.len());
        for update in events.iter().flat_map(|event| &event.updates) {
            heard.push((heard_ns, Times::of(update)?));
        }
    }
    let (mut from_call, mut from_return) = (Vec::new(), Vec::new());
    for ((heard_ns, own), (_, next)) in heard.iter().zip(&heard[1..]) {
        from_call.push(heard_ns.saturating_sub(own.called_ns));
        // The event can come before the commit has returned.
        from_return.push(heard_ns.saturating_sub(next.previous_returned_ns));
    }
    for (name, mut delays) in [("from-call", from_call), ("from-return", from_return)] {
        delays.sort_unstable();
        let [median, p99, worst] =
            [50, 99, 100].map(|percent| delays[(delays.len() * percent).div_ceil(100) - 1]);
        say(&format!("{name}: {median} {p99} {worst}"))?;
    }
    Ok(())
}

impl Times {
    fn of(update: &Update) -> Result<Self> {
        let Update::Stored(entry) = update else { bail!("the key {KEY} was deleted") };
        let Value::Text(text) = &entry.value else { bail!("a value has the wrong type") };
        let (called, returned) = text.split_once(' ').context("a time is missing")?;
        Ok(Self { called_ns: called.parse()?, previous_returned_ns: returned.parse()? })
    }
}

fn now_ns() -> u64 {
    let now = wall_clock::now();
    now.seconds * 1_000_000_000 + u64::from(now.nanoseconds)
}
