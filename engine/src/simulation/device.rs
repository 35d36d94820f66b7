//! What a simulated device's neighbours and its operator can do to it.

use std::io;
use std::time::Duration;

use super::disk::SimDisk;
use crate::disk::{Disk, File};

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

/// The second device, as a directory of its own.
pub struct Mounted(pub SimDisk);

fn mounted(path: &str) -> String {
    if path == "." { LOG_DEVICE.into() } else { format!("{LOG_DEVICE}/{path}") }
}

impl Disk for Mounted {
    fn name(&self) -> &str {
        "fast"
    }

    fn open(&self, path: &str) -> io::Result<Box<dyn File>> {
        self.0.open(&mounted(path))
    }

    fn create(&self, path: &str, empty: bool) -> io::Result<Box<dyn File>> {
        self.0.create(&mounted(path), empty)
    }

    fn create_directory(&self, path: &str) -> io::Result<()> {
        self.0.create_directory(&mounted(path))
    }

    fn open_directory(&self, path: &str) -> io::Result<Box<dyn File>> {
        self.0.open_directory(&mounted(path))
    }

    fn list(&self, directory: &str) -> io::Result<Vec<String>> {
        self.0.list(&mounted(directory))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.0.rename(&mounted(from), &mounted(to))
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        self.0.remove(&mounted(path))
    }

    fn sync_directory(&self, directory: &str) -> io::Result<()> {
        self.0.sync_directory(&mounted(directory))
    }
}
