//! The module `runner`, as an embedder uses it.

use std::net::TcpListener;
use std::time::Duration;

use ferrokv::runner::{Host, Instance, PluginSettings, Route, Supervisor};
use ferrokv::{ErrorCode, Grant, Options, PluginLimits, PluginState, Store};
use ferrokv_tests::built;
use ferrokv_tests::server::Client;
use ferrokv_tests::syncs::eventually;
use tempfile::TempDir;
use tokio::runtime::Runtime;

fn set_up() -> (TempDir, Host, Store, Runtime) {
    let directory = tempfile::tempdir().unwrap();
    let host = Host::new(&Options::new(), &directory).unwrap();
    let store = Store::open(&directory).unwrap();
    (directory, host, store, Runtime::new().unwrap())
}

fn prober(actions: &str) -> PluginSettings {
    let settings = PluginSettings::new("prober", built::component("prober"));
    actions.split(' ').fold(settings.grant(Grant::read_write("default")), PluginSettings::arg)
}

#[test]
fn one_plugin_gives_many_instances_and_each_ends_in_its_own_way() {
    let (_directory, host, store, runtime) = set_up();
    let plugin = host.load(&prober("increment default n fail")).unwrap();
    for _ in 0..3 {
        assert_eq!(runtime.block_on(Instance::new(&plugin, &store).unwrap().run()), Ok(1));
    }
    assert_eq!(store.bucket("default").unwrap().get("n"), Ok(Some(3_i64)));
    assert_eq!(store.plugins().unwrap(), [plugin.status()]);
    assert_eq!((plugin.status().runs, plugin.status().memory_bytes), (3, 0));

    let limits = PluginLimits::new().time(Duration::from_millis(50));
    let late = Instance::new(&host.load(&prober("spin").limits(limits)).unwrap(), &store).unwrap();
    assert_eq!(runtime.block_on(late.run()).unwrap_err().code(), ErrorCode::LimitExceeded);
    assert_eq!(host.load(&prober("fail").strict(true)).unwrap_err().code(), ErrorCode::Unsupported);
}

#[test]
fn dropping_a_run_stops_the_plugin() {
    let (_directory, host, store, runtime) = set_up();
    for actions in ["spin", "sleep 3600000"] {
        let plugin = host.load(&prober(actions)).unwrap();
        let run = runtime.spawn(Instance::new(&plugin, &store).unwrap().run());
        eventually(|| plugin.status().memory_bytes > 0);
        run.abort();
        eventually(|| plugin.status().memory_bytes == 0);
    }
}

#[test]
fn supervisor_runs_commands_and_handlers_and_lets_go_of_the_store() {
    let (directory, host, store, runtime) = set_up();
    let web = PluginSettings::new("web", built::component("http-counter"));
    let web = web.route(Route::all()).grant(Grant::read_write("default"));
    let mut supervisor = Supervisor::new(host, &store);
    let twins = runtime.block_on(supervisor.apply(vec![web.clone(), web.clone()]));
    assert_eq!(twins.unwrap_err().code(), ErrorCode::InvalidArgument);
    runtime.block_on(supervisor.apply(vec![prober("increment default hits"), web])).unwrap();
    eventually(|| store.plugins().unwrap()[0].state == PluginState::Finished);

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = Client::connect(listener.local_addr().unwrap());
    let asked = runtime.spawn_blocking(move || assert_eq!(client.get("/").unwrap().1, "2"));
    runtime.block_on(supervisor.server().serve(listener, async { asked.await.unwrap() })).unwrap();
    runtime.block_on(supervisor.stop());
    eventually(|| store.plugins().unwrap().is_empty());
    drop(store);
    eventually(|| Store::open(&directory).is_ok());
}
