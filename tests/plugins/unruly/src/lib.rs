//! Reaches for what a plugin must not have, and says what it got.

#[path = "../../scripted.rs"]
mod scripted;

use ferrokv::kv::kv_store::{self, KeyRangeParam, Order};
use ferrokv::kv::watch;
use scripted::Reply;
use wasip2::filesystem::preopens;

wit_bindgen::generate!({
    path: "../../../wit/kv",
    world: "plugin",
    ownership: Borrowing { duplicate_if_necessary: true },
});

fn command(words: &[&str]) -> Reply {
    let bucket = kv_store::open("default")?;
    match *words {
        // Every call of `wasi:filesystem` takes a descriptor, and this is the only source of one.
        ["directories"] => Ok(vec![preopens::get_directories().len().to_string()]),
        ["increment"] => Ok(vec![bucket.increment("count", 1)?.to_string()]),
        ["wait"] => {
            let all = KeyRangeParam { prefix: None, start: None, end: None };
            Ok(vec![watch::subscribe(&bucket, all)?.next(u64::MAX)?.len().to_string()])
        }
        ["repeat", size, times] => {
            let key = "k".repeat(size.parse()?);
            Ok(vec![bucket.get_many(&vec![key.as_str(); times.parse()?])?.len().to_string()])
        }
        ["leak-cursors", size] => {
            let bound = "k".repeat(size.parse()?);
            let range = KeyRangeParam { prefix: None, start: Some(&bound), end: None };
            loop {
                std::mem::forget(bucket.scan(range.clone(), Order::Ascending)?);
            }
        }
        ["leak-snapshots"] => loop {
            std::mem::forget(kv_store::take_snapshot()?);
        },
        _ => panic!("no such command"),
    }
}
