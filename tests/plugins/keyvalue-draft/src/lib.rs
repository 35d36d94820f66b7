//! Uses `wasi:keyvalue@0.2.0-draft`, as wasmtime publishes it.

#[path = "../../keyvalue.rs"]
mod keyvalue;
#[path = "../../scripted.rs"]
mod scripted;

use keyvalue::command;
use wasi::keyvalue::store::{Bucket, Error, KeyResponse};

wit_bindgen::generate!({ path: env!("DRAFT_WIT"), world: "imports" });

fn list_keys(bucket: &Bucket, cursor: Option<&str>) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor.map(|cursor| cursor.parse().unwrap()))
}

fn describe(answer: Option<(String, Vec<u8>)>) -> String {
    answer.map_or("absent".into(), |(key, value)| format!("{key}={}", value.escape_ascii()))
}
