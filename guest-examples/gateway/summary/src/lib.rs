//! Sums up each day of the bucket `readings` in the bucket `summaries`.
//!
//! A day has four keys there: `YYYY/MM/DD/low`, `/mean` and `/high` are floats, and `/count` is an
//! integer. Only what has changed is written. A day's summary outlives its readings.

use std::collections::BTreeMap;
use std::io::Write;

use ferrokv::kv::kv_store::{self, Bucket, Change, Error, Expiry, KeyRange, Order, Put, Value};
use wasip2::cli::stderr;

wit_bindgen::generate!({ path: "../../../wit/kv", world: "plugin" });

const PAGE: u32 = 1000;
/// Each commit costs one sync, and holds whole days.
const DAYS_PER_COMMIT: usize = 200;

struct Day {
    low: f64,
    high: f64,
    sum: f64,
    count: i64,
}

impl Day {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, sum: 0.0, count: 0 };

    fn add(&mut self, value: f64) {
        self.low = self.low.min(value);
        self.high = self.high.max(value);
        self.sum += value;
        self.count += 1;
    }

    fn entries(&self, date: &str) -> [(String, Value); 4] {
        [
            (format!("{date}/low"), Value::Float(self.low)),
            (format!("{date}/mean"), Value::Float(self.sum / self.count as f64)),
            (format!("{date}/high"), Value::Float(self.high)),
            (format!("{date}/count"), Value::Integer(self.count)),
        ]
    }
}

fn run() -> Result<(), Error> {
    let days = Vec::from_iter(read_days(&kv_store::open("readings")?)?);
    let summaries = kv_store::open("summaries")?;
    days.chunks(DAYS_PER_COMMIT).try_for_each(|days| store(&summaries, days))
}

/// The cursor shows the readings as they were at one instant, whatever the logger adds meanwhile.
fn read_days(readings: &Bucket) -> Result<BTreeMap<String, Day>, Error> {
    let everything = KeyRange { prefix: None, start: None, end: None };
    let cursor = readings.scan(&everything, Order::Ascending)?;
    let mut days = BTreeMap::new();
    while let Some(page) = Some(cursor.next(PAGE)?).filter(|page| !page.is_empty()) {
        for entry in page {
            if let (Some((date, _)), Value::Float(value)) = (entry.key.split_once(' '), entry.value)
                && value.is_finite()
            {
                days.entry(date.to_owned()).or_insert(Day::EMPTY).add(value);
            }
        }
    }
    Ok(days)
}

fn store(summaries: &Bucket, days: &[(String, Day)]) -> Result<(), Error> {
    let (keys, values): (Vec<_>, Vec<_>) =
        days.iter().flat_map(|(date, day)| day.entries(date)).unzip();
    let stored = summaries.get_many(&keys)?;
    let mut changes = Vec::new();
    for ((key, value), stored) in keys.into_iter().zip(values).zip(stored) {
        let is_unchanged = match (&value, stored) {
            (Value::Float(new), Some(Value::Float(old))) => *new == old,
            (Value::Integer(new), Some(Value::Integer(old))) => *new == old,
            _ => false,
        };
        if !is_unchanged {
            changes.push(Change::Set(Put { key, value, expiry: Expiry::Never }));
        }
    }
    if !changes.is_empty() {
        summaries.apply(&changes, &[])?;
    }
    Ok(())
}

struct Summary;
wasip2::cli::command::export!(Summary);

impl wasip2::exports::cli::run::Guest for Summary {
    fn run() -> Result<(), ()> {
        run().map_err(|error| {
            stderr::get_stderr().write_all(format!("{}\n", error.message).as_bytes()).ok();
        })
    }
}
