//! What a simulated device's neighbours and its operator can do to it.

use std::io;
use std::time::Duration;

/// Where on the simulated disk the second device is mounted. The store does not see it there.
pub const LOG_DEVICE: &str = "@log";

#[derive(Clone, Default)]
pub struct Device {
    /// With 0, a neighbour takes each byte the moment that it is freed.
    pub capacity: Option<usize>,
    /// The same for inodes.
    pub lacks_inodes: bool,
    pub is_read_only: bool,
    /// Whether its root is no longer where the host found it.
    pub has_moved: bool,
    /// The timestamp of every change, on a device whose clock is too coarse to tell them apart.
    pub frozen_time: Option<Duration>,
}

impl Device {
    pub fn check_writable(&self) -> io::Result<()> {
        if self.is_read_only { Err(io::ErrorKind::ReadOnlyFilesystem.into()) } else { Ok(()) }
    }
}
