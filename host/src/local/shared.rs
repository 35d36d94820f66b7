//! The instance that serves reads and writes, behind the lock that all threads share.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;

use ferrokv_protocol::control::{self, Opening, Request};
use ferrokv_protocol::settings::WrappingKey;
use ferrokv_protocol::{Error, ErrorCode, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};
use serde::de::DeserializeOwned;

use super::directories::StoreDirectories;
use super::errand;
use super::group::Group;
use super::locks::Locks;
use super::referrals::{Callers, Searchers};
use super::watchers::Watchers;
use crate::base::Env;
use crate::options::Options;
use crate::runtime::Instance;

/// How often to try the lock before sleeping. With one core its holder cannot be running.
static SPINS: LazyLock<u32> = LazyLock::new(|| match std::thread::available_parallelism() {
    Ok(cores) if cores.get() > 1 => 2_000,
    _ => 0,
});

pub(super) struct Shared {
    pub(super) directories: StoreDirectories,
    pub(super) env: Env,
    pub(super) watchers: Watchers,
    pub(super) searchers: Searchers,
    state: Mutex<State>,
    /// A group of commits has ended.
    pub(super) settled: Condvar,
    /// A commit has joined the next group.
    pub(super) joined: Condvar,
    /// The worker has something to do, or the store is closing.
    pub(super) work: Condvar,
    /// The worker has finished a step.
    pub(super) worked: Condvar,
    /// A commit waits for the periodic sync, or the store is closing.
    pub(super) unsynced: Condvar,
}

pub(super) struct State {
    /// Missing while the store cannot be reopened, and once it is closed.
    pub(super) instance: Option<Instance>,
    /// They outlast any one instance, so that nobody gets in between a trap and the reopen.
    locks: Locks,
    pub(super) opening: Opening,
    /// The key before the last rekey, in case that did not reach the disk.
    earlier_key: Option<WrappingKey>,
    life: Life,
    trapped: bool,
    unclosed: bool,
    pub(super) stopping: bool,
    /// Whether the worker is in the middle of a step.
    pub(super) working: bool,
    pub(super) group: Group,
    pub(super) callers: Callers,
}

/// Counts the traps of the engine. A handle is good only in the life that gave it out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Life(u64);

/// The right to call the engine.
pub(super) struct Locked<'a> {
    pub(super) shared: &'a Shared,
    pub(super) state: MutexGuard<'a, State>,
}

impl Shared {
    pub(super) fn open(
        directories: StoreDirectories,
        locks: Locks,
        options: &Options,
    ) -> Result<Self> {
        let mut instance = Instance::new(directories.all(), &options.env)?;
        let opening = Opening {
            locations: directories.locations(),
            ..errand::opening(&mut instance, options)?
        };
        instance.ask::<()>(&Request::Open(Box::new(opening.clone())))?;
        let state = State {
            instance: Some(instance),
            locks,
            opening,
            earlier_key: None,
            life: Life::default(),
            trapped: false,
            unclosed: true,
            stopping: false,
            working: false,
            group: Group::default(),
            callers: Callers::default(),
        };
        Ok(Self {
            directories,
            env: options.env.clone(),
            watchers: Watchers::default(),
            searchers: Searchers::default(),
            state: Mutex::new(state),
            settled: Condvar::new(),
            joined: Condvar::new(),
            work: Condvar::new(),
            worked: Condvar::new(),
            unsynced: Condvar::new(),
        })
    }

