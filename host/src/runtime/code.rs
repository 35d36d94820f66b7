//! Native code for components, and the folder that keeps it between runs.
//!
//! Code is mapped straight from its file. wasmtime's own cache would first hash the engine and
//! then decompress its code, which takes several times as long as the rest of a short command.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use wasmtime::component::Component;
use wasmtime::{Config, Engine};

use super::Directory;
use super::directory::printable;
use crate::{Error, ErrorCode, Result};

const ENGINE: &[u8] = include_bytes!("../../prebuilt/engine.wasm");
/// The hashes of the engine and of its sources, which name its code without reading it.
const ENGINE_STAMP: &[u8] = include_bytes!("../../prebuilt/engine.stamp");
const CONCURRENT_INTERFACES: [&str; 2] = ["wasi:http/handler@0.3", "spin:key-value/key-value@3"];

/// What a component is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Engine,
    /// Code that can be interrupted.
    Plugin,
    /// The same with the component model's `async`, which makes every call to the host dearer.
    ConcurrentPlugin,
}

impl Role {
    /// Goes by the names in `wasm`. One that is only data there costs some speed, and nothing else.
    pub(crate) fn of_plugin(wasm: &[u8]) -> Self {
        let names = |name: &str| wasm.windows(name.len()).any(|bytes| bytes == name.as_bytes());
        if cfg!(feature = "concurrent") && CONCURRENT_INTERFACES.into_iter().any(names) {
            return Self::ConcurrentPlugin;
        }
        Self::Plugin
    }

    fn config(self) -> Config {
        let mut config = Config::new();
        config.epoch_interruption(self != Self::Engine);
        config.concurrency_support(self == Self::ConcurrentPlugin);
        config
    }

    pub(crate) fn engine(self) -> Result<Engine> {
        Engine::new(&self.config()).map_err(cannot_compile)
    }

    fn file_name(self, identity: &[u8]) -> String {
        let hash: String =
            Sha256::digest(identity).iter().map(|byte| format!("{byte:02x}")).collect();
        format!("{self:?}-{hash}.cwasm").to_lowercase()
    }
}

pub(super) fn load_engine() -> Result<Component> {
    let engine = Role::Engine.engine()?;
    #[cfg(feature = "unstable-faults")]
    if let Some(path) = std::env::var_os("FERROKV_TEST_ENGINE") {
        let wasm = std::fs::read(path).map_err(|error| cannot_compile(error.into()))?;
        return load(&engine, &Role::Engine.file_name(&wasm), &wasm);
    }
    load(&engine, &Role::Engine.file_name(ENGINE_STAMP), ENGINE)
}

pub(crate) fn load_plugin(engine: &Engine, role: Role, wasm: &[u8]) -> Result<Component> {
    load(engine, &role.file_name(wasm), wasm)
}

fn load(engine: &Engine, name: &str, wasm: &[u8]) -> Result<Component> {
    let folder = cache_folder();
    load_cached(engine, folder.as_deref(), name)
        .or_else(|cause| compiler::compile(engine, wasm, folder.as_deref(), name, &cause))
}

/// Fails with the reason why the cache has no usable code.
fn load_cached(engine: &Engine, folder: Option<&Path>, name: &str) -> Result<Component, String> {
    let folder = folder.ok_or("there is no folder for compiled code")?;
    let path = folder.join(name);
    if !path.exists() {
        return Err(format!("{} is missing", printable(&path)));
    }
    if !is_trusted(folder) {
        return Err(format!("another user can write to {}", printable(folder)));
    }
    // SAFETY: only this user or root can write to the folder, no engine can reach it, and a file
    // there is synced before it gets its name and is never changed after.
    #[expect(unsafe_code, reason = "loads precompiled code")]
    unsafe { Component::deserialize_file(engine, &path) }
        .map_err(|error| format!("{} is of no use here: {error:#}", printable(&path)))
}

/// `FERROKV_CACHE_DIR`, or `ferrokv` in the user's cache folder.
fn cache_folder() -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    variable("FERROKV_CACHE_DIR").or_else(|| {
        let caches = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
        Some(caches?.join("ferrokv"))
    })
}

fn is_trusted(folder: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let user = rustix::process::geteuid().as_raw();
    folder
        .metadata()
        .is_ok_and(|folder| [0, user].contains(&folder.uid()) && folder.mode() & 0o022 == 0)
}

