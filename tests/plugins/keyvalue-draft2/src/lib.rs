//! Uses `wasi:keyvalue@0.2.0-draft2`, as Spin publishes it.

#[path = "../../keyvalue.rs"]
mod keyvalue;
#[path = "../../scripted.rs"]
mod scripted;

use std::sync::Mutex;

use scripted::{Reply, shown};
use wasi::keyvalue::atomics::{self, Cas, CasError};
use wasi::keyvalue::store::{self, Bucket, Error, KeyResponse};

wit_bindgen::generate!({
    path: env!("SPIN_WIT"),
    world: "wasi:keyvalue/imports@0.2.0-draft2",
    generate_all,
});

/// The swaps that are under way. `swap` takes the latest.
static SWAPS: Mutex<Vec<Cas>> = Mutex::new(Vec::new());

fn command(words: &[&str]) -> Reply {
    let mut swaps = SWAPS.lock().unwrap();
    let (outcome, cas) = match *words {
        ["cas", bucket, key] => ("read", Cas::new(&store::open(bucket)?, key)?),
        ["swap", value] => match atomics::swap(swaps.pop().unwrap(), value.as_bytes()) {
            Ok(()) => return Ok(vec!["swapped".into()]),
            Err(CasError::CasFailed(cas)) => ("failed", cas),
            Err(CasError::StoreError(error)) => return Err(error.into()),
        },
        _ => return keyvalue::command(words),
    };
    let current = shown(cas.current()?);
    swaps.push(cas);
    Ok(vec![outcome.into(), current])
}

fn list_keys(bucket: &Bucket, cursor: Option<&str>) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor)
}

fn describe((key, value): (String, Option<Vec<u8>>)) -> String {
    format!("{key}={}", shown(value))
}
