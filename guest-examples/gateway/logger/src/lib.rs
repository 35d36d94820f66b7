//! Follows a file of `YYYY/MM/DD HH:MM,value` lines, and stores each in the bucket `readings`.
//!
//! A reading's time is its key. So the logger may start over at any moment: it finds what it has
//! stored before, and writes only the rest.

mod tail;

use std::collections::BTreeMap;
use std::error::Error;
use std::io::Write;

use ferrokv::kv::kv_store::{self, Bucket, Change, Expiry, Put, Value};
use tail::Tail;
use wasip2::cli::{environment, stderr};
use wasip2::clocks::monotonic_clock;

wit_bindgen::generate!({ path: "../../../wit/kv", world: "plugin" });

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// How long it waits at the end of the file before it looks for more.
const PAUSE_NS: u64 = 500_000_000;
/// A `0` stands for any digit.
const TIME_PATTERN: &str = "0000/00/00 00:00";

fn run() -> Result<()> {
    let path = environment::get_arguments().into_iter().nth(1).ok_or("name the file to follow")?;
    let mut tail = Tail::new(&path)?;
    let bucket = kv_store::open("readings")?;
    loop {
        let Some(lines) = tail.read()? else {
            monotonic_clock::subscribe_duration(PAUSE_NS).block();
            continue;
        };
        let mut readings = BTreeMap::new();
        for line in lines {
            let text = line.text.trim_start_matches('\u{feff}').trim();
            let is_header = line.number == 1 && !text.starts_with(char::is_numeric);
            match parse(text) {
                Some((time, value)) => drop(readings.insert(time.to_owned(), value)),
                None if is_header || text.is_empty() || !line.is_whole => {}
                // Nobody is watching, so one bad line must not end the logging.
                None => complain(&format!("line {} of {path} is not a reading", line.number)),
            }
        }
        store(&bucket, readings)?;
    }
}

fn parse(line: &str) -> Option<(&str, f64)> {
    let (time, value) = line.split_once(',')?;
    let fits = |(found, wanted): (u8, u8)| match wanted {
        b'0' => found.is_ascii_digit(),
        _ => found == wanted,
    };
    let is_time =
        time.len() == TIME_PATTERN.len() && time.bytes().zip(TIME_PATTERN.bytes()).all(fits);
    let value = value.trim().parse().ok().filter(|value: &f64| value.is_finite())?;
    is_time.then_some((time, value))
}

/// Writes the readings that the bucket lacks, with one sync.
fn store(bucket: &Bucket, readings: BTreeMap<String, f64>) -> Result<()> {
    let stored = bucket.get_many(&Vec::from_iter(readings.keys().cloned()))?;
    let mut changes = Vec::new();
    for ((key, value), stored) in readings.into_iter().zip(stored) {
        if !matches!(stored, Some(Value::Float(stored)) if stored == value) {
            let value = Value::Float(value);
            changes.push(Change::Set(Put { key, value, expiry: Expiry::Never }));
        }
    }
    if !changes.is_empty() {
        bucket.apply(&changes, &[])?;
    }
    Ok(())
}

fn complain(message: &str) {
    stderr::get_stderr().write_all(format!("{message}\n").as_bytes()).ok();
}

struct Logger;
wasip2::cli::command::export!(Logger);

impl wasip2::exports::cli::run::Guest for Logger {
    fn run() -> std::result::Result<(), ()> {
        run().map_err(|error| match error.downcast::<kv_store::Error>() {
            Ok(error) => complain(&error.message),
            Err(error) => complain(&error.to_string()),
        })
    }
}
