//! A card that has gone read-only, and stores that are opened for reading only.

use std::io::Read;

use ferrokv::{ErrorCode, Options, Restore, Secret, Store};

use super::mounts::{DEVICES, remount, with_two_devices};
use super::{count_keys, killed_store, set_keys};
use crate::command_line::shell::{self, Shell};

fn reading_commands_work(flags: &str) {
    with_two_devices("size=16m", |shell| {
        killed_store(shell, flags);
        for round in ["killed", "closed"] {
            DEVICES.iter().for_each(|name| remount(&shell.path(name), "ro"));
            let run = |line: &str| shell.run(&format!("{line} {flags}"));
            assert_eq!(run("get k9").ok(), "9\n");
            assert_eq!(run("scan").ok().lines().count(), 10);
            assert_eq!(run("export").ok().lines().count(), 10);
            assert!(
                run("buckets").ok().contains("default") && run("verify").ok().contains("No damage")
            );
            assert_eq!(run("stats").errors(), "");
            run(&format!("backup {round}")).ok();
            run(&format!("repair --to repaired-{round}")).ok();
            run("delete k9").refused("the file system is read-only");
            shell.ok(&format!("restore {round} --data-dir restored-{round}"));
            for copy in ["restored", "repaired"] {
                assert_eq!(count_keys(shell, &format!("--data-dir {copy}-{round}")), 10);
            }
            DEVICES.iter().for_each(|name| remount(&shell.path(name), "rw"));
            run("set k9 9").ok();
        }
    });
}

#[test]
fn reading_commands_work_on_a_read_only_card_after_a_kill_or_a_close() {
    reading_commands_work("--data-dir card/store");
}

#[test]
fn reading_commands_work_with_both_devices_read_only() {
    reading_commands_work("--data-dir card/store --log-dir fast/log");
}

#[test]
fn flag_and_setting_write_nothing_and_refuse_every_change() {
    let shell = Shell::new();
    killed_store(&shell, "");
    shell.write("ro.toml", "read-only = true");
    shell.write("in.jsonl", shell::many_lines(2));
    let before = shell::files(&shell.data());
    for flags in ["--read-only", "--config ro.toml"] {
        assert_eq!(count_keys(&shell, flags), 10);
        for change in ["set k 1", "delete k0", "drop-bucket default", "import in.jsonl", "compact"]
        {
            shell.run(&format!("{change} {flags}")).refused("open for reading only");
        }
        shell.host(&format!("run @idler --grant default {flags}")).finish();
        shell.run(&format!("set k 1 --data-dir new {flags}")).refused("there is no store");
    }
    assert_eq!(shell::files(&shell.data()), before);
    assert!(!shell.path("new").exists());
}

#[test]
fn flag_holds_through_a_running_host() {
    let shell = Shell::new();
    let _host = shell.host("run @idler --grant default");
    set_keys(&shell, "", 0..1);
    assert_eq!(shell.ok("get k0 --read-only"), "0\n");
    shell.run("set k0 1 --read-only").refused("open for reading only");
    shell.run("compact --read-only").refused("open for reading only");
}

#[test]
fn writer_cannot_start_under_a_reader_even_if_the_lock_file_is_gone() {
    let shell = Shell::new();
    shell.feed("import -", shell::many_lines(5_000)).ok();
    std::fs::remove_file(shell.data().join("LOCK")).unwrap();
    // The pipe fills, so the export stands still halfway.
    let mut export = shell.command("export --read-only").spawn().unwrap();
    let mut first = [0];
    export.stdout.as_mut().unwrap().read_exact(&mut first).unwrap();
    shell.run("run @idler --grant many").refused("is locked");
    assert_eq!(count_keys(&shell, "--read-only"), 5_000);
    let rest = export.wait_with_output().unwrap().stdout;
    assert_eq!([&first, rest.as_slice()].concat(), shell::many_lines(5_000).into_bytes());
    shell.ok("drop-bucket many");
}

#[test]
fn program_opens_an_encrypted_store_for_reading_only() {
    let [data, backup, target] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let options = Options::new().secret(Secret::key([1; 32]));
    options.open(&data).unwrap().bucket("b").unwrap().set("k", 1).unwrap();
    let reading = options.clone().read_only(true);
    let stores = [(); 2].map(|()| reading.open(&data).unwrap());
    assert_eq!(options.open(&data).unwrap_err().code(), ErrorCode::Unavailable);
    let store: &Store = &stores[0];
    let read = store.transact(|transaction| transaction.bucket("b")?.get::<i64>("k"));
    assert_eq!(read.unwrap(), Some(1));
    store.sync().and_then(|()| store.backup(&backup, drop)).unwrap();
    let refusals = [
        store.bucket("b").unwrap().set("k", 2),
        store.transact(|transaction| transaction.bucket("b")?.delete("k")),
        store.flush(),
        store.rekey(&Secret::key([2; 32])),
        reading.restore(&Restore::from_backup(backup.path()), &target, drop).map(drop),
    ];
    assert_eq!(refusals.map(|refusal| refusal.unwrap_err().code()), [ErrorCode::AccessDenied; 5]);
    drop(stores);
    options.open(&data).unwrap();
}
