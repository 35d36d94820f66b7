//! One file of native code: what wasmtime made, and then a checksum.
//!
//! Code is mapped straight from its file. wasmtime's own cache would first hash the engine and
//! then decompress its code, which takes several times as long as the rest of a short command.

use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::base::printable;

pub(super) const CHECKSUM_SIZE: usize = size_of::<u32>();
/// Small enough to stay in the processor's cache between the read and the checksum.
const CHUNK: usize = 64 << 10;

/// Why a file gives no code.
pub(super) enum Unusable {
    Missing,
    /// It is there, and this is what is wrong with it.
    Faulty(String),
}

/// A file that no other user can have written, and that is as it was written.
pub(super) struct CheckedFile {
    file: File,
    path: PathBuf,
    code_size: u64,
}

impl CheckedFile {
    pub(super) fn open(folder: &Path, name: &str) -> Result<Self, Unusable> {
        let path = folder.join(name);
        let faulty = |fault: &str| Unusable::Faulty(format!("{} {fault}", printable(&path)));
        let unreadable = |error: io::Error| match error.kind() {
            io::ErrorKind::NotFound => Unusable::Missing,
            _ => faulty(&format!("cannot be read: {error}")),
        };
        // A pipe in the file's place must not make the open wait.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let file = rustix::fs::open(&path, flags, Mode::empty());
        let file = File::from(file.map_err(|error| unreadable(error.into()))?);
        let metadata = file.metadata().map_err(unreadable)?;
        if let Some(exposure) = Exposure::of(&metadata) {
            return Err(faulty(&exposure.to_string()));
        }
        match metadata.len().checked_sub(CHECKSUM_SIZE as u64) {
            Some(code_size) if is_intact(&file, name, code_size).map_err(unreadable)? => {
                Ok(Self { file, path, code_size })
            }
            _ => Err(faulty("is damaged")),
        }
    }

    /// Maps the code, so that processes share it and the kernel can drop what is not in use.
    pub(super) fn map(&self, engine: &Engine) -> wasmtime::Result<Component> {
        // wasmtime takes only a path. This one leads to the very file that was checked.
        let held = PathBuf::from(format!("/proc/self/fd/{}", self.file.as_raw_fd()));
        let path = if held.exists() { &held } else { &self.path };
        // SAFETY: only this user or root can write to the file and its folder, and no engine can
        // reach them. The checksum shows that it is what wasmtime made, and it is never changed.
        #[expect(unsafe_code, reason = "loads precompiled code")]
        unsafe {
            Component::deserialize_file(engine, path)
        }
    }

    /// Copies the code into memory, for a file that cannot be mapped or run where it lies.
    pub(super) fn copy(&self, engine: &Engine) -> wasmtime::Result<Component> {
        let mut code = vec![0; self.code_size.try_into()?];
        self.file.read_exact_at(&mut code, 0)?;
        // SAFETY: as for `map`.
        #[expect(unsafe_code, reason = "loads precompiled code")]
        unsafe {
            Component::deserialize(engine, code)
        }
    }
}

/// How another user could put code into a file or a folder.
#[derive(Clone, Copy)]
pub(super) enum Exposure {
    Owner(u32),
    Mode(u32),
}

impl Exposure {
    pub(super) fn of(metadata: &Metadata) -> Option<Self> {
        if ![0, rustix::process::geteuid().as_raw()].contains(&metadata.uid()) {
            return Some(Self::Owner(metadata.uid()));
        }
        (metadata.mode() & 0o022 != 0).then_some(Self::Mode(metadata.mode() & 0o7777))
    }
}

impl std::fmt::Display for Exposure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Owner(user) => write!(formatter, "belongs to another user (uid {user})"),
            Self::Mode(mode) => write!(formatter, "can be written by other users (mode {mode:o})"),
        }
    }
}

/// The checksum starts with the file's name, so that code is good under no other.
pub(super) fn checksum_of(name: &str) -> crc32fast::Hasher {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(name.as_bytes());
    checksum
}

fn is_intact(file: &File, name: &str, code_size: u64) -> io::Result<bool> {
    let mut checksum = checksum_of(name);
    let mut code = BufReader::with_capacity(CHUNK, file.take(code_size));
    while let chunk @ [_, ..] = code.fill_buf()? {
        checksum.update(chunk);
        let length = chunk.len();
        code.consume(length);
    }
    let mut stored = [0; CHECKSUM_SIZE];
    file.read_exact_at(&mut stored, code_size)?;
    Ok(checksum.finalize().to_le_bytes() == stored)
}
