//! Keeps code caches and the engine's directories apart: an engine must not write native code.
//!
//! This holds across the process, since all stores and sandboxes run their code in it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use ferrokv_protocol::{ErrorCode, Result};
use parking_lot::Mutex;

use super::cache::Cache;
use crate::base::{printable, resolve};
use crate::runtime::directory::Directory;

static IN_USE: Mutex<InUse> = Mutex::new(InUse { caches: Vec::new(), directories: Vec::new() });

struct InUse {
    /// None is ever struck off, since its code may still be mapped.
    caches: Vec<PathBuf>,
    directories: Vec<Weak<[PathBuf]>>,
}

/// Keeps caches out of some directories for as long as it lives.
pub(in crate::runtime) struct Claim {
    _directories: Arc<[PathBuf]>,
}

/// Claims `directories` for an instance of the engine, whose store has the cache `cache_dir`.
pub(in crate::runtime) fn claim(
    directories: &[Directory],
    cache_dir: Option<&Path>,
) -> Result<Claim> {
    let paths: Arc<[_]> = directories.iter().map(|directory| directory.path.clone()).collect();
    let own = Cache::new(cache_dir).folder.as_deref().map(resolve);
    let mut in_use = IN_USE.lock();
    for cache in own.iter().chain(&in_use.caches) {
        check_apart(cache, &paths)?;
    }
    in_use.directories.retain(|claimed| claimed.strong_count() > 0);
    in_use.directories.push(Arc::downgrade(&paths));
    Ok(Claim { _directories: paths })
}

/// Must come before any code is taken from `cache`.
pub(super) fn admit(cache: &Cache) -> Result<()> {
    let Some(cache) = cache.folder.as_deref().map(resolve) else { return Ok(()) };
    let mut in_use = IN_USE.lock();
    for directories in in_use.directories.iter().filter_map(Weak::upgrade) {
        check_apart(&cache, &directories)?;
    }
    if !in_use.caches.contains(&cache) {
        in_use.caches.push(cache);
    }
    Ok(())
}

fn check_apart(cache: &Path, directories: &[PathBuf]) -> Result<()> {
    match directories.iter().find(|directory| cache.starts_with(directory)) {
        Some(directory) => Err(ErrorCode::InvalidArgument.because(format!(
            "{} cannot hold a store, because the compile cache {} lies inside it; \
             choose another directory, or set FERROKV_CACHE_DIR or `cache-dir`",
            printable(directory),
            printable(cache)
        ))),
        None => Ok(()),
    }
}
