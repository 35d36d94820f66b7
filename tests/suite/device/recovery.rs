//! The way back after an accident: restore, repair, and a store that lives on with its damage.

use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use ferrokv::{ManualClock, Options, Restore, Store};
use ferrokv_tests::plugins::relay::{ALL, Order, Plugin};

use super::files_of_kind;
use crate::command_line::shell::{self, Shell};

fn stats(shell: &Shell, flags: &str) -> serde_json::Value {
    serde_json::from_str(&shell.ok(&format!("stats --json {flags}"))).unwrap()
}

#[test]
fn restore_finds_the_commits_that_a_running_or_killed_host_has_not_archived() {
    let shell = Shell::new();
    shell.write("key", [7; 32]);
    shell.write("site.toml", "archive-log = true\nkey-file = 'key'");
    let site = |line: &str| shell.ok(&format!("--config site.toml {line}"));
    site("set a 1");
    site("backup backup");
    let mut host = Some(shell.host("--config site.toml run @idler --grant default"));
    site("set b 2");
    let version = stats(&shell, "--config site.toml")["version"].clone();
    site("drop-bucket default");
    for target in ["running", "killed"] {
        site(&format!(
            "restore backup --archive ferrokv-data/archive --until {version} --data-dir {target}"
        ));
        assert_eq!(site(&format!("scan --data-dir {target}")).lines().count(), 2);
        assert_eq!(site(&format!("get b --data-dir {target}")), "2\n");
        host.take();
    }
}

#[test]
fn restore_beside_a_busy_writer_gives_a_prefix_of_its_commits() {
    let shell = Shell::new();
    let options = Options::new().archive_log(true).memtable_size(64 << 10);
    let store = options.open(shell.data()).unwrap();
    store.backup(shell.path("backup"), drop).unwrap();
    let (bucket, is_done) = (store.bucket("b").unwrap(), AtomicBool::new(false));
    let restore = Restore::from_backup(shell.path("backup")).archive(shell.data().join("archive"));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let keys = (0..20_000).take_while(|_| !is_done.load(SeqCst));
            keys.for_each(|number| bucket.set(&format!("{number:05}"), 1).unwrap());
        });
        for round in 0..10 {
            let (acknowledged, target) =
                (store.stats().unwrap().version, shell.path(&round.to_string()));
            let report = Options::new().restore(&restore, &target, drop).unwrap();
            assert!(report.version >= acknowledged && report.damage.is_empty(), "{report:?}");
            let keys = Store::open(&target).unwrap().bucket("b").unwrap().prefix("").count();
            assert_eq!(keys as u64, report.version);
        }
        is_done.store(true, SeqCst);
    });
}

#[test]
fn restore_replays_the_archive_into_a_partition_that_came_after_the_backup() {
    let shell = Shell::new();
    shell.write("site.toml", "archive-log = true");
    let site = |line: &str| shell.ok(&format!("--config site.toml {line}"));
    site("set a 1");
    site("backup backup");
    shell.write("site.toml", "archive-log = true\n[partitions.series]\nbuckets = ['new']");
    site("set -b new b 2");
    site("restore backup --archive ferrokv-data/archive --data-dir restored");
    assert_eq!(site("export --data-dir restored"), site("export"));
    assert_eq!(stats(&shell, "--data-dir restored")["partitions"][1]["name"], "series");
}

/// A store with two bytes overwritten in the table of the bucket `many`.
fn damaged_store(settings: &str) -> Shell {
    let shell = Shell::new();
    shell.write("site.toml", settings);
    shell.feed("import - --config site.toml", shell::many_lines(2_000)).ok();
    shell.ok("compact --config site.toml");
    let table = files_of_kind(&shell.data(), "table").remove(0);
    fs::File::options().write(true).open(table).unwrap().write_all_at(b"\xde\xad", 20_000).unwrap();
    shell.run("verify").exits(1);
    shell
}

#[test]
fn bucket_with_a_quota_takes_writes_and_shows_its_use_despite_a_damaged_table() {
    let shell = damaged_store("[buckets.many]\nquota = '1 MiB'");
    shell.ok("set -b many another 1 --config site.toml");
    let used = stats(&shell, "--config site.toml")["quotas"][0]["used"].as_u64().unwrap();
    assert!((100_000..2_000 * 56).contains(&used), "{used}");
}

#[test]
fn store_under_a_disk_limit_goes_on_compacting_round_a_damaged_table() {
    let shell = damaged_store("disk-limit = '32 MiB'");
    let readable = shell.run("scan -b many").exits(2);
    for round in 0..100 {
        shell.feed("set -b other k - --type bytes --config site.toml", vec![round; 1_000_000]).ok();
    }
    shell.run("compact --config site.toml").refused("is damaged at byte");
    assert!(stats(&shell, "")["disk_bytes"].as_u64().unwrap() < 4_000_000);
    assert_eq!(shell.run("scan -b many").exits(2), readable);
    assert!(shell.ok("repair --to repaired").contains("may be missing"));
}

#[test]
fn repaired_store_frees_a_large_value_that_expires() {
    let (shell, clock) = (Shell::new(), ManualClock::new(SystemTime::now()));
    let options = Options::new().clock(clock.clone());
    let set = |store: &Store, key| {
        store
            .bucket("b")
            .unwrap()
            .set_expiring(key, vec![1_u8; 1 << 20], Duration::from_secs(60))
            .unwrap();
    };
    set(&options.open(shell.data()).unwrap(), "copied");
    options.repair(shell.data(), shell.path("repaired"), drop).unwrap();
    let store = options.open(shell.path("repaired")).unwrap();
    set(&store, "new");
    clock.advance(Duration::from_secs(61));
    store.compact(drop).unwrap();
    assert!(store.stats().unwrap().disk_bytes < 10_000);
}

#[test]
fn plugin_scans_a_full_store_and_deletes_each_key() {
    let shell = Shell::new();
    let options = Options::new().disk_limit(1 << 20).sync(ferrokv::SyncMode::Never);
    let store = options.open(shell.data()).unwrap();
    let full = store.bucket("data").unwrap();
    let count = (0..)
        .find(|number| full.set(&format!("key-{number:06}"), vec![1_u8; 40]).is_err())
        .unwrap();
    let mut plugin = Plugin::new(&store);
    let bucket = plugin.open("data").unwrap();
    let cursor = plugin.scan(bucket, &ALL, Order::Ascending).unwrap();
    let mut deleted = 0;
    while let page @ [_, ..] = plugin.next(cursor, 100).unwrap().as_slice() {
        page.iter().for_each(|entry| plugin.delete(bucket, &entry.key).unwrap());
        deleted += page.len();
    }
    assert!(deleted == count && count > 4_000, "{deleted} of {count}");
    full.set("room", 1).unwrap();
}
