//! How much address space the process has to spare.

use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};
use wasmtime::{Config, Engine, Memory, MemoryType, Store};

/// Room for two thousand instances of 4 GiB. Nothing is done differently with more.
pub(super) const AMPLE: u64 = 8 << 40;
/// Nothing is done differently with less.
const SCANT: u64 = 64 << 20;

/// The bytes that could be reserved in one piece when this was first asked, within a factor of two.
///
/// It is found by trying. No call tells of a kernel with 39-bit addresses, or of what the program
/// around the store has taken.
pub(crate) fn spare() -> u64 {
    static SPARE: LazyLock<u64> = LazyLock::new(|| {
        let limit = getrlimit(Resource::As).current.unwrap_or(u64::MAX).min(usize::MAX as u64);
        // Half of a limit stays free for the other threads meanwhile.
        let mut bytes = AMPLE.min(limit / 2);
        while bytes > SCANT && reserve(bytes).is_err() {
            bytes /= 2;
        }
        tracing::debug!(bytes, "measured the spare address space");
        bytes
    });
    *SPARE
}

/// An empty memory takes address space and nothing else, so no limit on memory gets in the way.
fn reserve(bytes: u64) -> wasmtime::Result<()> {
    let engine = Engine::new(Config::new().memory_reservation(bytes).memory_guard_size(0))?;
    Memory::new(Store::new(&engine, ()), MemoryType::new(0, None)).map(drop)
}
