//! What each part does. One that does not end by itself says so once it is under way.

use std::hint::black_box;

use anyhow::{Result, bail, ensure};
use wasip2::clocks::monotonic_clock;
use wasip2::random::insecure::get_insecure_random_u64;

use crate::commits;
use crate::ferrokv::kv::kv_store::{self, Bucket, Change, Expiry, KeyRange, Order, Put, Value};
use crate::ferrokv::kv::watch;
use crate::output::say;

const BUCKET: &str = "neighbours";
const UNDER_WAY: &str = "under way";
/// Writes choose among this many keys, so that the store stops growing.
const KEYS: u64 = 20_000;
const VALUE_SIZE: usize = 100;
const ALL: KeyRange = KeyRange { prefix: None, start: None, end: None };

pub fn play(words: &[&str]) -> Result<()> {
    let bucket = kv_store::open(BUCKET)?;
    match *words {
        ["read"] => drop(bucket.get(&any_key())?),
        ["write", keys] => write(&bucket, keys.parse()?)?,
        ["write-flat-out", keys] => {
            say(UNDER_WAY)?;
            loop {
                write(&bucket, keys.parse()?)?;
            }
        }
        ["idle"] => {
            let key = any_key();
            bucket.set(&key, &Value::Boolean(true))?;
            ensure!(bucket.get(&key)?.is_some(), "the key {key} is missing");
            say(UNDER_WAY)?;
            monotonic_clock::subscribe_duration(u64::MAX).block();
        }
        ["spin"] => {
            say(UNDER_WAY)?;
            loop {
                std::hint::spin_loop();
            }
        }
        ["follow"] => {
            let watcher = watch::subscribe(&bucket, &ALL)?;
            say(UNDER_WAY)?;
            loop {
                watcher.next(u64::MAX)?;
            }
        }
        ["trap"] => {
            leave_handles_open(&bucket)?;
            std::process::abort();
        }
        ["allocate"] => {
            leave_handles_open(&bucket)?;
            loop {
                std::mem::forget(black_box(vec![1_u8; 1 << 20]));
            }
        }
        ["flood", lines] => {
            for line in 0..lines.parse()? {
                say(&format!("{line:0200}"))?;
            }
        }
        ["send", count] => commits::send(&bucket, count.parse()?)?,
        ["receive", count] => {
            let watcher = commits::subscribe(&bucket)?;
            say(UNDER_WAY)?;
            commits::receive(&watcher, count.parse()?)?;
        }
        _ => bail!("there is no part {words:?}"),
    }
    Ok(())
}

fn any_key() -> String {
    format!("{:016}", get_insecure_random_u64() % KEYS)
}

/// Makes one commit.
fn write(bucket: &Bucket, keys: usize) -> Result<()> {
    let first = get_insecure_random_u64() % KEYS;
    let change = |index: u64| {
        let key = format!("{:016}", index % KEYS);
        Change::Set(Put { key, value: Value::Bytes(vec![1; VALUE_SIZE]), expiry: Expiry::Never })
    };
    bucket.apply(&(first..).take(keys).map(change).collect::<Vec<_>>(), &[])?;
    Ok(())
}

/// One of each kind, for the host to clear away when the instance ends.
fn leave_handles_open(bucket: &Bucket) -> Result<()> {
    let transaction = kv_store::begin()?;
    write(&transaction.open(BUCKET)?, 10)?;
    let cursor = bucket.scan(&ALL, Order::Ascending)?;
    cursor.next(10)?;
    let watcher = watch::subscribe(bucket, &ALL)?;
    std::mem::forget((transaction, cursor, watcher, kv_store::take_snapshot()?));
    Ok(())
}
