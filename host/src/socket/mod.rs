//! The operator socket, through which a command uses a store that another process has open.
//!
//! The process with the store is the host, and those that connect are its guests.

mod address;
mod admission;
mod line;
mod listener;
mod proxy;
mod session;
mod wire;

use std::path::Path;
use std::time::{Duration, Instant};

pub(crate) use listener::{Farewell, Listener};

use crate::runtime::printable;
use crate::{ErrorCode, Options, Result, Store};

/// How long a guest waits for a lock whose holder offers no socket, as a short command does not.
const TURN: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// A host of the first release holds no lock but that of the file `LOCK`. Where someone has removed
/// the file, only its socket shows that it is still there.
pub(crate) fn refuse_host_without_lock(directory: &Path) -> Result<()> {
    if directory.join("LOCK").exists() || address::dial(directory, LONGEST_PAUSE).is_err() {
        return Ok(());
    }
    Err(ErrorCode::Unavailable.because(format!(
        "the store in {} is locked: its file LOCK is gone, but its host still answers",
        printable(directory)
    )))
}

impl Options {
    /// Whether the open store lets `ferrokv` commands and [`open_or_connect`](Self::open_or_connect)
    /// work on it, through the Unix socket `host.sock` in its directory. Off by default.
    ///
    /// Only this user and root are let in, and to an encrypted store only with its secret. The
    /// socket lasts until the last clone of the [`Store`] is dropped. Where the file system cannot
    /// hold one, the store opens without it and logs a warning.
    #[must_use]
    pub fn operator_socket(mut self, offered: bool) -> Self {
        self.operator_socket = offered;
        self
    }

    /// Like [`open`](Self::open), but a store that is open elsewhere is used through its
    /// [`operator_socket`](Self::operator_socket), or else waited for up to five seconds.
    ///
    /// Through the socket, the host's settings apply, calls take turns and
    /// [`watch`](crate::Bucket::watch) is unsupported. If this call does open the store and offers
    /// the socket itself, closing waits for all who came through it.
    pub fn open_or_connect(&self, directory: impl AsRef<Path>) -> Result<Store> {
        let (directory, started) = (directory.as_ref(), Instant::now());
        let mut pause = Duration::from_millis(1);
        loop {
            if let Some(host) = proxy::connect(directory, self.secret.as_ref())? {
                return Ok(Store::new(host, self.routes()?, self));
            }
            match self.open_here(directory, Farewell::Patient) {
                Err(error) if error.code() != ErrorCode::Unavailable => return Err(error),
                Err(error) if started.elapsed() > TURN => {
                    return Err(error.code().because(format!(
                        "{error}\n  Its host offers this user no operator socket, \
                         and did not close it within {} seconds.",
                        TURN.as_secs()
                    )));
                }
                Err(_) => std::thread::sleep(pause),
                opened => return opened,
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
