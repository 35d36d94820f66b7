//! What was written to each store in `tests/fixtures`. Those stay as they are, and so must this.

use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use ferrokv::{ManualClock, Options, Secret, Value};

/// The first is in the default partition, and the second in the partition `cold`.
pub const BUCKETS: [&str; 2] = ["hot", "cold/é"];
/// Each store holds the commits from version 1 up to this one.
pub const LAST: u64 = 4;
/// The backup holds those up to this one, and its archive the rest.
pub const BACKED_UP: u64 = 2;
/// When they were written, in 2030.
pub const WRITTEN_MS: u64 = 1_900_000_000_000;

const KEYS: Range<u64> = 0..400;

/// One step of a commit.
pub enum Change {
    /// Stores a value, which may expire at a time.
    Set(String, Value, Option<u64>),
    /// Deletes a key.
    Delete(String),
    /// Deletes the keys with a prefix.
    Erase(String),
}

/// The key of those that have one.
pub fn key() -> Secret {
    Secret::key(*b"the key of the fixtures, 32 long")
}

/// The password of the one that has one.
pub fn password() -> Secret {
    Secret::password("the password of the fixtures")
}

/// Options with a clock that stands still at `now_ms`, and no work in the background.
pub fn options_at(now_ms: u64) -> Options {
    let now = UNIX_EPOCH + Duration::from_millis(now_ms);
    Options::new().background(false).clock(ManualClock::new(now))
}

/// What the commit `version` does to `bucket`.
pub fn changes(version: u64, bucket: &str) -> Vec<Change> {
    let stride = [1, 3, 9, 13, 17][version as usize - 1];
    let change = |number: u64| {
        let (key, mixed) = (format!("key/{number:03}"), number + version);
        if version > 1 && mixed.is_multiple_of(11) {
            return Change::Delete(key);
        }
        let lifetime_ms = [(7, 1_000), (8, 86_400_000)].into_iter().find(|it| it.0 == mixed % 19);
        let expiry = lifetime_ms.map(|(_, lifetime_ms)| WRITTEN_MS + lifetime_ms);
        Change::Set(key, value(mixed, bucket), expiry)
    };
    let erase = (version > 1).then(|| Change::Erase(format!("key/3{version}")));
    KEYS.step_by(stride).map(change).chain(erase).collect()
}

fn value(number: u64, bucket: &str) -> Value {
    let noise = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let text = format!("{bucket} says {noise:x}, and nothing else. ");
    match number % 5 {
        _ if number.is_multiple_of(47) => Value::Text(text.repeat(30)),
        0 => Value::Integer(noise.cast_signed()),
        1 => Value::Float(number as f64 / -7.0),
        2 => Value::Text(text),
        3 => Value::Boolean(number.is_multiple_of(2)),
        _ => Value::Bytes(noise.to_le_bytes().repeat(number as usize % 4)),
    }
}