    /// Takes the lock, whatever state the engine is in.
    pub(super) fn lock_as_is(&self) -> Locked<'_> {
        if let Some(state) = self.state.try_lock() {
            return Locked { shared: self, state };
        }
        // Most calls take a microsecond or two, and putting a thread to sleep takes several.
        for _ in 0..*SPINS {
            if !self.state.is_locked()
                && let Some(state) = self.state.try_lock()
            {
                return Locked { shared: self, state };
            }
            std::hint::spin_loop();
        }
        Locked { shared: self, state: self.state.lock() }
    }

    /// Takes the lock, and first reopens the store if the engine has trapped.
    pub(super) fn lock(&self) -> Result<Locked<'_>> {
        let mut locked = self.lock_as_is();
        locked.callers.note();
        locked.revive()?;
        Ok(locked)
    }

    /// Takes the lock for a handle that was given out in `life`.
    pub(super) fn lock_in(&self, life: Life) -> Result<Locked<'_>> {
        let mut locked = self.lock_as_is();
        locked.callers.note();
        if locked.stopping {
            return Err(closed());
        }
        if locked.life != life {
            return Err(
                ErrorCode::Closed.because("the handle ended when the storage engine was restarted")
            );
        }
        Ok(locked)
    }

    /// Turns new calls away and tells the threads to end.
    pub(super) fn stop(&self) {
        self.state.lock().stopping = true;
        for condition in [&self.work, &self.worked, &self.unsynced] {
            condition.notify_all();
        }
    }

    pub(super) fn close(&self) -> Result<()> {
        let mut engine = self.lock_as_is();
        // After a trap, it is recovery that makes the last commits durable.
        let mut closed = if std::mem::take(&mut engine.unclosed) && engine.trapped {
            engine.reopen()
        } else {
            Ok(())
        };
        if engine.instance.is_some() && !engine.trapped {
            // This ends the group in flight. If it fails, the engine tries again, and knows more.
            drop(engine.sync());
            closed = engine.ask(&Request::Close);
        }
        engine.instance = None;
        engine.locks = Locks::default();
        self.searchers.stop();
        self.watchers.end_all("the store is closed");
        closed
    }
}

impl Locked<'_> {
    pub(super) fn life(&self) -> Life {
        self.life
    }

    /// Makes a request, and returns the bytes of its reply.
    pub(super) fn call(&mut self, request: &Request<'_>, payload: &[u8]) -> Result<Vec<u8>> {
        if self.trapped {
            return Err(ErrorCode::Unavailable.because("the storage engine is being restarted"));
        }
        let instance = self.instance.as_mut().ok_or_else(closed)?;
        instance.call(request, payload).unwrap_or_else(|trap| Err(self.abandon(trap.into())))
    }

    pub(super) fn ask<T: DeserializeOwned>(&mut self, request: &Request<'_>) -> Result<T> {
        Ok(control::decode(&self.call(request, &[])?)?.0)
    }

    pub(super) fn rekey(&mut self, key: WrappingKey) -> Result<()> {
        self.ask::<()>(&Request::Rekey(key.clone()))?;
        self.earlier_key = self.opening.key.replace(key);
        Ok(())
    }

    /// Goes back to the key before the last rekey.
    pub(super) fn undo_rekey(&mut self) -> Result<()> {
        self.earlier_key.take().map_or(Ok(()), |key| self.rekey(key))
    }

    /// Gives up the instance after a trap. It stays until the reopen, since it holds the lock file.
    pub(super) fn abandon(&mut self, error: Error) -> Error {
        self.trapped = true;
        self.life.0 += 1;
        self.group.fail(&error);
        self.shared.watchers.end_all("the storage engine was restarted, so events may be missing");
        self.shared.settled.notify_all();
        self.shared.worked.notify_all();
        error
    }

    /// Makes sure that the store is open and its engine sound.
    pub(super) fn revive(&mut self) -> Result<()> {
        // The worker may be writing files that recovery is about to read or remove.
        while self.trapped && self.working {
            self.shared.worked.wait(&mut self.state);
        }
        if self.stopping {
            return Err(closed());
        }
        if self.trapped {
            self.reopen().map_err(|error| {
                ErrorCode::Unavailable.because(format!(
                    "the storage engine failed and cannot reopen the store: {error}"
                ))
            })?;
        }
        Ok(())
    }

    fn reopen(&mut self) -> Result<()> {
        let mut instance = Instance::new(self.shared.directories.all(), &self.shared.env)?;
        self.instance = None;
        self.opening.settings.create = false;
        let mut open =
            |opening: &Opening| instance.ask::<()>(&Request::Open(Box::new(opening.clone())));
        match open(&self.opening) {
            Err(error) if error.code() == ErrorCode::AccessDenied => {
                self.opening.key = Some(self.earlier_key.take().ok_or(error)?);
                open(&self.opening)?;
            }
            opened => opened?,
        }
        self.instance = Some(instance);
        self.trapped = false;
        self.shared.work.notify_all();
        Ok(())
    }
}

fn closed() -> Error {
    ErrorCode::Unavailable.because("the store is closed")
}

impl Deref for Locked<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut State {
        &mut self.state
    }
}
