//! Runs the examples for the host that the README and the manual show in Rust.
//!
//! Each stands here word for word, between the lines that set it up and those that check it.
//! This file imports nothing of `ferrokv`, so an example that lacks an import does not compile.

use std::os::unix::fs::symlink;

use ferrokv_tests::{built, understudy};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// The pages, each with how such an example opens. The plugins in `plugins.md` are run elsewhere.
const PAGES: [(&str, &str); 3] = [
    ("README.md", "```rust\n"),
    ("docs/embedding.md", "```rust\n"),
    ("docs/plugins.md", "```rust ignore\n"),
];

#[test]
fn every_example_stands_in_this_file() {
    let without_spaces = |code: &str| code.split_whitespace().collect::<String>();
    let tested = without_spaces(include_str!("rust_examples.rs"));
    for (page, fence) in PAGES {
        let text = std::fs::read_to_string(built::checkout().join(page)).unwrap();
        assert!(text.contains(fence), "{page} has no example");
        for rest in text.split(fence).skip(1) {
            let (example, _) = rest.split_once("```").unwrap();
            let is_tested = tested.contains(&without_spaces(example));
            assert!(is_tested, "{} lacks this example of {page}:\n{example}", file!());
        }
    }
}

/// For an example with relative paths. It runs in a process of its own, to change directory.
fn in_empty_folder(example: impl FnOnce() -> Outcome) {
    understudy::alone(|folder| {
        std::env::set_current_dir(folder).unwrap();
        example().unwrap();
    });
}

fn with_store(example: impl FnOnce(ferrokv::Store) -> Outcome) {
    let folder = tempfile::tempdir().unwrap();
    example(ferrokv::Store::open(&folder).unwrap()).unwrap();
}

#[test]
fn readme() {
    in_empty_folder(|| {
        let store = ferrokv::Store::open("data")?;
        let readings = store.bucket("readings")?;
        readings.set("2010/07/28 16:00", 75.9)?;
        let peak: Option<f64> = readings.get("2010/07/28 16:00")?;
        assert_eq!(peak, Some(75.9));
        Ok(())
    });
}

#[test]
fn first_steps() {
    in_empty_folder(|| {
        let store = ferrokv::Store::open("data")?;
        let readings = store.bucket("readings")?;
        readings.set("2010/07/28 16:00", 75.9)?;
        let peak: Option<f64> = readings.get("2010/07/28 16:00")?;

        for entry in readings.prefix("2010/07") {
            println!("{}", entry?.key);
        }

        assert_eq!(peak, Some(75.9));
        Ok(())
    });
}

#[test]
fn read_and_write() {
    with_store(|store| {
        let readings = store.bucket("readings")?;
        for date in ["2009/12/31", "2010/01/01", "2010/01/02"] {
            readings.set(date, 40.0)?;
        }

        use ferrokv::{KeyRange, Order};
        use std::time::Duration;

        readings.increment("count", 1)?;
        readings.set_expiring("alarm", true, Duration::from_secs(90))?;
        let newest = readings.scan_first(&KeyRange::prefix("2010/"), Order::Descending, 10);
        readings.delete_range(&KeyRange::prefix("2009/"))?;

        let newest = Result::<Vec<_>, _>::from_iter(newest.map(|entry| entry.map(|it| it.key)))?;
        assert_eq!(newest, ["2010/01/02", "2010/01/01"]);
        assert_eq!(readings.get("count")?, Some(1_i64));
        assert_eq!(readings.get("alarm")?, Some(true));
        assert_eq!(readings.prefix("2009/").count(), 0);
        Ok(())
    });
}

#[test]
fn compare_and_swap() {
    with_store(|store| {
        let readings = store.bucket("readings")?;

        use ferrokv::Batch;

        let version = readings.get_entry("latest")?.map(|entry| entry.version);
        readings.apply(Batch::new().check("latest", version).set("latest", 75.9))?;

        assert_eq!(readings.get("latest")?, Some(75.9));
        let again = readings.apply(Batch::new().check("latest", version).set("latest", 0.0));
        assert_eq!(again.unwrap_err().code(), ferrokv::ErrorCode::Conflict);
        Ok(())
    });
}

#[test]
fn binary_keys() {
    with_store(|store| {
        use ferrokv::{Order, binary};

        let samples = store.bucket("samples")?.binary();
        samples.set(1_280_332_800_u64.to_be_bytes(), 75.9)?;

        let since = binary::KeyRange::all().start(1_280_000_000_u64.to_be_bytes());
        for entry in samples.scan(&since, Order::Ascending) {
            println!("{:02x?}", entry?.key);
        }

        let first = samples.scan(&since, Order::Ascending).next().unwrap()?;
        assert_eq!(first.key, 1_280_332_800_u64.to_be_bytes());
        Ok(())
    });
}

#[test]
fn transaction_and_snapshot() {
    with_store(|store| {
        store.transact(|transaction| {
            transaction.bucket("stock")?.increment("bolts", -1)?;
            transaction.bucket("orders")?.set("order/17", "bolts")
        })?;

        let snapshot = store.snapshot()?;
        let bolts: Option<i64> = snapshot.bucket("stock")?.get("bolts")?;
        let orders = snapshot.bucket("orders")?.prefix("order/").count();

        assert_eq!((bolts, orders), (Some(-1), 1));
        Ok(())
    });
}

