//! Seeded random calls to every function of `kv-store` and `flat`, each checked against a model.

pub mod caller;
mod calls;
mod dice;
mod oracle;
mod scopes;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use ferrokv::{ManualClock, PluginLimits, Stats, Store};
use ferrokv_tests::plugins::relay::{ALL, Entry, Plugin, Slot, Update};

use self::caller::{Caller, Calls};
use self::dice::{BUCKETS, Dice};
use self::oracle::{Commit, Contents, Stored, Versions, covers};
use self::scopes::{Footprint, Scope};
use super::{START_MS, new_clock};

const OPENS: usize = 4;
const STEPS: usize = 600;

/// What lasts from one open to the next.
struct Model {
    calls: Calls,
    dice: Dice,
    clock: ManualClock,
    now_ms: u64,
    buckets: [Contents; BUCKETS.len()],
    commits: Commit,
    versions: Versions,
}

/// One open of the store.
struct Run<'a> {
    model: &'a mut Model,
    store: Store,
    plugin: Caller,
    live: [Slot; BUCKETS.len()],
    scopes: Vec<Scope>,
    /// Each with the entries that it has yet to give.
    cursors: Vec<(Slot, VecDeque<(String, Stored)>)>,
    /// What the commits of this open wrote.
    written: Vec<Footprint>,
}

#[test]
fn random_calls_agree_with_a_map_across_flushes_compactions_and_reopens() {
    run_seeds(Calls::Released, 12);
}

#[test]
fn flat_calls_and_released_ones_share_their_keys_and_cursors() {
    run_seeds(Calls::Mixed, 2);
}

#[test]
fn flat_calls_agree_with_a_map_on_keys_of_any_bytes() {
    run_seeds(Calls::AnyBytes, 4);
}

/// `FERROKV_TEST_SEEDS` asks for a longer run.
fn run_seeds(calls: Calls, seeds: u64) {
    let seeds = std::env::var("FERROKV_TEST_SEEDS").map_or(seeds, |seeds| seeds.parse().unwrap());
    // A run mostly waits for the disk, so several go at once. A failure names its thread.
    for seeds in (0..seeds).collect::<Vec<u64>>().chunks(6) {
        thread::scope(|scope| {
            for &seed in seeds {
                let named = thread::Builder::new().name(format!("seed {seed}"));
                named.spawn_scoped(scope, move || run(calls, seed)).unwrap();
            }
        });
    }
}

fn run(calls: Calls, seed: u64) {
    let directory = tempfile::tempdir().unwrap();
    let mut model = Model {
        calls,
        dice: Dice::new(calls, seed),
        clock: new_clock(),
        now_ms: START_MS,
        buckets: Default::default(),
        commits: 0,
        versions: Versions::default(),
    };
    let opens: Vec<_> = (0..OPENS).map(|_| open(&mut model, directory.path(), seed)).collect();
    assert!(opens.iter().any(|stats| stats.flushes > 0 && stats.compactions > 0));
}

fn open(model: &mut Model, directory: &Path, seed: u64) -> Stats {
    let store = model.dice.options(seed).clock(model.clock.clone()).open(directory).unwrap();
    let plugin = Plugin::with(&store, &["*"], PluginLimits::new().snapshot_age(Duration::MAX));
    let mut plugin = Caller { plugin, calls: model.calls, rng: Rng::with_seed(seed) };
    let live = BUCKETS.map(|name| plugin.open(name).unwrap());
    let watcher = plugin.watch_all(live[0]).unwrap();
    let (scopes, cursors, written) = Default::default();
    let mut run = Run { model, store, plugin, live, scopes, cursors, written };

    run.compare_all();
    let before = run.plugin.entries(live[0], &ALL);
    (0..STEPS).for_each(|_| run.step());
    run.compare_all();
    run.replay(before, watcher);
    assert_eq!(run.store.verify(drop).unwrap().damage, Vec::<String>::new());

    let stats = run.store.stats().unwrap();
    run.store.close().unwrap();
    stats
}

impl Run<'_> {
    fn step(&mut self) {
        match self.model.dice.rng.u32(..400) {
            0 => self.store.compact(drop).unwrap(),
            1..3 => self.store.flush().unwrap(),
            3..6 => self.plugin.sync().unwrap(),
            6..20 => self.pass_time(),
            20..56 => self.start_or_end_scope(),
            56..76 => self.turn_page(),
            _ => self.call_bucket(),
        }
    }

    /// Not within a transaction, whose lifetimes count from a commit that is yet to come.
    fn pass_time(&mut self) {
        if self.scopes.iter().all(|scope| scope.transaction.is_none()) {
            let seconds = self.model.dice.rng.u64(1..4);
            self.model.clock.advance(Duration::from_secs(seconds));
            self.model.now_ms += seconds * 1000;
        }
    }

    fn compare_all(&mut self) {
        for (slot, contents) in self.live.into_iter().zip(&self.model.buckets) {
            let (entries, expected) =
                (self.plugin.entries(slot, &ALL), contents.scan(&ALL, self.model.now_ms));
            for (entry, (key, stored)) in entries.iter().zip(&expected) {
                self.model.versions.compare(entry, key, stored);
            }
            assert_eq!(entries.len(), expected.len());
        }
    }

    /// The watcher's events must lead from the bucket as it was to the bucket as it is.
    fn replay(&mut self, before: Vec<Entry>, watcher: Slot) {
        self.plugin.sync().unwrap();
        let mut mirror: BTreeMap<_, _> =
            before.into_iter().map(|it| (it.key.clone(), it)).collect();
        let events = self.plugin.events(watcher, 0).unwrap();
        assert!(events.is_sorted_by(|earlier, later| earlier.version < later.version));
        for update in events.into_iter().flat_map(|event| event.updates) {
            match update {
                Update::Stored(entry) => drop(mirror.insert(entry.key.clone(), entry)),
                Update::Deleted(key) => drop(mirror.remove(&key)),
                Update::DeletedRange(range) => mirror.retain(|key, _| !covers(&range, key)),
            }
        }
        mirror.retain(|_, entry| entry.expires_at_ms.is_none_or(|time| self.model.now_ms < time));
        let mirror: Vec<_> = mirror.into_values().collect();
        assert_eq!(mirror, self.plugin.entries(self.live[0], &ALL));
    }
}
