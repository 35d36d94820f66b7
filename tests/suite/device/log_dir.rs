//! The log on another device.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use ferrokv_tests::built;

use super::mounts::{DEVICES, Neighbour, remount, while_hidden, with_two_devices};
use super::{count_keys, files_of_kind, killed_store, set_keys};
use crate::command_line::shell::{self, Ran, Shell};

const STORE: &str = "--data-dir card/store --log-dir fast";

#[test]
fn store_refuses_no_log_folder_an_unmounted_one_and_another_stores_and_changes_nothing() {
    with_two_devices("size=16m", |shell| {
        killed_store(shell, STORE);
        killed_store(shell, "--data-dir other --log-dir other-log");
        assert_eq!(files_of_kind(&shell.path("card"), "log").len(), 0);
        let before = shell::files(&shell.path(""));
        for command in ["set k 1", "get k9", "get k9 --read-only"] {
            let run = |flags: &str| shell.run(&format!("{command} {flags}"));
            run("--data-dir card/store")
                .refused("/fast\"; name that folder in the setting log-dir");
            run("--data-dir card/store --log-dir fast/absent").refused("is its device mounted?");
            run("--data-dir card/store --log-dir other-log").refused("the log of another store");
            run("--data-dir card/store --log-dir card/store/sub").refused("must lie apart");
            while_hidden(&shell.path("fast"), || {
                run(STORE).refused("is its device mounted?");
                assert_eq!(shell.path("fast").read_dir().unwrap().count(), 0);
            });
        }
        while_hidden(&shell.path("card"), || {
            shell.run(&format!("set k 1 {STORE}")).refused("the log of another store");
            assert_eq!(shell.path("card").read_dir().unwrap().count(), 0);
        });
        assert_eq!(shell::files(&shell.path("")), before);
        assert_eq!(count_keys(shell, STORE), 10);
    });
}

#[test]
fn host_whose_log_device_goes_saves_its_commits_and_takes_no_more() {
    with_two_devices("size=16m", |shell| {
        let host = shell.host(&format!("run @idler --grant default {STORE}"));
        set_keys(shell, STORE, 0..3);
        while_hidden(&shell.path("fast"), || {
            shell.run(&format!("set k 1 {STORE}")).refused("fast was removed, moved or replaced");
        });
        drop(host);
        fs::remove_file(shell.path("card/store/log")).unwrap();
        assert_eq!(count_keys(shell, "--data-dir card/store"), 3);
    });
}

#[test]
fn copy_of_a_store_gets_its_log_only_once_the_original_has_gone() {
    let shell = Shell::new();
    let (original, copy) = ("--data-dir store --log-dir fast", "--data-dir copy --log-dir fast");
    shell.ok(&format!("set a 1 {original}"));
    let copied =
        Command::new("cp").args(["-a", "store", "copy"]).current_dir(shell.path("")).status();
    assert!(copied.unwrap().success());
    for command in ["delete a", "compact", "get a --read-only"] {
        shell.run(&format!("{command} {copy}")).refused("needs a log folder of its own");
    }
    assert_eq!(shell.ok(&format!("get a {original}")), "1\n");

    fs::rename(shell.path("store"), shell.path("aside")).unwrap();
    assert_eq!(shell.ok(&format!("get a {copy}")), "1\n");
    shell.run("get a --data-dir aside --log-dir fast").refused("needs a log folder of its own");
}

#[test]
fn marks_are_written_again_when_one_is_emptied_or_the_log_has_moved() {
    let shell = Shell::new();
    let store = "--data-dir store --log-dir fast";
    let host = shell.host(&format!("run @idler --grant default {store}"));
    set_keys(&shell, store, 0..3);
    fs::write(shell.path("fast/STORE"), "").unwrap();
    set_keys(&shell, store, 3..4);
    drop(host);

    fs::rename(shell.path("fast"), shell.path("faster")).unwrap();
    assert_eq!(count_keys(&shell, "--data-dir store --log-dir faster"), 4);
    shell.run("get k0 --data-dir store").refused("/faster\"");
}

