//! An engine on a simulated disk, with a stand-in for its host and a model to hold it to.

use std::io;
use std::rc::Rc;

use fastrand::Rng;
use ferrokv_protocol::control::{Opening, decode, encode};
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::clients::Client;
use super::disk::SimDisk;
use super::generate;
use super::history::History;
use super::machine::Machine;
use super::model::Model;
use super::rig::Rig;
use crate::compaction::{Order, Report, Worker};
use crate::disk::{Disk, Platform};
use crate::log::LogFolder;
use crate::store::Engine;

pub struct World {
    pub random: Rng,
    pub disk: SimDisk,
    pub machine: Rc<Machine>,
    pub opening: Opening,
    pub has_log_dir: bool,
    pub history: History,
    pub process: Option<Process>,
    /// Whether `io` and `storage-full` are to be expected.
    pub faulty: bool,
    /// Whether someone meddles with the files, so that `io` and `unavailable` are.
    pub meddled: bool,
    /// Whether the power has been cut since the store was last open.
    power_was_cut: bool,
}

pub struct Process {
    pub engine: Engine,
    pub clients: Vec<Client>,
    /// What a group that has been started has yet to sync, and whether a sync was asked for.
    group: Option<(Result<Vec<PendingSync>>, bool)>,
    worker: Worker,
    errand: Courier,
}

type PendingSync = Box<dyn FnOnce() -> io::Result<()>>;

