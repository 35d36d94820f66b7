//! The host's side of the socket: a thread that accepts, and one for each guest.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::{address, admission, session};
use crate::Store;
use crate::local::Local;

/// Long enough for a short command that has just connected to finish.
const GRACE: Duration = Duration::from_secs(1);
/// A guest reads its answer at once, so one that does not within this time is stopped.
const STALLED: Duration = Duration::from_secs(30);
const AFTER_ERROR: Duration = Duration::from_millis(100);

/// What a closing host does about its guests.
#[derive(Clone, Copy)]
pub(crate) enum Farewell {
    /// It finishes the calls that are under way, and takes no more.
    Prompt,
    /// It waits until they leave: it is only a command that came first.
    Patient,
}

pub(crate) struct Listener {
    path: PathBuf,
    farewell: Farewell,
    house: Arc<House>,
}

struct House {
    socket: UnixListener,
    state: Mutex<State>,
    left: Condvar,
}

struct State {
    /// Missing once the host is closing.
    served: Option<(Store, Arc<Local>)>,
    guests: Vec<Arc<UnixStream>>,
}

impl Listener {
    /// Offers `store`, whose home is `local` in `directory`.
    pub(crate) fn start(
        directory: &Path,
        store: Store,
        local: Arc<Local>,
        farewell: Farewell,
    ) -> io::Result<Self> {
        let path = address::path(&directory.canonicalize()?);
        let house = Arc::new(House {
            socket: address::listen(directory)?,
            state: Mutex::new(State { served: Some((store, local)), guests: Vec::new() }),
            left: Condvar::new(),
        });
        let listener = Self { path, farewell, house: house.clone() };
        thread::Builder::new().name("ferrokv-socket".into()).spawn(move || house.accept())?;
        Ok(listener)
    }

    /// Removes the socket, and returns once no guest has a hold on the store.
    pub(crate) fn stop(&self) {
        let House { socket, state, left } = &*self.house;
        let mut state = state.lock();
        let has_guests = |state: &mut State| !state.guests.is_empty();
        match self.farewell {
            Farewell::Prompt => _ = left.wait_while_for(&mut state, has_guests, GRACE),
            Farewell::Patient => left.wait_while(&mut state, has_guests),
        }
        // Only the first call may remove the file: by a later one it could be the next host's.
        if state.served.take().is_some() {
            drop(std::fs::remove_file(&self.path));
            _ = rustix::net::shutdown(socket, rustix::net::Shutdown::Both);
        }
        state.guests.iter().for_each(|guest| drop(guest.shutdown(Shutdown::Read)));
        left.wait_while(&mut state, has_guests);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.stop();
    }
}

impl House {
    fn accept(self: Arc<Self>) {
        loop {
            let accepted = self.socket.accept();
            let mut state = self.state.lock();
            let Some((store, local)) = state.served.clone() else { return };
            let welcomed = accepted.and_then(|(stream, _)| {
                let (house, stream) = (self.clone(), Arc::new(stream));
                let guest = stream.clone();
                thread::Builder::new().name("ferrokv-guest".into()).spawn(move || {
                    let _departure = Departure(&house, &guest);
                    if let Err(error) = entertain(store, local, &guest) {
                        tracing::trace!("a connection to the operator socket ended: {error}");
                    }
                })?;
                Ok(stream)
            });
            match welcomed {
                Ok(stream) => state.guests.push(stream),
                Err(error) => {
                    drop(state);
                    tracing::warn!("cannot take a connection to the operator socket: {error}");
                    thread::sleep(AFTER_ERROR);
                }
            }
        }
    }
}

/// Takes the store by value, so that its hold has ended before the guest counts as gone.
fn entertain(store: Store, local: Arc<Local>, stream: &UnixStream) -> io::Result<()> {
    stream.set_write_timeout(Some(STALLED))?;
    if admission::admit(stream, local.key().as_ref())? {
        session::serve(&store, stream)?;
    }
    Ok(())
}

/// Strikes a guest off the list however its thread ends, since closing waits for that.
struct Departure<'a>(&'a House, &'a Arc<UnixStream>);

impl Drop for Departure<'_> {
    fn drop(&mut self) {
        let Self(house, stream) = self;
        house.state.lock().guests.retain(|guest| !Arc::ptr_eq(guest, stream));
        house.left.notify_all();
    }
}
