//! The second device of a simulated disk, as a folder of its own.

use std::io;
use std::rc::Rc;

use super::device::LOG_DEVICE;
use super::disk::SimDisk;
use crate::env::{Disk, File, Folder};

impl SimDisk {
    /// The root of a second device. Faults and power cuts befall both.
    pub fn log_folder(&self) -> Folder {
        self.add_mount_point(LOG_DEVICE);
        Folder(Rc::new(Mounted(self.clone())))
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
