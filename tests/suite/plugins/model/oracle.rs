//! What `kv-store` should do, in terms of `BTreeMap`s.

use std::collections::BTreeMap;

use ferrokv_tests::plugins::relay::{
    Addition, Change, Entry, ErrorCode, Expiry, KeyRange, Put, Value,
};

/// Counts the commits of a run from 1. 0 marks a transaction's own write.
pub type Commit = u64;

#[derive(Clone, Debug, PartialEq)]
pub struct Stored {
    pub value: Value,
    pub commit: Commit,
    pub expires_at_ms: Option<u64>,
}

/// One bucket.
#[derive(Clone, Default)]
pub struct Contents(pub BTreeMap<String, Stored>);

pub fn covers(range: &KeyRange, key: &str) -> bool {
    range.prefix.as_deref().is_none_or(|prefix| key.starts_with(prefix))
        && range.start.as_deref().is_none_or(|start| start <= key)
        && range.end.as_deref().is_none_or(|end| key < end)
}

impl Stored {
    pub fn is_live(&self, now_ms: u64) -> bool {
        self.expires_at_ms.is_none_or(|time| now_ms < time)
    }
}

impl Contents {
    pub fn get(&self, key: &str, now_ms: u64) -> Option<&Stored> {
        self.0.get(key).filter(|stored| stored.is_live(now_ms))
    }

    pub fn scan(&self, range: &KeyRange, now_ms: u64) -> Vec<(String, Stored)> {
        let found = self.0.iter().filter(|(key, it)| covers(range, key) && it.is_live(now_ms));
        found.map(|(key, stored)| (key.clone(), stored.clone())).collect()
    }

    /// Makes one change, and returns the sum if it is an increment.
    pub fn change(
        &mut self,
        change: &Change,
        commit: Commit,
        now_ms: u64,
    ) -> Result<i64, ErrorCode> {
        let time = |expiry: &Expiry, before: Option<&Stored>| match *expiry {
            Expiry::Never => None,
            Expiry::Keep => before?.expires_at_ms,
            Expiry::AfterMs(lifetime) => Some(now_ms + lifetime),
            Expiry::AtMs(time) => Some(time),
        };
        match change {
            Change::Set(Put { key, value, expiry }) => {
                let expires_at_ms = time(expiry, self.get(key, now_ms));
                self.0.insert(key.clone(), Stored { value: value.clone(), commit, expires_at_ms });
            }
            Change::Increment(Addition { key, delta, expiry }) => {
                let (current, expires_at_ms) = match self.get(key, now_ms) {
                    None => (0, time(expiry, None)),
                    Some(&Stored { value: Value::Integer(it), expires_at_ms, .. }) => {
                        (it, expires_at_ms)
                    }
                    Some(_) => return Err(ErrorCode::TypeMismatch),
                };
                let sum = current.checked_add(*delta).ok_or(ErrorCode::InvalidArgument)?;
                let stored = Stored { value: Value::Integer(sum), commit, expires_at_ms };
                self.0.insert(key.clone(), stored);
                return Ok(sum);
            }
            Change::Delete(key) => drop(self.0.remove(key)),
            Change::DeleteRange(range) => self.0.retain(|key, _| !covers(range, key)),
        }
        Ok(0)
    }
}

/// The store chooses versions, so each is learnt when it first shows, and must then hold.
#[derive(Default)]
pub struct Versions(BTreeMap<Commit, u64>);

impl Versions {
    #[track_caller]
    pub fn see(&mut self, commit: Commit, version: u64) {
        assert_eq!(commit == 0, version == 0, "only a transaction's own writes have version 0");
        assert_eq!(*self.0.entry(commit).or_insert(version), version, "a version changed");
        let earlier = self.0.range(..commit).next_back().map(|(_, &it)| it);
        let later = self.0.range(commit + 1..).next().map(|(_, &it)| it);
        assert!(earlier.is_none_or(|it| it < version) && later.is_none_or(|it| version < it));
    }

    #[track_caller]
    pub fn compare(&mut self, entry: &Entry, key: &str, expected: &Stored) {
        assert_eq!(
            (entry.key.as_str(), entry.expires_at_ms, &entry.value),
            (key, expected.expires_at_ms, &expected.value)
        );
        self.see(expected.commit, entry.version);
    }
}