/// What is on its way between the engine and the worker.
#[derive(Default)]
enum Courier {
    #[default]
    Nothing,
    Order(Vec<u8>, Vec<u8>),
    Report(Vec<u8>),
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let opening = generate::opening(&mut random);
        let (machine, history) =
            (Rc::new(Machine::new(random.u64(..))), History::starting_at(Model::default(), 0, 0));
        Self {
            has_log_dir: random.u8(..3) == 0,
            random,
            disk: SimDisk::default(),
            machine,
            opening,
            history,
            process: None,
            faulty: false,
            meddled: false,
            power_was_cut: false,
        }
    }

    /// The same store, for calls that follow a script.
    pub fn rig(&self) -> Rig {
        Rig {
            disk: self.disk.clone(),
            machine: self.machine.clone(),
            opening: self.opening.clone(),
            has_log_dir: self.has_log_dir,
        }
    }

    pub fn log(&self) -> LogFolder {
        LogFolder::of(&self.disk.folder(), self.rig().log_dir().as_ref())
    }

    pub fn now_ms(&self) -> u64 {
        self.machine.wall_ms()
    }

    /// The same world after its process has died, and with `power_cut` its machine too.
    pub fn after_crash(&mut self, power_cut: bool) -> Self {
        let mut random = self.random.fork();
        let disk = match power_cut {
            true => {
                self.disk.after_power_cut(&mut random, self.opening.settings.sector_size.is_some())
            }
            false => self.disk.after_kill(),
        };
        let (machine, opening, history) =
            (self.machine.clone(), self.opening.clone(), self.history.clone());
        Self {
            random,
            disk,
            machine,
            opening,
            has_log_dir: self.has_log_dir,
            history,
            process: None,
            faulty: false,
            meddled: false,
            power_was_cut: self.power_was_cut || power_cut,
        }
    }

    /// Gives `None` for a failure that the disk's faults explain.
    #[track_caller]
    pub fn tolerate<T>(&self, result: Result<T>) -> Option<T> {
        result.inspect_err(|error| self.expect_fault(error)).ok()
    }

    #[track_caller]
    pub fn expect_fault(&self, error: &Error) {
        let is_expected = match error.code() {
            ErrorCode::Io => self.faulty || self.meddled,
            ErrorCode::StorageFull => self.faulty,
            ErrorCode::Unavailable => self.meddled,
            _ => false,
        };
        assert!(is_expected, "{error:?}");
    }

    /// Opens the store and holds it to the history. Returns false if a fault got in the way.
    pub fn open(&mut self) -> bool {
        let opened = self
            .rig()
            .try_open()
            .and_then(|mut engine| Ok((engine.contents()?, engine.watch("", false), engine)));
        let Some((found, version, engine)) = self.tolerate(opened) else { return false };
        let allowed = self.history.allows(&found, self.now_ms(), self.power_was_cut);
        assert!(
            allowed,
            "the store holds what no allowed prefix of the commits gives:\n{found:?}\nlatest: {:?}",
            self.history.latest()
        );
        // What a store has shown after a recovery must stay.
        self.history = History::starting_at(found, version, self.history.highest);
        self.power_was_cut = false;
        let worker = Worker::new(self.disk.folder(), self.log(), self.machine.clone());
        self.process = Some(Process {
            engine,
            clients: Vec::new(),
            group: None,
            worker,
            errand: Courier::Nothing,
        });
        true
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the store is open")
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.process().engine
    }

    /// Does the next half of a group, or with no host a whole one.
    pub fn step_group(&mut self, sync: bool) {
        let durable = |world: &Self, sync: bool| sync || world.opening.settings.sync_commits;
        let (failure, visible, sync) = match self.process().group.take() {
            None if self.opening.settings.background => {
                let disk = self.log().root().0.clone();
                let prepare = |path| prepare_sync(&disk, path);
                let paths = self.engine().start_group(sync);
                let pending = paths.map(|paths| paths.into_iter().map(prepare).collect());
                self.process().group = Some((pending, sync));
                return;
            }
            None => (self.engine().group_inline(sync).err(), self.engine().watch("", false), sync),
            Some((pending, sync)) => {
                let synced = pending.and_then(|pending| {
                    let synced = pending.into_iter().try_for_each(|make| make());
                    synced.map_err(|error| ErrorCode::Io.because(error.to_string()))
                });
                let settled = self.engine().finish_group(synced.err()).unwrap();
                (settled.failure, settled.visible, sync)
            }
        };
        match failure {
            None => self.history.acknowledge(visible, durable(self, sync)),
            Some(error) => {
                self.expect_fault(&error);
                self.history.fail(error.code() == ErrorCode::Io);
            }
        }
    }

    /// Settles every commit so far, with a sync.
    pub fn sync(&mut self) {
        if self.process().group.is_some() {
            self.step_group(true);
        }
        self.step_group(true);
        if self.process().group.is_some() {
            self.step_group(true);
        }
    }

    /// Moves the background work on by one leg of its round, so that anything can come between them.
    pub fn step_worker(&mut self) {
        if !self.opening.settings.background {
            self.engine().work_inline();
            return;
        }
        let Process { engine, worker, errand, .. } = self.process();
        *errand = match std::mem::take(errand) {
            Courier::Nothing => match engine.instruct() {
                Some((order, payload)) => Courier::Order(encode(&order).unwrap(), payload),
                None => Courier::Nothing,
            },
            Courier::Order(order, payload) => Courier::Report(
                encode(&worker.carry_out(decode::<Order>(&order).unwrap().0, &payload)).unwrap(),
            ),
            Courier::Report(report) => {
                engine.report(decode::<Report>(&report).unwrap().0);
                Courier::Nothing
            }
        };
    }

    pub fn close(&mut self) {
        let failure = self.engine().stats().ok().and_then(|stats| stats.background_error);
        assert!(self.faulty || failure.is_none(), "{failure:?}");
        self.sync();
        let closed = self.engine().close();
        self.tolerate(closed);
        self.process = None;
    }
}

/// Takes hold of a segment at once, as the host does, since a flush may remove it before the sync.
fn prepare_sync(disk: &Rc<dyn Disk>, path: &str) -> PendingSync {
    if path.ends_with(".log") {
        let file = disk.open(path);
        Box::new(move || file?.sync())
    } else {
        let (disk, path) = (disk.clone(), path.to_owned());
        Box::new(move || disk.sync_directory(&path))
    }
}
