//! A plugin makes the same random calls to a local and a remote bucket, and must not tell them apart.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use ferrokv::{ManualClock, Options, PluginLimits, Remote};
use ferrokv_tests::plugins::relay::{
    ALL, Addition, Answer, Change, Check, Entry, ErrorCode, Expiry, KeyRange, Order, Plugin, Put,
    Slot, Update, Value,
};

use super::{PATIENCE, Release, open, own_prefix, remote, shared_cluster};
use crate::plugins::model::caller::{Caller, Calls};

/// Far ahead of any real clock, and in steps so long that no lease ends during the test.
const START_MS: u64 = 4_000_000_000_000;
const STEP_MS: u64 = 3_600_000;

/// What a call answered, less the versions, which each store counts for itself.
type Seen = Result<String, ErrorCode>;

struct Side<'a> {
    plugin: &'a mut Caller,
    name: &'static str,
    rng: Rng,
}

#[test]
fn random_calls_get_the_same_answers_from_a_local_and_a_remote_bucket() {
    compare(remote(&shared_cluster().endpoints()), Calls::Released, 200);
}

#[test]
fn random_calls_on_keys_of_any_bytes_get_the_same_answers_wherever_the_bucket_is() {
    let cluster = shared_cluster();
    let remote = remote(&cluster.endpoints());
    compare(remote.clone(), Calls::AnyBytes, 60);
    compare(remote.mirror("shared"), Calls::AnyBytes, 40);
}

on_each_release!(random_calls_get_the_same_answers_from_a_local_and_a_mirrored_bucket);

fn random_calls_get_the_same_answers_from_a_local_and_a_mirrored_bucket(release: Release) {
    compare(remote(&release.shared().endpoints()).mirror("shared"), Calls::Released, 40);
}

fn compare(remote: Remote, calls: Calls, episodes: u64) {
    let clock = ManualClock::new(UNIX_EPOCH + Duration::from_millis(START_MS));
    let remote = remote.prefix(own_prefix());
    let (_directory, store) = open(&Options::new().clock(clock.clone()).remote(remote));
    let plugin = Plugin::with(&store, &["*"], PluginLimits::new().snapshot_age(Duration::MAX));
    let mut plugin = Caller { plugin, calls, rng: Rng::with_seed(0) };
    let shared = plugin.open("shared").unwrap();
    let watcher = plugin.watch_all(shared).unwrap();

    let mut now_ms = START_MS;
    for seed in 0..episodes {
        let [local, remote] = ["local", "shared"]
            .map(|name| Side { plugin: &mut plugin, name, rng: Rng::with_seed(seed) }.episode());
        assert_eq!(local, remote, "seed {seed}");
        if seed % 3 == 0 {
            clock.advance(Duration::from_millis(STEP_MS));
            now_ms += STEP_MS;
        }
    }

    // The watcher's events must add up to the bucket.
    plugin.set(shared, "the end", &Value::Boolean(true)).unwrap();
    let mut replica = BTreeMap::new();
    while !replica.contains_key("the end") {
        let events = plugin.events(watcher, PATIENCE.as_millis() as u64).unwrap();
        assert!(!events.is_empty());
        for update in events.into_iter().flat_map(|event| event.updates) {
            match update {
                Update::Stored(entry) => replica.insert(entry.key.clone(), entry),
                Update::Deleted(key) => replica.remove(&key),
                Update::DeletedRange(_) => panic!("etcd reports each key"),
            };
        }
    }
    replica.retain(|_, entry| entry.expires_at_ms.is_none_or(|time| now_ms < time));
    assert_eq!(Vec::from_iter(replica.into_values()), plugin.entries(shared, &ALL));
}

fn seen<T: std::fmt::Debug>(answer: Answer<T>) -> Seen {
    answer.map(|it| format!("{it:?}")).map_err(|error| error.code)
}

/// Keeps of the version only whether it marks a transaction's own write.
fn unversioned(entry: Entry) -> Entry {
    Entry { version: entry.version.min(1), ..entry }
}

