//! An engine on a simulated disk, with a stand-in for its host and a model to hold it to.

use std::io;
use std::rc::Rc;

use fastrand::Rng;
use ferrokv_protocol::control::worker::RunStep;
use ferrokv_protocol::control::writer::{Applied, FinishGroup, GroupSync, NextStep, WriteReply};
use ferrokv_protocol::settings::Opening;
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::client::Client;
use super::disk::SimDisk;
use super::driver::{Driver, Instance};
use super::generate;
use super::history::History;
use super::machine::Machine;
use super::model::Model;
use super::rig::Rig;
use crate::env::{Disk, Platform};
use crate::wal::LogFolder;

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
    pub engine: Driver,
    pub clients: Vec<Client>,
    /// What a group that has been started has yet to sync, and whether a sync was asked for.
    group: Option<(Result<Vec<PendingSync>>, GroupSync)>,
    worker: Instance,
    courier: Courier,
}

type PendingSync = Box<dyn FnOnce() -> io::Result<()>>;

/// What is on its way between the engine and the worker.
#[derive(Default)]
enum Courier {
    #[default]
    Nothing,
    Step(Vec<u8>),
    Result(Vec<u8>),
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
            .and_then(|mut engine| Ok((engine.contents()?, engine.version(), engine)));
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
        let worker = Instance::new(&self.rig().folders(None), &self.machine);
        self.process = Some(Process {
            engine,
            clients: Vec::new(),
            group: None,
            worker,
            courier: Courier::Nothing,
        });
        true
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the store is open")
    }

    pub fn engine(&mut self) -> &mut Driver {
        &mut self.process().engine
    }

    /// Does the next half of a group, or with no host a whole one.
    pub fn step_group(&mut self, sync: GroupSync) {
        let durable =
            |world: &Self, sync| sync == GroupSync::Forced || world.opening.settings.sync_commits;
        let (failure, visible, sync) = match self.process().group.take() {
            None if self.opening.settings.background => {
                let disk = self.log().root().0.clone();
                let pending = self.engine().start_group(sync).map(|log| {
                    let paths = log.into_iter().flat_map(|log| [Some(log.segment), log.directory]);
                    paths.flatten().map(|path| prepare_sync(&disk, &path)).collect()
                });
                self.process().group = Some((pending, sync));
                return;
            }
            None => (self.engine().run_group(sync).err(), self.engine().version(), sync),
            Some((pending, sync)) => {
                let synced = pending.and_then(|pending| {
                    let synced = pending.into_iter().try_for_each(|make| make());
                    synced.map_err(|error| ErrorCode::Io.because(error.to_string()))
                });
                let outcome =
                    self.engine().writer.ask(FinishGroup { failure: synced.err() }).unwrap();
                (outcome.failure, outcome.visible, sync)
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
            self.step_group(GroupSync::Forced);
        }
        self.step_group(GroupSync::Forced);
        if self.process().group.is_some() {
            self.step_group(GroupSync::Forced);
        }
    }

    /// Moves the background work on by one leg of its round, so that anything can come between them.
    pub fn step_worker(&mut self) {
        if !self.opening.settings.background {
            self.engine().work_inline();
            return;
        }
        let Process { engine, worker, courier, .. } = self.process();
        let next_step = |result: Option<Vec<u8>>| {
            let step = engine.writer.ask(NextStep { result: result.map(Into::into) }).unwrap();
            step.0.map_or(Courier::Nothing, Courier::Step)
        };
        *courier = match std::mem::take(courier) {
            Courier::Nothing => next_step(None),
            Courier::Result(result) => next_step(Some(result)),
            Courier::Step(step) => {
                let result = worker.ask(RunStep { step: step.into() }).unwrap();
                result.0.map_or(Courier::Nothing, Courier::Result)
            }
        };
    }

    /// Makes a write, and lets the background run for as long as it stalls.
    pub fn see_through(
        &mut self,
        mut write: impl FnMut(&mut Driver) -> WriteReply,
    ) -> Option<Result<Applied>> {
        for _ in 0..100_000 {
            match write(self.engine()) {
                WriteReply::Validated { result, .. } => return Some(result),
                WriteReply::Stalled if self.disk.is_stopped() => return None,
                WriteReply::Stalled => {
                    self.step_group(GroupSync::AsConfigured);
                    self.step_worker();
                }
            }
        }
        panic!("a write stalls for ever: {:?}", self.engine().stats());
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
