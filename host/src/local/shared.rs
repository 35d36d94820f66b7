//! The writer, behind the lock that all threads share, and what a trap of it means for them.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;

use ferrokv_protocol::control::Call;
use ferrokv_protocol::control::writer::{Close, Rekey};
use ferrokv_protocol::settings::WrappingKey;
use ferrokv_protocol::{Error, ErrorCode, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::block_readers::BlockReaders;
use super::callers::Callers;
use super::directories::StoreDirectories;
use super::group_state::GroupState;
use super::locks::Locks;
use super::watchers::Watchers;
use super::writer::{CallError, Generation, Writer, closed};
use crate::base::Env;
use crate::options::Options;

/// How often to try the lock before sleeping. With one core its holder cannot be running.
static SPINS: LazyLock<u32> = LazyLock::new(|| match std::thread::available_parallelism() {
    Ok(cores) if cores.get() > 1 => 2_000,
    _ => 0,
});

pub(super) struct Shared {
    pub(super) directories: StoreDirectories,
    pub(super) env: Env,
    pub(super) watchers: Watchers,
    pub(super) block_readers: BlockReaders,
    state: Mutex<State>,
    /// A group of commits has ended.
    pub(super) group_ended: Condvar,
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
    pub(super) writer: Writer,
    pub(super) group: GroupState,
    pub(super) callers: Callers,
    pub(super) stopping: bool,
    /// Whether the worker is in the middle of a step.
    pub(super) working: bool,
}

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
        let state = State {
            writer: Writer::open(directories.clone(), locks, options)?,
            group: GroupState::default(),
            callers: Callers::default(),
            stopping: false,
            working: false,
        };
        Ok(Self {
            directories,
            env: options.env.clone(),
            watchers: Watchers::default(),
            block_readers: BlockReaders::default(),
            state: Mutex::new(state),
            group_ended: Condvar::new(),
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

    /// Takes the lock for a handle that was given out in `generation`.
    pub(super) fn lock_in(&self, generation: Generation) -> Result<Locked<'_>> {
        let mut locked = self.lock_as_is();
        locked.callers.note();
        if locked.stopping {
            return Err(closed());
        }
        if locked.generation() != generation {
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
}

impl Locked<'_> {
    pub(super) fn generation(&self) -> Generation {
        self.writer.generation()
    }

    #[inline]
    pub(super) fn ask<'a, C: Call<'a>>(&mut self, call: C) -> Result<C::Reply> {
        self.writer.call(call).map_err(|failure| match failure {
            CallError::Refused(error) => error,
            CallError::Trapped(error) => self.abandon(error),
        })
    }

    pub(super) fn rekey(&mut self, key: WrappingKey) -> Result<()> {
        self.ask(Rekey { key: key.clone() })?;
        self.writer.note_rekey(key);
        Ok(())
    }

    /// Goes back to the key before the last rekey.
    pub(super) fn undo_rekey(&mut self) -> Result<()> {
        self.writer.take_earlier_key().map_or(Ok(()), |key| self.rekey(key))
    }

    /// Gives up the writer after a trap, and fails all that waits on it.
    pub(super) fn abandon(&mut self, error: Error) -> Error {
        self.writer.abandon();
        self.group.fail(&error);
        self.shared.watchers.end_all("the storage engine was restarted, so events may be missing");
        self.shared.group_ended.notify_all();
        self.shared.worked.notify_all();
        error
    }

    /// Makes sure that the store is open and its engine sound.
    pub(super) fn revive(&mut self) -> Result<()> {
        // The worker may be writing files that recovery is about to read or remove.
        while self.writer.has_trapped() && self.working {
            self.shared.worked.wait(&mut self.state);
        }
        if self.stopping {
            return Err(closed());
        }
        if self.writer.has_trapped() {
            self.writer.reopen().map_err(|error| {
                ErrorCode::Unavailable.because(format!(
                    "the storage engine failed and cannot reopen the store: {error}"
                ))
            })?;
            self.shared.work.notify_all();
        }
        Ok(())
    }

    /// Closes the store. Its threads must have ended.
    pub(super) fn close(&mut self) -> Result<()> {
        debug_assert!(self.stopping);
        let closed = if self.writer.is_open() { self.ask(Close) } else { Ok(()) };
        self.writer.shut_down();
        self.shared.block_readers.stop();
        self.shared.watchers.end_all("the store is closed");
        closed
    }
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
