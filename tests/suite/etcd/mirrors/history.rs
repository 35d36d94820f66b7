//! Checks all that a device reads against the cluster's own history, while everything goes wrong.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use etcd_client::GetOptions;
use fastrand::Rng;
use ferrokv::binary::KeyRange;
use ferrokv::{ErrorCode, Options, Store, Value};
use ferrokv_tests::cluster::Cluster;
use ferrokv_tests::proxy::{Link, Proxy};

use crate::etcd::{Release, Saved, eventually, open_with, operate, remote};

const BUCKETS: [&str; 2] = ["shared-a", "shared-b"];
const ROUNDS: u32 = 8;
/// A key is one of the first six of these, and then any one.
const BYTES: [u8; 10] = [0, b'/', 0x7f, 0x80, 0xfe, 0xff, 1, b'0', b'a', 0xc3];

on_each_release!(every_read_is_of_one_revision_never_goes_back_and_shows_own_writes);

/// The key, version and value of each entry of a bucket.
type Contents = Vec<(Vec<u8>, u64, Value)>;

/// Every state that the cluster has had, in order, as it tells them itself.
#[derive(Default)]
struct History {
    states: Vec<State>,
    /// Counts the restores.
    epoch: u32,
    recorded: i64,
}

struct State {
    /// The epoch and the revision.
    at: (u32, u64),
    buckets: [Contents; 2],
}

/// What the device has read at one instant.
struct Reading {
    buckets: [Option<Contents>; 2],
    /// The device's last write that was acknowledged.
    after: (u32, u64),
}

/// The lock around it puts the readings in order.
#[derive(Default)]
struct Device {
    store: Option<Store>,
    written: (u32, u64),
    readings: Vec<Reading>,
}

impl History {
    fn record(&mut self, cluster: &Cluster) {
        let latest = latest(cluster);
        operate(&cluster.endpoints()[0], async |mut client| {
            for revision in self.recorded + 1..=latest {
                let mut buckets = [Contents::new(), Contents::new()];
                for (contents, name) in buckets.iter_mut().zip(BUCKETS) {
                    let folder = format!("ferrokv/@{name}/");
                    let options = GetOptions::new().with_prefix().with_revision(revision);
                    for stored in client.get(&*folder, Some(options)).await?.kvs() {
                        let key = stored.key()[folder.len()..].to_owned();
                        let number = i64::from_le_bytes(stored.value()[10..].try_into().unwrap());
                        contents.push((key, stored.mod_revision() as u64, number.into()));
                    }
                }
                self.states.push(State { at: (self.epoch, revision as u64), buckets });
            }
            self.recorded = latest;
            Ok(())
        });
    }

    fn check(&self, readings: &[Reading]) {
        let mut rest = self.states.as_slice();
        for (index, Reading { buckets, after }) in readings.iter().enumerate() {
            let fits = |state: &State| {
                let mut pairs = buckets.iter().zip(&state.buckets);
                state.at >= *after && pairs.all(|(read, had)| read.iter().all(|read| read == had))
            };
            let Some(found) = rest.iter().position(fits) else {
                panic!(
                    "reading {index} is no state from {:?} and {after:?} on: {buckets:?}",
                    rest[0].at
                );
            };
            rest = &rest[found..];
        }
    }
}

impl Device {
    /// Reads one bucket as it is, or both in a snapshot or a transaction. Returns whether it could.
    fn read(&mut self, way: usize) -> bool {
        let store = self.store.as_ref().unwrap();
        let contents = |bucket: ferrokv::Result<ferrokv::Bucket>| -> ferrokv::Result<_> {
            let entries = bucket?.binary().prefix([]);
            let entries = entries.map(|entry| entry.map(|it| (it.key, it.version, it.value)));
            entries.collect::<ferrokv::Result<Contents>>().map(Some)
        };
        let [first, second] = match way % 4 {
            0 => [contents(store.bucket(BUCKETS[0])), Ok(None)],
            1 => [Ok(None), contents(store.bucket(BUCKETS[1]))],
            2 => store.snapshot().map(|it| BUCKETS.map(|name| contents(it.bucket(name)))).unwrap(),
            _ => store.begin().map(|it| BUCKETS.map(|name| contents(it.bucket(name)))).unwrap(),
        };
        match first.and_then(|first| Ok([first, second?])) {
            Ok(buckets) => self.readings.push(Reading { buckets, after: self.written }),
            // Once it has been filled, it always answers.
            Err(error) => assert!(self.readings.is_empty(), "{error}"),
        }
        !self.readings.is_empty()
    }
}