impl Side<'_> {
    /// Some calls: on the bucket itself, or in a transaction, or on a snapshot while it changes.
    fn episode(&mut self) -> Vec<Seen> {
        let live = self.plugin.open(self.name).unwrap();
        let kind = self.rng.u8(..4);
        let scope = match kind {
            0 => None,
            1 => Some(self.plugin.take_snapshot().unwrap()),
            _ => Some(self.plugin.begin().unwrap()),
        };
        let bucket = scope.map_or(live, |scope| self.plugin.open_in(scope, self.name).unwrap());
        let mut answers = Vec::new();
        for _ in 0..6 {
            answers.push(self.call(bucket));
            if kind == 1 {
                answers.push(self.call(live));
            }
        }
        match scope {
            Some(scope) if kind > 1 && self.rng.u8(..5) > 0 => {
                answers.push(seen(self.plugin.commit(scope).map(drop)));
            }
            Some(scope) => self.plugin.end(scope),
            None => {}
        }
        answers.push(self.scan(live, &ALL));
        answers
    }

    fn call(&mut self, bucket: Slot) -> Seen {
        let (key, value, range) = (self.key(), self.value(), self.range());
        match self.rng.u8(..14) {
            0 => seen(self.plugin.get(bucket, &key)),
            1 => seen(self.plugin.contains(bucket, &key)),
            2 => seen(self.plugin.get_entry(bucket, &key).map(|entry| entry.map(unversioned))),
            3 => {
                let keys = [self.key(), key.clone(), key];
                seen(self.plugin.get_many(bucket, &keys))
            }
            4 => seen(self.plugin.set(bucket, &key, &value)),
            5 => seen(self.plugin.set_expiring(bucket, &key, &value, STEP_MS)),
            6 => seen(self.plugin.increment(bucket, &key, 3)),
            7 => seen(self.plugin.increment_expiring(bucket, &key, -1, 2 * STEP_MS)),
            8 => seen(self.plugin.delete(bucket, &key)),
            9 => seen(self.plugin.delete_range(bucket, &range)),
            10 => self.scan(bucket, &range),
            _ => self.apply(bucket, key),
        }
    }

    fn scan(&mut self, bucket: Slot, range: &KeyRange) -> Seen {
        let order = if self.rng.bool() { Order::Ascending } else { Order::Descending };
        let (cursor, limit) = (self.plugin.scan(bucket, range, order).unwrap(), self.rng.u32(1..9));
        let pages = std::iter::repeat_with(|| self.plugin.next(cursor, limit).unwrap());
        let entries = pages.take_while(|page| !page.is_empty()).flatten().map(unversioned);
        seen(Ok(entries.collect::<Vec<_>>()))
    }

    fn apply(&mut self, bucket: Slot, checked: String) -> Seen {
        let changes: Vec<_> = (0..self.rng.u8(..9)).map(|_| self.change()).collect();
        let version = self.plugin.get_entry(bucket, &checked).unwrap().map(|entry| entry.version);
        let version = if self.rng.u8(..8) == 0 { version.xor(Some(1)) } else { version };
        seen(self.plugin.apply(bucket, &changes, &[Check { key: checked, version }]).map(drop))
    }

    fn change(&mut self) -> Change {
        let expiry = match self.rng.u8(..6) {
            0 => Expiry::Keep,
            1 => Expiry::AfterMs(self.rng.u64(..4) * STEP_MS),
            2 => Expiry::AtMs(START_MS + self.rng.u64(..100) * STEP_MS),
            _ => Expiry::Never,
        };
        match self.rng.u8(..12) {
            0 => Change::DeleteRange(self.range()),
            1 => Change::Delete(self.key()),
            2 | 3 => Change::Increment(Addition { key: self.key(), delta: 1, expiry }),
            _ => Change::Set(Put { key: self.key(), value: self.value(), expiry }),
        }
    }

    fn key(&mut self) -> String {
        let letters = match self.plugin.calls {
            Calls::AnyBytes => ['\0', '\u{fe}', '\u{ff}', self.rng.u8(..).into()],
            _ => ['\0', '/', 'a', 'é'],
        };
        (0..self.rng.u8(..4)).map(|_| self.rng.choice(letters).unwrap()).collect()
    }

    fn value(&mut self) -> Value {
        match self.rng.u8(..6) {
            0 => Value::Text(self.key()),
            _ => Value::Integer(self.rng.i64(-9..9)),
        }
    }

    fn range(&mut self) -> KeyRange {
        let mut bound = |chance| (self.rng.u8(..4) < chance).then(|| self.key());
        KeyRange { prefix: bound(3), start: bound(1), end: bound(1) }
    }
}
