//! The keys that `u64` cursors stand for. They belong to the store and not to a plugin's instance,
//! since an HTTP handler hands its cursor to a client, and another instance gets it back.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::Mutex;

const LIFETIME: Duration = Duration::from_secs(3600);
const CAPACITY: usize = 2048;
/// So that a cursor survives being a number in JSON.
const CURSOR_BITS: u32 = f64::MANTISSA_DIGITS;

/// Oldest first.
#[derive(Default)]
pub(crate) struct Bookmarks(Mutex<VecDeque<Bookmark>>);

struct Bookmark {
    cursor: u64,
    bucket: String,
    key: String,
    given: Instant,
}

impl Bookmarks {
    /// Returns a cursor that stands for `key` in `bucket`.
    pub(crate) fn place(&self, bucket: &str, key: String, now: Instant) -> Result<u64> {
        let mut marks = self.0.lock();
        marks.retain(|mark| mark.is_live(now));
        let same = marks.iter().position(|mark| mark.bucket == bucket && mark.key == key);
        let cursor = match same.and_then(|index| marks.remove(index)) {
            Some(mark) => mark.cursor,
            None => new_cursor()?,
        };
        if marks.len() >= CAPACITY
            && let Some(index) = most_expendable(&marks)
        {
            marks.remove(index);
        }
        marks.push_back(Bookmark { cursor, bucket: bucket.to_owned(), key, given: now });
        debug_assert!(marks.len() <= CAPACITY);
        Ok(cursor)
    }

    pub(crate) fn find(&self, bucket: &str, cursor: u64, now: Instant) -> Result<String> {
        let marks = self.0.lock();
        let found = marks.iter().rfind(|mark| mark.cursor == cursor && mark.bucket == bucket);
        found.filter(|mark| mark.is_live(now)).map(|mark| mark.key.clone()).ok_or_else(|| {
            ErrorCode::Closed.because(format!(
                "the cursor {cursor} has expired or is not from this bucket; list from the start"
            ))
        })
    }
}

impl Bookmark {
    fn is_live(&self, now: Instant) -> bool {
        now.duration_since(self.given) < LIFETIME
    }
}

/// Random, so that one from before a restart is refused instead of skipping keys. It is never 0,
/// which plugins pass for the first page.
fn new_cursor() -> Result<u64> {
    let random = getrandom::u64()
        .map_err(|error| ErrorCode::Other.because(format!("cannot make a cursor: {error}")))?;
    Ok((random >> (u64::BITS - CURSOR_BITS)).max(1))
}

/// The oldest of the bucket that has the most, so that no plugin can push out those of another.
fn most_expendable(marks: &VecDeque<Bookmark>) -> Option<usize> {
    let mut counts = HashMap::<&str, usize>::new();
    for mark in marks {
        *counts.entry(&mark.bucket).or_default() += 1;
    }
    let most = counts.values().max()?;
    marks.iter().position(|mark| counts.get(mark.bucket.as_str()) == Some(most))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cursor_lasts_an_hour_from_when_it_was_last_given_out() {
        let marks = Bookmarks::default();
        let start = Instant::now();
        let cursor = marks.place("a", "key".into(), start).unwrap();
        assert!(marks.find("a", cursor, start + LIFETIME).is_err());
        assert_eq!(marks.place("a", "key".into(), start + LIFETIME / 2), Ok(cursor));
        assert_eq!(marks.find("a", cursor, start + LIFETIME), Ok("key".into()));
    }

    #[test]
    fn busy_bucket_pushes_out_only_its_own_cursors() {
        let marks = Bookmarks::default();
        let now = Instant::now();
        let quiet = marks.place("quiet", "key".into(), now).unwrap();
        let place = |key: usize| marks.place("busy", key.to_string(), now).unwrap();
        let busy: Vec<_> = (0..CAPACITY).map(place).collect();
        assert!(marks.find("quiet", quiet, now).is_ok());
        assert!(marks.find("busy", busy[0], now).is_err());
        assert!(marks.find("busy", busy[1], now).is_ok());
    }
}