fn deletes_go_on_beside_a_neighbour(settings: &str) {
    with_two_devices("size=8m", |shell| {
        shell.write(
            "site.toml",
            format!("data-dir = 'card/store'\nlog-dir = 'fast/log'\n{settings}"),
        );
        set_keys(shell, "--config site.toml", 0..16);
        Neighbour::on(&shell.path("fast")).races(|| {
            for number in 0..12 {
                shell.ok(&format!("delete k{number} --config site.toml"));
            }
        });
        assert_eq!(count_keys(shell, "--config site.toml"), 4);
    });
}

#[test]
fn deletes_go_on_while_a_neighbour_takes_every_byte_of_the_log_device() {
    deletes_go_on_beside_a_neighbour("");
}

#[test]
fn deletes_go_on_while_an_archive_and_a_neighbour_fill_the_log_device() {
    deletes_go_on_beside_a_neighbour("archive-log = true");
}

#[test]
fn backup_archive_restore_and_repair_work_with_it() {
    with_two_devices("size=16m", |shell| {
        shell.write("site.toml", "data-dir = 'card/store'\nlog-dir = 'fast'\narchive-log = true");
        let site = "--config site.toml";
        shell.ok(&format!("set first 1 {site}"));
        shell.ok(&format!("backup backup {site}"));
        shell.run(&format!("backup fast/backup {site}")).refused("lies inside");
        killed_store(shell, site);
        assert!(!files_of_kind(&shell.path("fast/archive"), "log").is_empty());

        let restore = format!("restore backup --archive fast/archive {site} --data-dir restored");
        shell.run(&restore).refused("needs a log folder of its own");
        shell.ok(&format!("{restore} --log-dir new-log"));
        assert_eq!(count_keys(shell, "--data-dir restored --log-dir new-log"), 11);
        shell.run("get first --data-dir restored").refused("keeps its log in another folder");

        assert_eq!(shell.ok(&format!("repair --to whole {site}")), "Copied 11 keys into whole.\n");
        shell.run("repair --to none --data-dir card/store").refused("name that folder");
        shell.run(&format!("repair --to none {site} --log-dir typo")).refused("does not exist");
        while_hidden(&shell.path("fast"), || {
            let said = shell.ok(&format!("repair --to partial {site}"));
            assert!(
                said.contains("Commits are lost from the log") && said.contains("Copied 6 keys"),
                "{said}"
            );
        });
        assert_eq!(count_keys(shell, "--data-dir whole"), 11);
    });
}

/// Stores the year with the example plugin, in little address space, by way of `launcher`.
fn log_the_year(shell: &Shell, launcher: &str) -> Ran {
    let script = format!(
        "ulimit -v 2000000; exec {launcher} \"$0\" run \"$1\" --grant readings {STORE} < \"$2\""
    );
    let inputs = ["guest-examples/sensor-log/sensor-log.wasm", "tests/data/seattle-temps.csv"];
    let mut sh = Command::new("sh");
    sh.args(["-c", &script]).arg(built::artifact("release/ferrokv"));
    sh.args(inputs.map(|path| built::checkout().join(path)));
    Ran(sh.current_dir(shell.path("")).output().unwrap())
}

#[test]
fn seattle_year_survives_a_kill_halfway_and_is_exported_from_two_read_only_devices() {
    with_two_devices("size=16m", |shell| {
        // Each thread counts for itself. The open makes five syncs, and the plugin one for each
        // thousand readings.
        let killed = log_the_year(
            shell,
            "strace -f -o trace -e trace=fdatasync -e inject=fdatasync:signal=KILL:when=6",
        );
        assert_eq!(killed.0.status.signal(), Some(9), "{}", killed.errors());
        let stored = count_keys(shell, &format!("{STORE} --read-only"));
        assert!((2_000..7_000).contains(&stored), "{stored}");
        assert!(log_the_year(shell, "").ok().contains("now:    count 8759"));

        DEVICES.iter().for_each(|name| remount(&shell.path(name), "ro"));
        let readings = shell.ok(&format!("export --bucket readings {STORE}"));
        assert_eq!(readings.lines().filter(|line| line.contains("\"key\":\"2010/")).count(), 8_759);
        assert!(readings.contains(r#""key":"2010/07/28 16:00","type":"float","value":75.9"#));
    });
}
