//! Where the socket is, and who is at its other end.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketType};

const NAME: &str = "host.sock";
/// The longest path that fits in a socket's address on every Unix.
const LONGEST_PATH: usize = 103;
const BACKLOG: i32 = 128;

pub(super) fn path(directory: &Path) -> PathBuf {
    directory.join(NAME)
}

/// Makes the socket. The caller holds the store's lock, so one that is there already is stale.
pub(super) fn listen(directory: &Path) -> io::Result<UnixListener> {
    let path = path(directory);
    if path.symlink_metadata().is_ok() {
        fs::remove_file(&path)?;
    }
    let socket = socket()?;
    with_address(directory, |address| net::bind(&socket, address))?;
    // Nobody can connect before `listen`, so the socket is never open to others.
    fs::set_permissions(&path, Permissions::from_mode(0o600))?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}

/// Connects. That, and each read and write after it, gives up after `timeout`.
pub(super) fn dial(directory: &Path, timeout: Duration) -> io::Result<UnixStream> {
    let stream = UnixStream::from(socket()?);
    stream.set_read_timeout(Some(timeout))?;
    stream.set_write_timeout(Some(timeout))?;
    with_address(directory, |address| net::connect(&stream, address))?;
    Ok(stream)
}

fn socket() -> io::Result<OwnedFd> {
    let socket = net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    fcntl_setfd(&socket, FdFlags::CLOEXEC)?;
    // There, a write to a closed connection would otherwise end the program with SIGPIPE.
    #[cfg(target_vendor = "apple")]
    net::sockopt::set_socket_nosigpipe(&socket, true)?;
    Ok(socket)
}

fn with_address(
    directory: &Path,
    call: impl FnOnce(&SocketAddrUnix) -> rustix::io::Result<()>,
) -> io::Result<()> {
    let path = path(directory);
    if path.as_os_str().len() <= LONGEST_PATH {
        return Ok(call(&SocketAddrUnix::new(path)?)?);
    }
    // An open directory has a short name, however long its own is.
    let open = File::open(directory.join("."))?;
    Ok(call(&SocketAddrUnix::new(format!("/proc/self/fd/{}/{NAME}", open.as_raw_fd()))?)?)
}

/// Whether the other end runs as this user, as root or as `also`.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn is_trusted(stream: &UnixStream, also: Option<u32>) -> bool {
    let trusted = [Some(rustix::process::geteuid().as_raw()), Some(0), also];
    net::sockopt::socket_peercred(stream)
        .is_ok_and(|peer| trusted.contains(&Some(peer.uid.as_raw())))
}

/// Other systems are left to enforce the modes of the socket and its directory.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn is_trusted(_: &UnixStream, _: Option<u32>) -> bool {
    true
}
