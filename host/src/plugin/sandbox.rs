//! Loads plugins, and holds them to their limits on memory and time.

use std::path::Path;
use std::time::Duration;

use wasmtime::component::Component;
use wasmtime::{Engine, UpdateDeadline};

use super::PluginContext;
use crate::runtime::code::{self, Role};
use crate::runtime::printable;
use crate::{ErrorCode, Result};

/// How often a running plugin is checked against its time limit.
const TICK: Duration = Duration::from_millis(20);

/// A wasmtime engine for plugins that trust nobody, with a compile cache.
///
/// A runtime with an engine and limits of its own needs only [`add_to_linker`](crate::add_to_linker).
#[derive(Clone, Debug)]
pub struct Sandbox {
    engine: Engine,
    role: Role,
}

impl Sandbox {
    /// Makes the engine, and a thread that keeps its time until it is dropped.
    pub fn new() -> Result<Self> {
        Self::in_role(Role::Plugin)
    }

    /// Like [`new`](Self::new), but with the component model's `async` turned on if the plugin in
    /// the file `path` needs it. That takes the feature `concurrent`.
    pub fn for_plugin(path: impl AsRef<Path>) -> Result<Self> {
        Self::in_role(Role::of_plugin(&read_component(path.as_ref())?))
    }

    fn in_role(role: Role) -> Result<Self> {
        let engine = role.engine()?;
        let weak = engine.weak();
        let keep_time = move || {
            while weak.upgrade().inspect(Engine::increment_epoch).is_some() {
                std::thread::sleep(TICK);
            }
        };
        let thread = std::thread::Builder::new().name("ferrokv-timer".into()).spawn(keep_time);
        thread
            .map_err(|error| ErrorCode::Other.because(format!("cannot start a thread: {error}")))?;
        Ok(Self { engine, role })
    }

    /// The engine, for a `Linker`.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Loads the plugin in the file `path`, from the compile cache if it is there.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Component> {
        let path = path.as_ref();
        code::load_plugin(&self.engine, self.role, &read_component(path)?)
            .map_err(|error| error.code().because(format!("{}: {error}", printable(path))))
    }

    /// Compiles the storage engine and `plugins` into the folder `to`, for a host that was built
    /// without the feature `compiler` and finds that folder in `FERROKV_CACHE_DIR`.
    ///
    /// With a `target` such as `x86_64-unknown-linux-gnu`, the code runs on any such processor;
    /// with none, on processors like this one. Another kind of processor needs wasmtime's feature
    /// `all-arch`.
    #[cfg(feature = "compiler")]
    pub fn precompile(
        plugins: &[impl AsRef<Path>],
        target: Option<&str>,
        to: impl AsRef<Path>,
    ) -> Result<()> {
        let plugins: Vec<_> =
            plugins.iter().map(|path| read_component(path.as_ref())).collect::<Result<_>>()?;
        code::precompile(&plugins, target, to.as_ref())
    }

    /// Makes the `wasmtime::Store` for one instance of a plugin, which traps when it passes the
    /// limits on memory and time in its [`PluginContext`].
    pub fn confine<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
    ) -> wasmtime::Store<T> {
        self.store(data, context, || UpdateDeadline::Continue(1))
    }

    /// Like [`confine`](Self::confine), for `call_async`. A busy plugin also yields to other tasks.
    #[cfg(feature = "async")]
    pub fn confine_async<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
    ) -> wasmtime::Store<T> {
        self.store(data, context, || UpdateDeadline::Yield(1))
    }

    fn store<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
        go_on: fn() -> UpdateDeadline,
    ) -> wasmtime::Store<T> {
        let mut store = wasmtime::Store::new(&self.engine, data);
        store.limiter(move |data| &mut context(data).memory);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |mut store| {
            context(store.data_mut()).deadline.check()?;
            Ok(go_on())
        });
        store
    }
}

fn read_component(path: &Path) -> Result<Vec<u8>> {
    let refuse =
        |cause: &str| ErrorCode::InvalidArgument.because(format!("{} {cause}", printable(path)));
    let wasm = std::fs::read(path).map_err(|error| refuse(&format!("cannot be read: {error}")))?;
    match wasm.as_slice() {
        [0, b'a', b's', b'm', _, _, 1, 0, ..] => Ok(wasm),
        [0, b'a', b's', b'm', _, _, 0, 0, ..] => Err(refuse(
            "is a core WebAssembly module, not a component; build it for wasm32-wasip2, \
             or wrap it with `wasm-tools component new`",
        )),
        _ => Err(refuse("is not a WebAssembly component")),
    }
}