/// The engine must not be able to write native code.
pub(super) fn check_cache_is_outside(directories: &[Directory]) -> Result<()> {
    let Some(folder) = cache_folder().and_then(|folder| std::path::absolute(folder).ok()) else {
        return Ok(());
    };
    let real =
        folder.ancestors().find_map(|ancestor| ancestor.canonicalize().ok()).unwrap_or_default();
    match directories.iter().find(|directory| real.starts_with(&directory.path)) {
        Some(directory) => Err(ErrorCode::InvalidArgument.because(format!(
            "{} cannot hold a store, because the compile cache {} lies inside it; \
             choose another directory, or set FERROKV_CACHE_DIR",
            directory.name,
            printable(&folder)
        ))),
        None => Ok(()),
    }
}

fn cannot_compile(error: wasmtime::Error) -> Error {
    ErrorCode::InvalidArgument.because(format!("cannot compile the component: {error:#}"))
}

#[cfg(feature = "compiler")]
pub(crate) use compiler::precompile;

#[cfg(feature = "compiler")]
mod compiler {
    use std::fs::{self, DirBuilder, File};
    use std::io::{self, Write};
    use std::os::unix::fs::DirBuilderExt;

    use super::*;

    /// Beyond this many bytes, the oldest code leaves the cache.
    const CACHE_SIZE: u64 = 1 << 30;

    pub(super) fn compile(
        engine: &Engine,
        wasm: &[u8],
        cache: Option<&Path>,
        name: &str,
        cause: &str,
    ) -> Result<Component> {
        tracing::debug!("compiling, since {cause}");
        let component = Component::from_binary(engine, wasm).map_err(cannot_compile)?;
        if let Some(folder) = cache {
            let code = component.serialize().map_err(cannot_compile)?;
            if let Err(error) = prune(folder).and_then(|()| save(folder, name, &code)) {
                tracing::info!("cannot keep compiled code in {}: {error}", printable(folder));
            }
        }
        Ok(component)
    }

    /// Compiles the engine and `plugins` into `folder`, for `target` or else for this processor.
    pub(crate) fn precompile(
        plugins: &[Vec<u8>],
        target: Option<&str>,
        folder: &Path,
    ) -> Result<()> {
        let plugins =
            plugins.iter().map(|wasm| (Role::of_plugin(wasm), wasm.as_slice(), wasm.as_slice()));
        for (role, identity, wasm) in plugins.chain([(Role::Engine, ENGINE_STAMP, ENGINE)]) {
            let mut config = role.config();
            if let Some(target) = target {
                config.target(target).map_err(|error| {
                    ErrorCode::InvalidArgument
                        .because(format!("cannot compile for {target:?}: {error:#}"))
                })?;
            }
            let code = Engine::new(&config).and_then(|engine| engine.precompile_component(wasm));
            save(folder, &role.file_name(identity), &code.map_err(cannot_compile)?).map_err(
                |error| {
                    ErrorCode::Io.because(format!("cannot write to {}: {error}", printable(folder)))
                },
            )?;
        }
        Ok(())
    }

    fn save(folder: &Path, name: &str, code: &[u8]) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o755).create(folder)?;
        let unique = getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?;
        let draft = folder.join(format!("draft-{unique:016x}.cwasm"));
        let saved = File::create_new(&draft)
            .and_then(|mut file| file.write_all(code).and_then(|()| file.sync_all()))
            .and_then(|()| fs::rename(&draft, folder.join(name)));
        saved.or_else(|error| fs::remove_file(&draft).and(Err(error)))
    }

    fn prune(folder: &Path) -> io::Result<()> {
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).into_iter().flatten() {
            let path = entry?.path();
            if let (true, Ok(file)) = (path.extension() == Some("cwasm".as_ref()), path.metadata())
            {
                files.push((file.modified()?, file.len(), path));
            }
        }
        files.sort_unstable();
        let mut kept = 0;
        for (_, size, path) in files.into_iter().rev() {
            kept += size;
            if kept > CACHE_SIZE {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}

#[cfg(not(feature = "compiler"))]
mod compiler {
    use super::*;

    pub(super) fn compile(
        _: &Engine,
        _: &[u8],
        _: Option<&Path>,
        _: &str,
        cause: &str,
    ) -> Result<Component> {
        Err(ErrorCode::Unsupported.because(format!(
            "this build has no compiler, and {cause}; make the code with `ferrokv precompile` of \
             the same version, and name its folder in FERROKV_CACHE_DIR"
        )))
    }
}
