//! A host with nothing to do lets the processor sleep.

use std::collections::HashMap;
use std::time::Duration;
use std::{fs, thread};

use ferrokv::{PluginContext, PluginLimits, Sandbox, Store};
use ferrokv_tests::server::Server;
use ferrokv_tests::syncs::eventually;
use ferrokv_tests::{built, understudy};
use wasmtime::component::{Linker, ResourceTable};
use wasmtime_wasi::p2::bindings::sync::Command;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use super::launch::status_number;
use crate::command_line::shell::Shell;

const SECONDS: u64 = 5;

/// How often each thread of `process` has gone to sleep, but for the one that asks.
fn sleeps(process: u32) -> HashMap<u64, u64> {
    let own = status_number(&fs::read_to_string("/proc/thread-self/status").unwrap(), "Pid:");
    let threads = fs::read_dir(format!("/proc/{process}/task")).unwrap().flatten();
    threads
        .filter_map(|thread| fs::read_to_string(thread.path().join("status")).ok())
        .map(|it| (status_number(&it, "Pid:"), status_number(&it, "voluntary_ctxt_switches:")))
        .filter(|&(thread, _)| thread != own)
        .collect()
}

/// Work leaves a few wake-ups behind it, so this waits for a quiet spell.
#[track_caller]
fn assert_wakes_at_most_once_a_second(process: u32) {
    thread::sleep(Duration::from_secs(3));
    eventually(|| {
        let before = sleeps(process);
        thread::sleep(Duration::from_secs(SECONDS));
        let since = |(thread, sleeps)| sleeps - before.get(&thread).unwrap_or(&0);
        let wakes: u64 = sleeps(process).into_iter().map(since).sum();
        println!("{wakes} wake-ups in {SECONDS} seconds");
        wakes <= SECONDS
    });
}

#[test]
fn idle_run_and_serve_wake_at_most_once_a_second_and_still_keep_time() {
    let (shell, directory) = (Shell::new(), tempfile::tempdir().unwrap());
    let host = shell.host("run @idler --timeout 1h");
    shell.ok("set k v");
    let server = Server::start(directory.path(), "http-counter", &["--timeout", "1s"]);
    assert_eq!(server.get("/").0, 200);
    thread::scope(|scope| {
        scope.spawn(|| assert_wakes_at_most_once_a_second(host.0.id()));
        assert_wakes_at_most_once_a_second(server.id());
    });
    assert_eq!(server.get("/spin").0, 504);
}

struct State {
    context: PluginContext,
    wasi: WasiCtx,
    table: ResourceTable,
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

#[test]
fn idle_sandbox_wakes_at_most_once_a_second_and_still_stops_a_plugin_that_then_spins() {
    understudy::alone(|directory| {
        let (store, sandbox) = (Store::open(directory).unwrap(), Sandbox::new().unwrap());
        let mut linker = Linker::new(sandbox.engine());
        wasmtime_wasi::p2::add_to_linker_sync(&mut linker).unwrap();
        let limits = PluginLimits::new().time(Duration::from_secs(1));
        let plugin = sandbox.load(built::component("idler")).unwrap();
        let state = State {
            context: PluginContext::with_limits(&store, [], limits),
            wasi: WasiCtx::builder().args(&["idler", "spin"]).build(),
            table: ResourceTable::new(),
        };
        let mut instance = sandbox.confine(state, |state| &mut state.context);
        let command = Command::instantiate(&mut instance, &plugin, &linker).unwrap();

        assert_wakes_at_most_once_a_second(std::process::id());
        instance.data_mut().context.restart_timer();
        let trap = command.wasi_cli_run().call_run(&mut instance).unwrap_err();
        assert!(format!("{trap:?}").contains("time limit of 1s"), "{trap:?}");
    });
}
