//! Ranges of keys.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::limits;

/// The direction of a scan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Order {
    /// From the smallest key to the largest, by their UTF-8 bytes.
    #[default]
    Ascending,
    /// From the largest key to the smallest.
    Descending,
}

/// The keys that meet every bound given. With none given, the whole bucket.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeyRange {
    /// What every key starts with.
    pub prefix: Option<String>,
    /// The lower bound, inclusive.
    pub start: Option<String>,
    /// The upper bound, exclusive.
    pub end: Option<String>,
}

impl KeyRange {
    /// Every key.
    pub fn all() -> Self {
        Self::default()
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: impl Into<String>) -> Self {
        Self { prefix: Some(prefix.into()), ..Self::default() }
    }

    /// Leaves out the keys below `start`.
    #[must_use]
    pub fn start(self, start: impl Into<String>) -> Self {
        Self { start: Some(start.into()), ..self }
    }

    /// Leaves out `end` and the keys above it.
    #[must_use]
    pub fn end(self, end: impl Into<String>) -> Self {
        Self { end: Some(end.into()), ..self }
    }
}

/// Builds a range from bounds that may each be missing.
pub fn from_parts(prefix: Option<String>, start: Option<String>, end: Option<String>) -> KeyRange {
    KeyRange { prefix, start, end }
}

/// A [`KeyRange`] reduced to one interval.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bounds {
    /// Inclusive.
    pub start: String,
    /// Exclusive; `None` runs to the end of the bucket.
    pub end: Option<String>,
}

impl Bounds {
    /// Reduces `range`, refusing a bound that is longer than a key can be.
    pub fn of(range: &KeyRange) -> Result<Self> {
        // One byte more, so that `key + "\0"` can resume a scan after the longest key.
        for bound in [&range.start, &range.end].into_iter().flatten() {
            limits::check_key(bound.strip_suffix('\0').unwrap_or(bound))?;
        }
        limits::check_key(range.prefix.as_deref().unwrap_or_default())?;
        Ok(Self::reduce(range))
    }

    /// Reduces a range that has passed the limits before.
    pub fn reduce(range: &KeyRange) -> Self {
        let prefix = range.prefix.as_deref().unwrap_or_default();
        Self {
            start: prefix.max(range.start.as_deref().unwrap_or_default()).to_owned(),
            end: [after_prefix(prefix), range.end.clone()].into_iter().flatten().min(),
        }
    }

    /// Whether no key lies inside.
    pub fn is_empty(&self) -> bool {
        self.end.as_ref().is_some_and(|end| *end <= self.start)
    }

    /// Whether `key` lies inside.
    pub fn contains(&self, key: &str) -> bool {
        *self.start <= *key && self.end.as_deref().is_none_or(|end| key < end)
    }

    /// The keys that lie inside both.
    #[must_use]
    pub fn intersect(&self, other: &Self) -> Self {
        Self {
            start: (&self.start).max(&other.start).clone(),
            end: [&self.end, &other.end].into_iter().flatten().min().cloned(),
        }
    }

    /// The simplest range with these keys: a prefix where one will do.
    pub fn to_range(&self) -> KeyRange {
        let start = Some(self.start.clone()).filter(|start| !start.is_empty());
        if self.end == after_prefix(&self.start) {
            return from_parts(start, None, None);
        }
        from_parts(None, start, self.end.clone())
    }
}

/// The smallest text above all that starts with `prefix`. UTF-8 sorts as its code points do.
fn after_prefix(prefix: &str) -> Option<String> {
    let mut text = prefix.to_owned();
    while let Some(last) = text.pop() {
        if let Some(next) = (last..=char::MAX).nth(1) {
            text.push(next);
            return Some(text);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefix_ends_at_the_next_character_that_exists() {
        assert_eq!(after_prefix("ab").as_deref(), Some("ac"));
        assert_eq!(after_prefix("a\u{d7ff}").as_deref(), Some("a\u{e000}"));
        assert_eq!(after_prefix("a\u{10ffff}").as_deref(), Some("b"));
        assert_eq!(after_prefix("\u{10ffff}"), None);
    }

    #[test]
    fn every_bound_given_narrows_the_range() {
        let bounds = Bounds::of(&KeyRange::prefix("b").start("a").end("bm")).unwrap();
        assert_eq!(bounds.to_range(), KeyRange::all().start("b").end("bm"));
        assert!(Bounds::of(&KeyRange::prefix("b").start("c")).unwrap().is_empty());
    }
}
