//! Scans, conflicts and the use of a quota agree with a model, among long stretches of dead keys.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use fastrand::Rng;
use ferrokv_protocol::batch::{self, Batch, Expiry};
use ferrokv_protocol::control::writer::{
    FinishGroup, GroupSync, Handle, ManualJob, Target, WriteReply,
};
use ferrokv_protocol::range::{Bounds, KeyRange, Order};
use ferrokv_protocol::value::Value;
use ferrokv_protocol::{ErrorCode, Pattern};

use super::scale;
use crate::simulation::driver::Driver;
use crate::simulation::rig::{Rig, key};

const KEYS: usize = 2_000;
/// Of a key from [`key`] with an integer.
const SIZE: u64 = 19;
const MOST_READERS: usize = 5;

#[derive(Clone, Copy)]
struct Stored {
    value: i64,
    expires_at_ms: Option<u64>,
}

type Contents = BTreeMap<usize, Stored>;

#[derive(Clone)]
enum Write {
    Set(usize, Stored),
    Delete(usize),
    DeleteRange(Range<usize>),
}

impl Write {
    fn keys(&self) -> Range<usize> {
        match self {
            Self::Set(number, _) | Self::Delete(number) => *number..number + 1,
            Self::DeleteRange(numbers) => numbers.clone(),
        }
    }

    fn apply(&self, contents: &mut Contents) {
        match self {
            Self::Set(number, stored) => _ = contents.insert(*number, *stored),
            _ => self.keys().for_each(|number| _ = contents.remove(&number)),
        }
    }
}

fn key_range(numbers: &Range<usize>) -> KeyRange {
    KeyRange::all().start(key(numbers.start)).end(key(numbers.end))
}

fn batch_of(writes: &[Write]) -> Batch {
    let mut batch = Batch::new();
    for write in writes {
        match write {
            Write::Set(number, Stored { value, expires_at_ms }) => {
                let expiry = expires_at_ms.map_or(Expiry::Never, Expiry::AtMs);
                batch.set_expiring(&key(*number), *value, expiry)
            }
            Write::Delete(number) => batch.delete(&key(*number)),
            Write::DeleteRange(numbers) => batch.delete_range(&key_range(numbers)),
        };
    }
    batch
}

/// A snapshot, perhaps with a transaction that began at the same commit.
struct Reader {
    snapshot: Handle,
    transaction: Option<Handle>,
    /// With its own writes.
    contents: Contents,
    own: Vec<Write>,
    /// What others have committed since it began.
    missed: Vec<Write>,
    /// The ranges of its scans, and the part of each that it has surely read.
    asked: Vec<Range<usize>>,
    read: Vec<Range<usize>>,
    /// The live keys that it has read, but for its own.
    seen: BTreeSet<usize>,
    /// The first expiry among those, and among all that it asked for.
    seen_expiry_ms: u64,
    asked_expiry_ms: u64,
}

struct Trial {
    seed: u64,
    random: Rng,
    rig: Rig,
    engine: Driver,
    contents: Contents,
    readers: Vec<Reader>,
    /// The latest time that the clock has shown.
    latest_ms: u64,
}

