//! Plugins under tokio with a single thread, where any blocking call would stop everything.

use std::time::Duration;

use ferrokv::{Options, PluginLimits, Store};
use ferrokv_tests::plugins::scripted::Scripted;
use ferrokv_tests::plugins::{State, start_async};
use ferrokv_tests::syncs::{Syncs, eventually};
use tokio::time::{sleep, timeout};

use super::{existing, new_store};

async fn start(name: &str, store: &Store) -> Scripted {
    start_async(name, State::new(store, &["default"], PluginLimits::new())).await.into()
}

#[tokio::test(flavor = "current_thread")]
async fn other_tasks_go_on_while_a_plugin_waits_for_its_sync() {
    let syncs = Syncs::default();
    let (_directory, store) = new_store(&syncs.options());
    let (mut writer, mut reader) = (start("unruly", &store).await, start("unruly", &store).await);
    writer.call_async("increment").await.unwrap();

    let hold = syncs.hold();
    let write = tokio::spawn(async move { writer.call_async("increment").await });
    while !hold.has_caught_one() && !write.is_finished() {
        sleep(Duration::from_millis(1)).await;
    }
    assert_eq!(reader.call_async("repeat 1 3").await.unwrap(), ["3"]);
    assert!(!write.is_finished());
    drop(hold);
    assert_eq!(write.await.unwrap().unwrap(), ["2"]);
}

#[tokio::test(flavor = "current_thread")]
async fn every_interface_is_served_asynchronously() {
    let (_directory, store) = new_store(&Options::new());
    for name in existing::ALL {
        let mut plugin = start(name, &store).await;
        plugin.call_async(&format!("set default key {name}")).await.unwrap();
        assert_eq!(plugin.call_async("get default key").await.unwrap(), [name]);
        if existing::DRAFTS.contains(&name) {
            let answers = plugin.call_async("get-many default key").await.unwrap();
            assert_eq!(answers, [format!("key={name}")]);
        }
    }
}

#[tokio::test(flavor = "current_thread")]
async fn cancelled_wait_for_events_lets_go_of_the_store() {
    let (directory, store) = new_store(&Options::new());
    let mut plugin = start("unruly", &store).await;
    assert!(timeout(Duration::from_millis(200), plugin.call_async("wait")).await.is_err());
    drop((plugin, store));
    eventually(|| Store::open(&directory).is_ok());
}
