//! Real file systems, in a mount namespace that ends with the test.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use ferrokv_tests::understudy::with_own_mounts;

use crate::command_line::shell::Shell;

/// Runs `test` in a shell whose folders `card` and `fast` are file systems of their own.
pub fn with_two_devices(options: &str, test: impl FnOnce(&Shell)) {
    with_own_mounts(|_| {
        let shell = Shell::new();
        for device in DEVICES.map(|name| shell.path(name)) {
            fs::create_dir(&device).unwrap();
            run("mount", &["-t", "tmpfs", "-o", options, "tmpfs"], &device);
        }
        test(&shell);
        DEVICES.iter().for_each(|name| run("umount", &["--lazy"], &shell.path(name)));
    });
}

pub const DEVICES: [&str; 2] = ["card", "fast"];

pub fn remount(device: &Path, options: &str) {
    run("mount", &["--options-mode=ignore", "-o", &format!("remount,{options}")], device);
}

/// Hides a device under an empty one, as if it had not been mounted.
pub fn while_hidden(device: &Path, test: impl FnOnce()) {
    run("mount", &["-t", "tmpfs", "tmpfs"], device);
    test();
    run("umount", &["--lazy"], device);
}

fn run(program: &str, arguments: &[&str], path: &Path) {
    assert!(Command::new(program).args(arguments).arg(path).status().unwrap().success());
}

/// Another program on the same device.
pub struct Neighbour {
    folder: PathBuf,
    file: File,
    inodes: usize,
}

impl Neighbour {
    pub fn on(device: &Path) -> Self {
        let folder = device.join("neighbour");
        fs::create_dir(&folder).unwrap();
        Self { file: File::create(folder.join("bytes")).unwrap(), folder, inodes: 0 }
    }

    pub fn take_every_byte(&mut self) {
        let error = io::copy(&mut io::repeat(1), &mut self.file).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    /// Takes each byte as it is freed, for as long as `work` runs.
    pub fn races(mut self, work: impl FnOnce()) {
        self.take_every_byte();
        let (_working, ended) = mpsc::channel::<()>();
        thread::spawn(move || {
            while ended.recv_timeout(Duration::from_micros(200)) == Err(RecvTimeoutError::Timeout) {
                self.take_every_byte();
            }
        });
        work();
    }

    pub fn take_every_inode(&mut self) {
        while File::create(self.folder.join(self.inodes.to_string())).is_ok() {
            self.inodes += 1;
        }
    }

    pub fn leave(self) {
        fs::remove_dir_all(self.folder).unwrap();
    }
}