#[test]
fn watch() {
    with_store(|store| {
        use ferrokv::KeyRange;
        use std::time::Duration;

        let orders = store.bucket("orders")?;
        let mut watcher = orders.watch(&KeyRange::prefix("order/"))?;
        orders.set("order/18", "nuts")?;

        let events = watcher.next(Duration::from_secs(60))?;
        for event in &events {
            println!("commit {}: {:?}", event.version, event.updates);
        }

        assert_eq!(events.len(), 1);
        assert_eq!(events[0].version, orders.get_entry("order/18")?.unwrap().version);
        Ok(())
    });
}

#[test]
fn quotas() {
    in_empty_folder(|| {
        let store = ferrokv::Options::new()
            .quota("readings", 100 << 20)
            .quota("tenant-a/*", 20 << 20)
            .disk_limit(2 << 30)
            .open("data")?;

        let refused = store.bucket("tenant-a/logs")?.set("large", vec![0_u8; 21 << 20]);
        assert_eq!(refused.unwrap_err().code(), ferrokv::ErrorCode::StorageFull);
        Ok(())
    });
}

#[test]
fn running_a_plugin() {
    in_empty_folder(|| {
        symlink(built::component("sensor-log"), "sensor-log.wasm")?;
        tokio::runtime::Runtime::new()?.block_on(async {
            use ferrokv::runner::{Host, Instance, PluginSettings};
            use ferrokv::{Grant, Options};

            let options = Options::new();
            let host = Host::new(&options, "data")?;
            let settings = PluginSettings::new("logger", "sensor-log.wasm");
            let plugin = host.load(&settings.grant(Grant::read_write("readings")))?;

            let store = options.open("data")?;
            let exit_status = Instance::new(&plugin, &store)?.run().await?;

            assert_eq!(exit_status, 0);
            Ok(())
        })
    });
}

#[test]
fn linker_of_ones_own() {
    with_store(|store| {
        let engine = wasmtime::Engine::default();

        use ferrokv::{Grant, PluginContext};
        use wasmtime::component::Linker;

        struct State {
            kv: PluginContext,
        }

        let mut linker = Linker::new(&engine);
        ferrokv::add_to_linker(&mut linker, |state: &mut State| &mut state.kv)?;
        let kv = PluginContext::new(&store, [Grant::read_write("readings")]);
        let mut instance = wasmtime::Store::new(&engine, State { kv });

        // It imports the store, and nothing else.
        let plugin = wasmtime::component::Component::from_file(&engine, built::component("utf16"))?;
        assert!(Linker::new(&engine).instantiate(&mut instance, &plugin).is_err());
        linker.instantiate(&mut instance, &plugin)?;
        Ok(())
    });
}

#[test]
fn limits() {
    struct State {
        kv: ferrokv::PluginContext,
    }
    with_store(|store| {
        use ferrokv::{Grant, PluginContext, PluginLimits, Sandbox};
        use std::time::Duration;

        let sandbox = Sandbox::new()?;
        let mut linker = wasmtime::component::Linker::new(sandbox.engine());
        ferrokv::add_to_linker(&mut linker, |state: &mut State| &mut state.kv)?;

        let limits = PluginLimits::new().memory(64 << 20).time(Duration::from_secs(10));
        let kv = PluginContext::with_limits(&store, [Grant::read_write("readings")], limits);
        let mut instance = sandbox.confine(State { kv }, |state| &mut state.kv);

        use wasmtime_wasi::p2::bindings::sync::Command;
        let hog = sandbox.load(built::component("gc-hog"))?;
        let command = Command::instantiate(&mut instance, &hog, &linker)?;
        let stopped = format!("{:#}", command.wasi_cli_run().call_run(&mut instance).unwrap_err());
        assert!(stopped.contains("memory"), "{stopped}");
        Ok(())
    });
}

#[test]
fn composing_a_plugin_with_the_engine() {
    use wac_graph::types::Package;
    in_empty_folder(|| {
        symlink(built::checkout().join("host/prebuilt/engine.wasm"), "engine.wasm")?;
        symlink(built::component("sensor-log"), "plugin.wasm")?;

        let mut graph = wac_graph::CompositionGraph::new();
        let engine = Package::from_file("engine", None, "engine.wasm", graph.types_mut())?;
        let plugin = Package::from_file("plugin", None, "plugin.wasm", graph.types_mut())?;
        let (engine, plugin) = (graph.register_package(engine)?, graph.register_package(plugin)?);
        wac_graph::plug(&mut graph, vec![engine], plugin)?;
        let composed = graph.encode(Default::default())?;

        let composed = Package::from_bytes("composed", None, composed, graph.types_mut())?;
        let imports = &graph.types()[composed.ty()].imports;
        assert!(imports.keys().any(|name| name.starts_with("ferrokv:engine/durability")));
        assert!(!imports.keys().any(|name| name.starts_with("ferrokv:kv/kv-store")));
        Ok(())
    });
}
