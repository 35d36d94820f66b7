//! Makes do with a small address space, a small stack or few threads.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::{Resource, getrlimit};

/// As much as a main thread usually has.
const STACK: usize = 8 << 20;
/// With less, a main thread may run out before wasmtime's own limit of 512 KiB takes effect.
const LEAST_STACK: u64 = 2 << 20;
/// glibc's heaps, 64 MiB each and up to eight for each core, are harmless in this much.
const ROOM_FOR_HEAPS: u64 = 64 << 30;

/// In a small address space, starts the program again with one heap for all threads.
///
/// glibc would give each thread a heap of its own until no room was left for anything else.
pub fn share_one_heap() {
    if getrlimit(Resource::As).current.is_some_and(|bytes| bytes < ROOM_FOR_HEAPS) {
        restart_with_heaps("1");
    }
}

/// Starts the program again with two heaps.
///
/// Each of glibc's heaps keeps the most that it ever held. Threads that come and go visit them all,
/// so over hours a service would grow to several times what it needs.
#[cfg(feature = "serve")]
pub fn share_two_heaps() {
    restart_with_heaps("2");
}

/// Unless their number was chosen already. glibc reads that only when a program starts.
fn restart_with_heaps(heaps: &str) {
    const HEAPS: &str = "MALLOC_ARENA_MAX";
    if !cfg!(target_env = "gnu") || std::env::var_os(HEAPS).is_some() {
        return;
    }
    let mut arguments = std::env::args_os();
    if let (Ok(program), Some(name)) = (std::env::current_exe(), arguments.next()) {
        // If this fails, the command may well fit as it is.
        drop(Command::new(program).arg0(name).args(arguments).env(HEAPS, heaps).exec());
    }
}

/// Does `work` on this thread, or on a new one if the stack of this one is too small.
pub fn with_enough_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if getrlimit(Resource::Stack).current.is_none_or(|bytes| bytes >= LEAST_STACK) {
        return work();
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("command".into()).stack_size(STACK);
        let thread = thread.spawn_scoped(scope, work).context(
            "the stack is too small (`ulimit -s`), and no thread with a larger one starts",
        )?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Fails if `count` more threads cannot run at once.
#[cfg(feature = "serve")]
pub fn try_threads(count: usize) -> std::io::Result<()> {
    let gate = std::sync::RwLock::new(());
    std::thread::scope(|scope| {
        let shut = gate.write();
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, || drop(gate.read()));
        let threads: Vec<_> = (0..count).map(start).collect();
        drop(shut);
        let ended: Vec<_> = threads.into_iter().map(|it| it.map(|it| drop(it.join()))).collect();
        ended.into_iter().collect()
    })
}

/// Raises the limit on descriptors as far as the process may. Connections and the files that plugins
/// open count against it, and must not leave the store without any.
#[cfg(feature = "serve")]
pub fn allow_more_descriptors() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = rustix::process::setrlimit(Resource::Nofile, limit) {
        tracing::debug!("cannot raise the limit on descriptors: {error}");
    }
}