impl Trial {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let memtable = [32 << 10, 256 << 10, 4 << 20][random.usize(..3)];
        let rig = Rig::new().with(|settings| {
            settings.memtable_size = Some(memtable);
            settings.background = random.bool();
            settings.quotas = vec![(Pattern("b".into()), 1 << 30)];
        });
        let engine = rig.open();
        Self { seed, random, rig, engine, contents: Contents::new(), readers: vec![], latest_ms: 0 }
    }

    fn now_ms(&self) -> u64 {
        self.rig.machine.wall_ms.get()
    }

    fn range(&mut self, longest: usize) -> Range<usize> {
        let start = self.random.usize(..KEYS);
        start..KEYS.min(start + self.random.usize(1..=longest))
    }

    fn writes(&mut self) -> Vec<Write> {
        let expires_at_ms =
            (self.random.u8(..3) > 0).then(|| self.now_ms() + self.random.u64(1..60_000));
        let stored = Stored { value: self.random.i64(..), expires_at_ms };
        match self.random.u8(..12) {
            0..3 => self.range(400).map(|number| Write::Set(number, stored)).collect(),
            3..5 => vec![Write::Set(self.random.usize(..KEYS), stored)],
            5..7 => self.range(500).map(Write::Delete).collect(),
            7..9 => self.range(2).map(Write::Delete).collect(),
            9 => (0..20).map(|_| Write::DeleteRange(self.range(12))).collect(),
            10 => vec![Write::DeleteRange(self.range(700))],
            _ => {
                let numbers = self.range(60);
                let kept = self.random.usize(numbers.clone());
                vec![Write::DeleteRange(numbers), Write::Set(kept, stored)]
            }
        }
    }

    fn note_commit(&mut self, writes: &[Write]) {
        writes.iter().for_each(|write| write.apply(&mut self.contents));
        self.readers.iter_mut().for_each(|reader| reader.missed.extend_from_slice(writes));
    }

    fn write(&mut self) {
        let writes = self.writes();
        self.engine.write("b", &batch_of(&writes)).unwrap();
        self.note_commit(&writes);
    }

    /// The quota walks what each range delete removes, so the later ones see the earlier ones.
    fn write_and_fail(&mut self) {
        for _ in 0..3 {
            let batch = batch_of(&self.writes());
            let steps = batch::packed(&batch).unwrap();
            let reply = self.engine.apply(Target { view: None, bucket: "b" }, steps);
            assert!(!matches!(reply, WriteReply::Validated { result: Err(_), .. }));
            self.scan();
        }
        self.engine.start_group(GroupSync::AsConfigured).unwrap();
        let failure = Some(ErrorCode::Io.because("the sync failed"));
        self.engine.writer.ask(FinishGroup { failure }).unwrap();
    }

    fn begin(&mut self, is_transaction: bool) -> Reader {
        Reader {
            snapshot: self.engine.snapshot(None),
            transaction: is_transaction.then(|| self.engine.begin(None)),
            contents: self.contents.clone(),
            own: Vec::new(),
            missed: Vec::new(),
            asked: Vec::new(),
            read: Vec::new(),
            seen: BTreeSet::new(),
            seen_expiry_ms: u64::MAX,
            asked_expiry_ms: u64::MAX,
        }
    }

    fn write_in_transaction(&mut self) {
        let (writes, place) = (self.writes(), self.random.usize(..MOST_READERS));
        let Some(reader) = self.readers.get_mut(place) else { return };
        let Some(transaction) = reader.transaction else { return };
        let (batch, target) = (batch_of(&writes), Target { view: Some(transaction), bucket: "b" });
        let steps = batch::packed(&batch).unwrap();
        self.engine.run_write(|engine| engine.apply(target, steps)).unwrap();
        writes.iter().for_each(|write| write.apply(&mut reader.contents));
        reader.own.extend(writes);
    }

    fn is_live(&self, reader: &Reader, number: usize) -> bool {
        let is_own = || reader.own.iter().any(|write| write.keys().contains(&number));
        match reader.contents[&number].expires_at_ms {
            Some(time) if time <= self.now_ms() => false,
            // The clock has gone back, and the key may have been purged. A look-up uses no gaps.
            Some(time) if time <= self.latest_ms && !is_own() => {
                self.engine.entry(Some(reader.snapshot), "b", &key(number)).unwrap().is_some()
            }
            _ => true,
        }
    }

    fn scan(&mut self) {
        let place = self.random.usize(..=MOST_READERS);
        let mut reader =
            if place < self.readers.len() { self.readers.remove(place) } else { self.begin(false) };
        let numbers = if self.random.u8(..4) == 0 { 0..KEYS } else { self.range(600) };
        let order = if self.random.bool() { Order::Ascending } else { Order::Descending };
        let limit = [1, 3, KEYS][self.random.usize(..3)];
        self.check_scan(&mut reader, numbers, order, limit);
        self.readers.insert(place.min(self.readers.len()), reader);
        if self.readers.len() > MOST_READERS {
            self.end(MOST_READERS);
        }
    }

    fn check_scan(
        &mut self,
        reader: &mut Reader,
        numbers: Range<usize>,
        order: Order,
        limit: usize,
    ) {
        let mut live: Vec<_> = reader.contents.range(numbers.clone()).map(|it| *it.0).collect();
        live.retain(|&number| self.is_live(reader, number));
        let expiry = |number: &usize| reader.contents[number].expires_at_ms.unwrap_or(u64::MAX);
        reader.asked_expiry_ms = live.iter().map(expiry).fold(reader.asked_expiry_ms, u64::min);
        if order == Order::Descending {
            live.reverse();
        }
        live.truncate(limit);

        let target = Target { view: reader.transaction.or(Some(reader.snapshot)), bucket: "b" };
        let bounds = Bounds::of(&key_range(&numbers)).unwrap();
        let cursor = self.engine.scan(target, &bounds, order, None).unwrap();
        let mut found = Vec::new();
        while found.len() < limit {
            let page = self.engine.page(cursor, limit.min(100) as u32).unwrap();
            if page.is_empty() {
                break;
            }
            found.extend(page);
        }
        self.engine.release(cursor);
        let wanted = live.iter().map(|it| (key(*it), Value::from(reader.contents[it].value)));
        let pairs = found.iter().map(|entry| (entry.key.clone(), entry.value.clone()));
        assert!(pairs.eq(wanted), "seed {}: {order:?} scan of {numbers:?}", self.seed);

        for (number, _) in live.iter().zip(&found).filter(|(_, entry)| entry.version != 0) {
            reader.seen.insert(*number);
            reader.seen_expiry_ms = reader.seen_expiry_ms.min(expiry(number));
        }
        reader.read.push(match live.last().filter(|_| live.len() == limit) {
            Some(&last) if order == Order::Descending => last..numbers.end,
            Some(&last) => numbers.start..last + 1,
            None => numbers.clone(),
        });
        reader.asked.push(numbers);
    }

    fn end(&mut self, place: usize) {
        let reader = self.readers.remove(place);
        if let Some(transaction) = reader.transaction {
            self.commit(transaction, &reader);
        }
        self.engine.release(reader.snapshot);
    }

    fn commit(&mut self, transaction: Handle, reader: &Reader) {
        let mut batch = Batch::new();
        let steps = batch::packed(batch.set("written", 1)).unwrap();
        let target = Target { view: Some(transaction), bucket: "other" };
        self.engine.run_write(|engine| engine.apply(target, steps)).unwrap();

        let changes_what_was_read = |write: &Write| match write {
            Write::Set(number, _) => reader.read.iter().any(|read| read.contains(number)),
            _ => reader.seen.range(write.keys()).next().is_some(),
        };
        let touches_what_was_asked = |write: &Write| {
            let keys = write.keys();
            reader.asked.iter().any(|asked| asked.start < keys.end && keys.start < asked.end)
        };
        let must_conflict = reader.seen_expiry_ms <= self.now_ms()
            || reader.missed.iter().any(changes_what_was_read);
        let may_conflict = reader.asked_expiry_ms <= self.now_ms()
            || reader.missed.iter().any(touches_what_was_asked);
        match self.engine.run_write(|engine| engine.commit(transaction)) {
            Ok(_) => {
                assert!(!must_conflict, "seed {}: a conflict was missed", self.seed);
                self.note_commit(&reader.own);
            }
            Err(error) => {
                assert_eq!(error.code(), ErrorCode::Conflict);
                assert!(may_conflict, "seed {}: {error}", self.seed);
            }
        }
    }

    /// A transaction that one commit comes in the way of, so that nothing else hides a miss.
    fn race(&mut self) {
        let mut reader = self.begin(true);
        let numbers = self.range(900);
        self.check_scan(&mut reader, numbers.clone(), Order::Ascending, KEYS);
        let seen = self.random.choice(&reader.seen).copied().filter(|_| self.random.bool());
        let stored = Stored { value: 0, expires_at_ms: None };
        let write = seen.map_or(Write::Set(self.random.usize(numbers), stored), Write::Delete);
        self.readers.push(reader);
        self.engine.write("b", &batch_of(std::slice::from_ref(&write))).unwrap();
        self.note_commit(&[write]);
        self.end(self.readers.len() - 1);
    }

    fn check_use(&mut self) {
        let reader = self.begin(false);
        let live = reader.contents.keys().filter(|&&number| self.is_live(&reader, number)).count();
        self.engine.release(reader.snapshot);
        let used = self.engine.stats().unwrap().quotas[0].used;
        // A key that a job was purging as the clock went back may count until it expires again.
        let is_right = match self.now_ms() < self.latest_ms {
            true => used >= live as u64 * SIZE,
            false => used == live as u64 * SIZE,
        };
        assert!(is_right, "seed {}: {used} bytes for {live} keys", self.seed);
    }

    fn end_all(&mut self) {
        (0..self.readers.len()).for_each(|_| self.end(0));
    }

    fn step(&mut self) {
        match self.random.u8(..100) {
            0..22 => self.write(),
            22..55 => self.scan(),
            55..61 if self.readers.len() < MOST_READERS => {
                let reader = self.begin(true);
                self.readers.push(reader);
            }
            55..67 if !self.readers.is_empty() => {
                let place = self.random.usize(..self.readers.len());
                self.end(place);
            }
            55..73 => self.write_in_transaction(),
            73..80 => self.race(),
            80..82 => self.write_and_fail(),
            82..88 => self.rig.machine.pass(self.random.u64(..30_000)),
            // Time follows the wall clock back only by a step of over a minute.
            88 => self.rig.machine.wall_ms.update(|time| time - 70_000),
            89..93 => (0..self.random.u8(..8)).for_each(|_| _ = self.engine.work_inline()),
            93 => self.engine.run_job(ManualJob::Flush).unwrap(),
            94 => self.engine.run_job(ManualJob::Compact).unwrap(),
            // Only with no reader from before them do range deletes become tombstones.
            95..97 => {
                self.end_all();
                self.engine.run_job(ManualJob::Flush).unwrap();
            }
            97 if self.random.u8(..4) == 0 => {
                self.end_all();
                // Until another commit follows it, one whose sync failed may come back at an open.
                self.write();
                self.rig = self.rig.killed();
                self.engine = self.rig.open();
            }
            _ => self.check_use(),
        }
        self.latest_ms = self.latest_ms.max(self.now_ms());
    }
}

#[test]
fn scans_and_conflicts_agree_with_a_model_among_dead_keys() {
    for seed in 0..scale(12, 300) as u64 {
        let mut trial = Trial::new(seed);
        (0..1_000).for_each(|_| trial.step());
    }
}
