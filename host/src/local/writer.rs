//! The instance that has the store open, with its locks, and its restart after a trap. It is the
//! only one that writes, and serves reads too.

use ferrokv_protocol::control::Call;
use ferrokv_protocol::control::writer::Open;
use ferrokv_protocol::settings::{Opening, WrappingKey};
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::directories::StoreDirectories;
use super::locks::Locks;
use super::opening::opening;
use crate::base::Env;
use crate::options::Options;
use crate::runtime::{Instance, Node};

pub(super) struct Writer {
    directories: StoreDirectories,
    env: Env,
    /// After a trap it stays until the reopen, since it holds the lock file. It is missing while
    /// the store cannot be reopened, and once it is closed.
    instance: Option<Instance>,
    /// They outlast any one instance, so that nobody gets in between a trap and the reopen.
    locks: Locks,
    opening: Opening,
    /// The key before the last rekey, in case that did not reach the disk.
    earlier_key: Option<WrappingKey>,
    generation: Generation,
    health: Health,
}

/// Counts the traps of the engine. A handle is good only in the generation that gave it out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Generation(u64);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Open,
    Trapped,
    Closed,
}

/// Why a call has no reply.
pub(super) enum CallError {
    Refused(Error),
    /// The caller must [`abandon`](Writer::abandon) the instance, and all that waits on it.
    Trapped(Error),
}

impl Writer {
    pub(super) fn open(
        directories: StoreDirectories,
        locks: Locks,
        options: &Options,
    ) -> Result<Self> {
        let mut instance = Instance::new(directories.all(), &options.env)?;
        let opening =
            Opening { locations: directories.locations(), ..opening(&mut instance, options)? };
        instance.ask(Open { opening: Box::new(opening.clone()) })?;
        Ok(Self {
            directories,
            env: options.env.clone(),
            instance: Some(instance),
            locks,
            opening,
            earlier_key: None,
            generation: Generation::default(),
            health: Health::Open,
        })
    }

    pub(super) fn generation(&self) -> Generation {
        self.generation
    }

    pub(super) fn is_open(&self) -> bool {
        self.health == Health::Open
    }

    pub(super) fn has_trapped(&self) -> bool {
        self.health == Health::Trapped
    }

    /// Whether a thread runs its flushes and compactions.
    pub(super) fn has_worker(&self) -> bool {
        self.opening.settings.background
    }

    #[inline]
    pub(super) fn call<'a, C: Call<'a>>(&mut self, call: C) -> Result<C::Reply, CallError> {
        match (self.health, &mut self.instance) {
            (Health::Open, Some(instance)) => match instance.call(call) {
                Ok(reply) => reply.map_err(CallError::Refused),
                Err(trap) => Err(CallError::Trapped(trap.into())),
            },
            (Health::Trapped, _) => Err(CallError::Refused(
                ErrorCode::Unavailable.because("the storage engine is being restarted"),
            )),
            _ => Err(CallError::Refused(closed())),
        }
    }

    /// The file that the engine has open under `path`, if it has.
    pub(super) fn open_file(&self, path: &str) -> Option<Node> {
        self.instance.as_ref()?.open_file(path)
    }

    /// The key that unlocks the store now, if it is encrypted.
    pub(super) fn key(&self) -> Option<WrappingKey> {
        self.opening.key.clone()
    }

    pub(super) fn note_rekey(&mut self, key: WrappingKey) {
        self.earlier_key = self.opening.key.replace(key);
    }

    pub(super) fn take_earlier_key(&mut self) -> Option<WrappingKey> {
        self.earlier_key.take()
    }

    pub(super) fn abandon(&mut self) {
        self.health = Health::Trapped;
        self.generation.0 += 1;
    }

    /// Recovers the store in a new instance.
    pub(super) fn reopen(&mut self) -> Result<()> {
        debug_assert!(self.has_trapped());
        let mut instance = Instance::new(self.directories.all(), &self.env)?;
        self.instance = None;
        self.opening.settings.create = false;
        let mut open =
            |opening: &Opening| instance.ask(Open { opening: Box::new(opening.clone()) });
        match open(&self.opening) {
            Err(error) if error.code() == ErrorCode::AccessDenied => {
                self.opening.key = Some(self.earlier_key.take().ok_or(error)?);
                open(&self.opening)?;
            }
            opened => opened?,
        }
        self.instance = Some(instance);
        self.health = Health::Open;
        Ok(())
    }

    /// After a trap, it is recovery that makes the last commits durable.
    pub(super) fn reopen_for_close(&mut self) -> Result<()> {
        if self.has_trapped() { self.reopen() } else { Ok(()) }
    }

    /// Drops the instance, and then lets others have the store.
    pub(super) fn shut_down(&mut self) {
        self.health = Health::Closed;
        self.instance = None;
        self.locks = Locks::default();
    }
}

pub(super) fn closed() -> Error {
    ErrorCode::Unavailable.because("the store is closed")
}