/// Commits a few changes to both buckets.
fn write(store: &Store, rng: &mut Rng) -> ferrokv::Result<u64> {
    let transaction = store.begin()?;
    for name in BUCKETS {
        let bucket = transaction.bucket(name)?.binary();
        for _ in 0..rng.u8(1..6) {
            let number = usize::from(rng.u8(..60));
            let key = [BYTES[number / 10], BYTES[number % 10]];
            match rng.u8(..20) {
                0 => bucket.delete_range(&KeyRange::prefix(&key[..1]))?,
                1..5 => bucket.delete(key)?,
                _ => bucket.set(key, rng.i64(..))?,
            }
        }
    }
    transaction.commit()
}

/// Ends the thread that reads, also when the test fails.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn every_read_is_of_one_revision_never_goes_back_and_shows_own_writes(release: Release) {
    let seed = std::env::var("FERROKV_TEST_SEED").map_or(release as u64, |it| it.parse().unwrap());
    let mut rng = Rng::with_seed(seed);
    let mut cluster = release.start(1, &[]);
    let link = Proxy::start(&cluster.endpoints()[0]).unwrap();
    let (_office, office) = open_with(remote(&cluster.endpoints()));
    let mirrored = remote(&[link.url()]).mirror("shared-*").timeout(Duration::from_secs(2));
    let options = Options::new().remote(mirrored.mirror_heartbeat(Duration::from_millis(200)));
    let directory = tempfile::tempdir().unwrap();
    let device = Mutex::new(Device { store: options.open(&directory).ok(), ..Device::default() });
    let (mut history, mut saved, is_done) = (History::default(), None, AtomicBool::new(false));
    eventually("the copy is filled", || device.lock().unwrap().read(0));

    thread::scope(|scope| {
        let _stop = StopOnDrop(&is_done);
        scope.spawn(|| {
            for way in (0..).take_while(|_| !is_done.load(SeqCst)) {
                device.lock().unwrap().read(way);
                thread::sleep(Duration::from_millis(3));
            }
        });
        // Returns whether the write was acknowledged.
        let write_on_device = |rng: &mut Rng, epoch| {
            let store = device.lock().unwrap().store.clone().unwrap();
            let written = write(&store, rng).inspect_err(|error| {
                use ErrorCode::{Conflict, Io, Unavailable};
                assert!(matches!(error.code(), Conflict | Io | Unavailable), "{error}");
            });
            let mut device = device.lock().unwrap();
            device.written = written.clone().map_or(device.written, |version| (epoch, version));
            device.read(2) && written.is_ok()
        };
        for round in 0..ROUNDS {
            for _ in 0..20 {
                match rng.u8(..16) {
                    0 => link.set(Link::Down),
                    1 => link.set(Link::Silent),
                    2 => link.set(Link::LosingAnswers),
                    3 => link.set(Link::Slow(Duration::from_millis(rng.u64(1..8)))),
                    4 | 5 => link.set(Link::Up),
                    6 => link.cut(),
                    7 => {
                        let store = &mut device.lock().unwrap().store;
                        drop(store.take());
                        *store = Some(options.open(&directory).unwrap());
                    }
                    8..11 if link.link() != Link::Silent => {
                        write_on_device(&mut rng, history.epoch);
                    }
                    _ => _ = write(&office, &mut rng).unwrap(),
                }
            }
            link.set(Link::Down);
            (0..3).for_each(|_| _ = write(&office, &mut rng).unwrap());
            history.record(&cluster);
            match round % 4 {
                0 => saved = Some(Saved::of(&cluster)),
                2 => {
                    saved.take().unwrap().restore(&mut cluster);
                    let end = history.recorded;
                    history.epoch += 1;
                    history.recorded = latest(&cluster) - 1;
                    // The second time, the device comes back only once its revision exists again.
                    while round > 2 && latest(&cluster) <= end {
                        write(&office, &mut rng).unwrap();
                    }
                }
                _ => cluster.compact(history.recorded as u64).unwrap(),
            }
            link.set(Link::Slow(Duration::from_millis(2)));
            eventually("a write is acknowledged", || write_on_device(&mut rng, history.epoch));
        }
    });
    history.record(&cluster);
    history.check(&device.into_inner().unwrap().readings);
}

fn latest(cluster: &Cluster) -> i64 {
    let read = operate(&cluster.endpoints()[0], async |mut client| client.get("any", None).await);
    read.header().unwrap().revision()
}
