//! All that a host needs to run a plugin that carries the engine: WASI, `flock` and `fsync`.
//! It uses nothing of the crate `ferrokv`.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};
use wasmtime::component::{Component, Linker, Resource, ResourceTable, ResourceType};
use wasmtime::{Result, Store};
use wasmtime_wasi::filesystem::Descriptor;
use wasmtime_wasi::p2::bindings::sync::Command;
use wasmtime_wasi::p2::bindings::sync::filesystem::types::ErrorCode;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

struct Host {
    wasi: WasiCtx,
    table: ResourceTable,
}

impl WasiView for Host {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

struct Lock(Arc<File>);

impl Drop for Lock {
    fn drop(&mut self) {
        // If this fails, the lock still ends when the file is closed.
        self.0.unlock().ok();
    }
}

impl Host {
    fn flock(&mut self, file: &Resource<Descriptor>) -> Result<Result<Resource<Lock>, ErrorCode>> {
        let Descriptor::File(file) = self.table.get(file)? else {
            return Ok(Err(ErrorCode::IsDirectory));
        };
        let file = file.file.clone();
        Ok(match file.try_lock() {
            Ok(()) => Ok(self.table.push(Lock(file))?),
            Err(TryLockError::WouldBlock) => Err(ErrorCode::WouldBlock),
            Err(TryLockError::Error(_)) => Err(ErrorCode::Io),
        })
    }

    fn fsync(&self, file: &Resource<Descriptor>) -> Result<Result<(), ErrorCode>> {
        let synced = match self.table.get(file)? {
            Descriptor::File(file) => rustix::fs::fsync(&file.file),
            // WASI's handle only names the directory, and cannot be synced as it is.
            Descriptor::Dir(dir) => {
                rustix::fs::openat(&dir.dir, ".", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty())
                    .and_then(rustix::fs::fsync)
            }
        };
        Ok(synced.map_err(|_| ErrorCode::Io))
    }
}

/// Runs a `wasi:cli` component with `data` as its one directory, and tells whether it succeeded.
pub fn run(component: &Component, data: &Path, wasi: &mut WasiCtxBuilder) -> Result<bool> {
    let engine = component.engine();
    let mut linker = Linker::<Host>::new(engine);
    wasmtime_wasi::p2::add_to_linker_sync(&mut linker)?;
    let mut durability = linker.instance("ferrokv:engine/durability@0.1.0")?;
    durability.resource("lock", ResourceType::host::<Lock>(), |mut store, lock| {
        Ok(store.data_mut().table.delete(Resource::<Lock>::new_own(lock)).map(drop)?)
    })?;
    durability.func_wrap("flock", |mut store, (file,)| Ok((store.data_mut().flock(&file)?,)))?;
    durability.func_wrap("fsync", |store, (file,)| Ok((store.data().fsync(&file)?,)))?;

    wasi.allow_blocking_current_thread(true).preopened_dir(data, "data", FsPerms::ReadWrite)?;
    let mut store = Store::new(engine, Host { wasi: wasi.build(), table: ResourceTable::new() });
    let command = Command::instantiate(&mut store, component, &linker)?;
    Ok(command.wasi_cli_run().call_run(&mut store)?.is_ok())
}
