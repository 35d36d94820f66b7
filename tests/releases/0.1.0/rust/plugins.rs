//! A runtime that embeds the store, and runs the plugin that was built against the released WIT.

use std::path::PathBuf;
use std::time::Duration;

use ferrokv::{ErrorCode, Grant, Options, PluginContext, PluginLimits, Result, Sandbox, Store};
use wasmtime::component::{Component, Linker, TypedFunc};

use super::{code, harness, new_store};

/// What the plugin answers: its result, or why it failed.
type Answer = Result<String, String>;
type Act = TypedFunc<(Vec<String>,), (Answer,)>;

struct State {
    kv: PluginContext,
}

struct Plugin {
    instance: wasmtime::Store<State>,
    act: Act,
}

impl Plugin {
    fn start(kv: PluginContext) -> Self {
        let sandbox = Sandbox::new().unwrap();
        let component: Component = sandbox.load(plugin_file()).unwrap();
        let mut linker = Linker::new(sandbox.engine());
        ferrokv::add_to_linker(&mut linker, |state: &mut State| &mut state.kv).unwrap();
        harness::stub_wasi(&mut linker, &component);
        let mut instance = sandbox.confine(State { kv }, |state| &mut state.kv);
        let exports = linker.instantiate(&mut instance, &component).unwrap();
        Self { act: exports.get_typed_func(&mut instance, "act").unwrap(), instance }
    }

    fn limited(store: &Store, limits: PluginLimits) -> Self {
        Self::start(PluginContext::with_limits(store, [Grant::read_write("default")], limits))
    }

    /// Gives nothing if the plugin traps.
    fn act(&mut self, line: &str) -> Option<Answer> {
        let words = line.split(' ').map(String::from).collect();
        self.act.call(&mut self.instance, (words,)).ok().map(|(answer,)| answer)
    }
}

fn plugin_file() -> PathBuf {
    harness::pinned("0.1.0/plugins/command.wasm")
}

fn every_call_context(store: &Store) -> PluginContext {
    PluginContext::new(store, [Grant::read_write("calls-*"), Grant::read_only("shown")])
}

fn done(answer: &str) -> Option<Answer> {
    Some(Ok(answer.to_owned()))
}

fn failed(code: &str) -> Option<Answer> {
    Some(Err(format!("ErrorCode::{code}")))
}

#[test]
fn every_call_works_in_a_synchronous_host() -> Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::start(every_call_context(&store));
    assert_eq!(plugin.act("every-call"), done("every call works"));
    assert_eq!(store.bucket("calls-stock")?.get("bolts")?, Some(10_i64));
    Ok(())
}

#[tokio::test]
async fn every_call_works_in_an_asynchronous_host() -> wasmtime::Result<()> {
    let (_directory, store) = new_store(&Options::new());
    let sandbox = Sandbox::for_plugin(plugin_file())?;
    let component = sandbox.load(plugin_file())?;
    let mut linker = Linker::new(sandbox.engine());
    ferrokv::add_to_linker_async(&mut linker, |state: &mut State| &mut state.kv)?;
    harness::stub_wasi(&mut linker, &component);
    let state = State { kv: every_call_context(&store) };
    let mut instance = sandbox.confine_async(state, |state| &mut state.kv);
    let exports = linker.instantiate_async(&mut instance, &component).await?;
    let act: Act = exports.get_typed_func(&mut instance, "act")?;
    let (answer,) = act.call_async(&mut instance, (vec!["every-call".to_owned()],)).await?;
    assert_eq!(Some(answer), done("every call works"));
    Ok(())
}

#[test]
fn grants_decide_which_bucket_a_name_opens() -> Result<()> {
    let grants = [
        ("logs-*", Grant::read_write("logs-*")),
        ("logs-audit:ro", Grant::read_only("logs-audit")),
        ("default=tenant-a:rw", Grant::read_write("tenant-a").named("default")),
        ("mine/*=t/7/*", Grant::read_write("t/7/*").named("mine/*")),
    ];
    for (text, grant) in &grants {
        assert_eq!(text.parse::<Grant>()?, *grant);
    }
    assert_eq!(code("a*=b".parse::<Grant>()), ErrorCode::InvalidArgument);

    let (_directory, store) = new_store(&Options::new());
    let mut plugin = Plugin::start(PluginContext::new(&store, grants.map(|(_, grant)| grant)));
    for name in ["logs-web", "default", "mine/x"] {
        assert_eq!(plugin.act(&format!("increment {name}")), done("1"));
    }
    assert_eq!(plugin.act("contains logs-audit"), done("false"));
    assert_eq!(plugin.act("increment logs-audit"), failed("AccessDenied"));
    assert_eq!(plugin.act("contains tenant-a"), failed("AccessDenied"));
    assert_eq!(store.buckets()?, ["logs-web", "t/7/x", "tenant-a"]);
    Ok(())
}

#[test]
fn plugin_is_held_to_each_limit() {
    let (_directory, store) = new_store(&Options::new());
    let limits = PluginLimits::new()
        .memory(16_usize << 20)
        .handles(100_usize)
        .transaction_size(10_000_usize);
    let mut plugin = Plugin::limited(&store, limits);
    assert_eq!(plugin.act("open-handles 100"), done("100"));
    assert_eq!(plugin.act("open-handles 101"), failed("LimitExceeded"));
    assert_eq!(plugin.act("transact 1000"), done("1000"));
    assert_eq!(plugin.act("transact 20000"), failed("LimitExceeded"));
    assert_eq!(plugin.act("allocate 4"), done("4"));
    assert_eq!(plugin.act("allocate 32"), None);

    let limits = PluginLimits::default().snapshot_age(Duration::from_millis(10));
    assert_eq!(Plugin::limited(&store, limits).act("outlive-snapshot"), failed("Closed"));
}

#[test]
fn plugin_is_stopped_when_its_time_is_up_unless_its_timer_is_restarted() {
    let (_directory, store) = new_store(&Options::new());
    let limits = PluginLimits::new().time(Duration::from_secs(2));
    // Loading may have to compile, which must not use up the time of the two below.
    assert_eq!(Plugin::limited(&store, PluginLimits::new()).act("echo warm"), done("warm"));
    let mut restarted = Plugin::limited(&store, limits);
    assert_eq!(Plugin::limited(&store, limits).act("spin"), None);
    restarted.instance.data_mut().kv.restart_timer();
    assert_eq!(restarted.act("echo in time"), done("in|time"));
}

#[test]
fn precompile_fills_its_folder_and_refuses_what_is_no_plugin() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let not_a_plugin = harness::pinned("0.1.0/plugins/Cargo.toml");
    let refused = Sandbox::precompile(&[not_a_plugin], None, &folder);
    assert_eq!(code(refused), ErrorCode::InvalidArgument);
    Sandbox::precompile(&[plugin_file()], Some("aarch64-unknown-linux-gnu"), &folder)?;
    assert!(folder.path().read_dir().unwrap().count() > 0);
    Ok(())
}
