//! Loads plugins, and holds them to their limits on memory and time.

use std::path::{Path, PathBuf};

use ferrokv_protocol::Result;
use wasmtime::component::Component;
use wasmtime::{Engine, UpdateDeadline};

use super::context::PluginContext;
use super::timer::Timer;
use crate::options::Options;
use crate::runtime::code::{self, PluginFile, Recipe, Role};

/// A wasmtime engine for plugins that trust nobody, with a compile cache.
///
/// A runtime with an engine and limits of its own needs only [`add_to_linker`](crate::add_to_linker).
#[derive(Clone, Debug)]
pub struct Sandbox {
    engine: Engine,
    recipe: Recipe,
    timer: Timer,
    cache_dir: Option<PathBuf>,
}

impl Sandbox {
    /// Makes the engine, and a thread that keeps its time until it is dropped.
    pub fn new() -> Result<Self> {
        Self::in_role(Role::Plugin)
    }

    /// Like [`new`](Self::new), but with the component model's `async` turned on if the plugin in
    /// the file `path` needs it. That takes the feature `concurrent`.
    pub fn for_plugin(path: impl AsRef<Path>) -> Result<Self> {
        Self::in_role(PluginFile::read(path.as_ref())?.role())
    }

    pub(crate) fn in_role(role: Role) -> Result<Self> {
        let recipe = Recipe::here(role);
        let engine = recipe.engine()?;
        Ok(Self { timer: Timer::start(&engine)?, engine, recipe, cache_dir: None })
    }

    /// Keeps compiled plugins in the [`cache_dir`](Options::cache_dir) of `options`.
    #[must_use]
    pub fn with_cache_of(self, options: &Options) -> Self {
        self.with_cache_in(options.env.cache_dir.clone())
    }

    pub(crate) fn with_cache_in(self, cache_dir: Option<PathBuf>) -> Self {
        Self { cache_dir, ..self }
    }

    /// The engine, for a `Linker`.
    ///
    /// Its epoch moves on every 20 ms while a confined plugin runs, and else every few seconds.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Loads the plugin in the file `path`, from the compile cache if it is there.
    ///
    /// A core module that carries its WIT is made a component first, with the standard adapter for
    /// `wasi_snapshot_preview1`.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Component> {
        self.load_file(&PluginFile::read(path.as_ref())?)
    }

    pub(crate) fn load_file(&self, plugin: &PluginFile) -> Result<Component> {
        code::load_plugin(&self.engine, self.recipe, plugin, self.cache_dir.as_deref())
    }

    /// A component with the imports of `plugin`, which is had without compiling the plugin.
    #[cfg(feature = "runner")]
    pub(crate) fn imports_of(&self, plugin: &PluginFile) -> Result<Component> {
        #[cfg(feature = "compiler")]
        return code::imports_of(&self.engine, self.recipe, plugin);
        #[cfg(not(feature = "compiler"))]
        self.load_file(plugin)
    }

    /// Compiles the storage engine and `plugins` into the folder `to`, for a host that was built
    /// without the feature `compiler` and finds that folder in `FERROKV_CACHE_DIR` or
    /// [`Options::cache_dir`].
    ///
    /// With a `target` such as `x86_64-unknown-linux-gnu`, the code runs on any such processor;
    /// with none, on processors like this one. For a 32-bit target, such as
    /// `armv7-unknown-linux-gnueabihf`, it is bytecode for the interpreter. Any other kind of
    /// processor than this one needs wasmtime's feature `all-arch`.
    #[cfg(feature = "compiler")]
    pub fn precompile(
        plugins: &[impl AsRef<Path>],
        target: Option<&str>,
        to: impl AsRef<Path>,
    ) -> Result<()> {
        let plugins: Vec<_> =
            plugins.iter().map(|path| PluginFile::read(path.as_ref())).collect::<Result<_>>()?;
        code::precompile(&plugins, target, to.as_ref())
    }

    /// Makes the `wasmtime::Store` for one instance of a plugin, which traps when it passes the
    /// limits on memory and time in its [`PluginContext`].
    pub fn confine<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
    ) -> wasmtime::Store<T> {
        self.store(data, context, |timer| {
            timer.ask_for_tick();
            UpdateDeadline::Continue(1)
        })
    }

    /// Like [`confine`](Self::confine), for `call_async`. A busy plugin also yields to other tasks.
    #[cfg(feature = "async")]
    pub fn confine_async<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
    ) -> wasmtime::Store<T> {
        self.confine_yielding(data, context, futures_lite::future::yield_now)
    }

    /// Like [`confine_async`](Self::confine_async), with the executor's own way to yield.
    ///
    /// Give it `tokio::task::yield_now`, and tokio looks at its sockets and timers even while
    /// plugins spin on all of its threads.
    #[cfg(feature = "async")]
    pub fn confine_yielding<T, F: Future<Output = ()> + Send + 'static>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
        yield_now: fn() -> F,
    ) -> wasmtime::Store<T> {
        self.store(data, context, move |timer| {
            let timer = timer.clone();
            // Only after the yield, since the next deadline counts from there.
            let pause = async move {
                yield_now().await;
                timer.ask_for_tick();
            };
            UpdateDeadline::YieldCustom(1, Box::pin(pause))
        })
    }

    fn store<T>(
        &self,
        data: T,
        context: fn(&mut T) -> &mut PluginContext,
        go_on: impl Fn(&Timer) -> UpdateDeadline + Send + Sync + 'static,
    ) -> wasmtime::Store<T> {
        let mut store = wasmtime::Store::new(&self.engine, data);
        store.limiter(move |data| context(data).memory_limit());
        store.set_epoch_deadline(1);
        let timer = self.timer.clone();
        timer.ask_for_tick();
        store.epoch_deadline_callback(move |mut store| {
            context(store.data_mut()).deadline().check()?;
            Ok(go_on(&timer))
        });
        store
    }
}
