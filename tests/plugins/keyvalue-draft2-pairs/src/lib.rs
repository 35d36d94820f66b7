//! Uses `wasi:keyvalue@0.2.0-draft2`, in the copy whose `get-many` gives optional pairs.

#[path = "../../keyvalue.rs"]
mod keyvalue;
#[path = "../../scripted.rs"]
mod scripted;

use keyvalue::command;
use wasi::keyvalue::store::{Bucket, Error, KeyResponse};

wit_bindgen::generate!({ path: env!("PAIRS_WIT"), world: "imports" });

fn list_keys(bucket: &Bucket, cursor: Option<&str>) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor)
}

fn describe(answer: Option<(String, Vec<u8>)>) -> String {
    answer.map_or("absent".into(), |(key, value)| format!("{key}={}", value.escape_ascii()))
}
