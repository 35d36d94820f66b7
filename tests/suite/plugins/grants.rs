//! A plugin reaches the buckets granted to it, and nothing else.

use ferrokv::{Options, PluginLimits};
use ferrokv_tests::built;
use ferrokv_tests::plugins::relay::ErrorCode::AccessDenied;
use ferrokv_tests::plugins::relay::{ALL, Plugin, Slot, Update, code, put};

use super::{ONE, TWO, new_store};

fn assert_read_only(plugin: &mut Plugin, bucket: Slot) {
    assert_eq!(code(plugin.set(bucket, "key", &TWO)), AccessDenied);
    assert_eq!(code(plugin.set_expiring(bucket, "key", &TWO, 1)), AccessDenied);
    assert_eq!(code(plugin.increment(bucket, "key", 1)), AccessDenied);
    assert_eq!(code(plugin.increment_expiring(bucket, "key", 1, 1)), AccessDenied);
    assert_eq!(code(plugin.delete(bucket, "key")), AccessDenied);
    assert_eq!(code(plugin.delete_range(bucket, &ALL)), AccessDenied);
    assert_eq!(code(plugin.apply(bucket, &[put("key", TWO)], &[])), AccessDenied);
    assert_eq!(plugin.get(bucket, "key"), Ok(Some(ONE)));
}

#[test]
fn bucket_that_was_not_granted_is_out_of_reach_in_transactions_and_snapshots_too() {
    let (_directory, store) = new_store(&Options::new());
    let mut plugin =
        Plugin::with(&store, &["mine", "logs-*", "default=tenant"], PluginLimits::new());
    let scopes = [plugin.begin().unwrap(), plugin.take_snapshot().unwrap()];
    for name in ["theirs", "mine2", "min", "Mine", "mine\0", "logs", "tenant", "*", "../mine"] {
        let error = plugin.open(name).unwrap_err();
        assert_eq!(error.code, AccessDenied);
        assert!(error.message.contains(&format!("{name:?} was not granted")), "{error:?}");
        scopes.iter().for_each(|&it| assert_eq!(code(plugin.open_in(it, name)), AccessDenied));
    }
    assert_eq!(code(Plugin::with(&store, &[], PluginLimits::new()).open("default")), AccessDenied);
}

#[test]
fn read_only_grant_refuses_every_write_in_transactions_too() {
    let (_directory, store) = new_store(&Options::new());
    store.bucket("logs-audit").unwrap().set("key", 1).unwrap();
    let mut plugin = Plugin::with(&store, &["logs-*", "logs-audit:ro"], PluginLimits::new());
    let transaction = plugin.begin().unwrap();
    for bucket in [plugin.open("logs-audit"), plugin.open_in(transaction, "logs-audit")] {
        assert_read_only(&mut plugin, bucket.unwrap());
    }
    plugin.commit(transaction).unwrap();
    assert_eq!(store.bucket("logs-audit").unwrap().get("key"), Ok(Some(1_i64)));
}

#[test]
fn snapshot_refuses_every_write_whatever_the_grant() {
    let (_directory, store) = new_store(&Options::new());
    store.bucket("data").unwrap().set("key", 1).unwrap();
    let mut plugin = Plugin::new(&store);
    let snapshot = plugin.take_snapshot().unwrap();
    let bucket = plugin.open_in(snapshot, "data").unwrap();
    assert_read_only(&mut plugin, bucket);
}

#[test]
fn tenants_that_open_the_same_name_see_and_hear_only_their_own() {
    let (_directory, store) = new_store(&Options::new());
    let [mut first, mut second] =
        ["default=a", "default=b"].map(|grant| Plugin::with(&store, &[grant], PluginLimits::new()));
    let bucket = second.open("default").unwrap();
    let watcher = second.subscribe(bucket, &ALL).unwrap();

    let transaction = first.begin().unwrap();
    let in_transaction = first.open_in(transaction, "default").unwrap();
    first.set(in_transaction, "secret", &ONE).unwrap();
    first.commit(transaction).unwrap();
    second.delete(bucket, "own").unwrap();

    let snapshot = second.take_snapshot().unwrap();
    let in_snapshot = second.open_in(snapshot, "default").unwrap();
    assert_eq!((second.entries(bucket, &ALL), second.entries(in_snapshot, &ALL)), (vec![], vec![]));
    let heard = second.events(watcher, 0).unwrap().into_iter().flat_map(|event| event.updates);
    assert_eq!(heard.collect::<Vec<_>>(), [Update::Deleted("own".into())]);
    assert_eq!(store.buckets().unwrap(), ["a"]);
}

#[test]
fn plugin_has_no_directory_through_which_to_list_or_open_a_file() {
    let directory = tempfile::tempdir().unwrap();
    let mut run = built::ferrokv();
    run.current_dir(&directory).arg("run").arg(built::component("unruly"));
    let output = run.args(["--grant", "default", "--", "directories"]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "0\n", "{output:?}");
}
