//! Commands on a store that another process has open.

use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::process::Child;

use ferrokv::{ErrorCode, Options, Store, Value};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value as Json;

use super::shell::{Ran, Shell, many_lines};

fn finished(child: Child) -> Ran {
    Ran(child.wait_with_output().unwrap())
}

#[test]
fn every_command_works_through_a_running_host() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    let socket = shell.data().join("host.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    shell.feed("import -", many_lines(3000) + r#"{"bucket":"gone","key":"k","value":1}"#).ok();
    shell.ok("drop-bucket gone");
    shell.ok("set k v");
    assert_eq!(shell.ok("get k"), "v\n");
    shell.ok("delete k");
    shell.run("get k").exits(1);
    assert_eq!(shell.ok("buckets --names"), "many\n");
    shell.ok("compact");
    shell.ok("verify");
    assert_eq!(shell.ok("export"), many_lines(3000));
    let stats: Json = serde_json::from_str(&shell.ok("stats --json")).unwrap();
    assert!(stats["commits"].as_u64().unwrap() >= 4, "the counts are the host's: {stats}");

    std::fs::create_dir(shell.path("elsewhere")).unwrap();
    let mut backup = shell.command("backup copy --data-dir ../ferrokv-data");
    Ran(backup.current_dir(shell.path("elsewhere")).output().unwrap()).ok();
    host.finish();
    assert!(!socket.exists());
    shell.ok("restore elsewhere/copy --data-dir restored");
    assert_eq!(shell.ok("export --data-dir restored"), many_lines(3000));
}

#[test]
fn a_second_host_finds_the_store_locked() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    shell.run("up").refused("locked");
    shell.run("repair --to mended").refused("locked");
    assert_eq!(Store::open(shell.data()).unwrap_err().code(), ErrorCode::Unavailable);
    shell.ok("set k v");
    host.finish();

    let _store = Store::open(shell.data()).unwrap();
    shell.run("run @idler -- look").refused("locked");
}

#[test]
fn commands_at_the_same_moment_all_succeed() {
    let shell = Shell::new();
    let start = |n: usize| {
        shell.write(&format!("{n}.csv"), format!("key,value\n{n},v\n"));
        let line =
            if n.is_multiple_of(2) { format!("set {n} v") } else { format!("import {n}.csv") };
        shell.command(&line).spawn().unwrap()
    };
    let started: Vec<_> = (0..12).map(start).collect();
    started.into_iter().for_each(|child| drop(finished(child).ok()));
    assert_eq!(shell.ok("scan").lines().count(), 12);
}

#[test]
fn a_scan_that_waits_for_its_reader_keeps_nobody_out() {
    let shell = Shell::new();
    shell.feed("import -", many_lines(5000)).ok();
    let mut scan = shell.command("scan --bucket many --json").spawn().unwrap();
    scan.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    shell.ok("drop-bucket many");
    assert_eq!(finished(scan).ok(), many_lines(5000)[1..]);
    assert_eq!(shell.ok("export"), "");
}

#[test]
fn the_socket_of_a_killed_host_is_in_nobodys_way() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    shell.ok("set k before");
    drop(host);
    assert!(shell.data().join("host.sock").exists());
    assert_eq!(shell.ok("get k"), "before\n");

    let _host = shell.host("run @idler");
    assert_eq!(shell.ok("get k"), "before\n");
}

#[test]
fn a_stopped_host_is_reported() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    let connected = Options::new().open_or_connect(shell.data()).unwrap();
    kill_process(Pid::from_child(&host.0), Signal::STOP).unwrap();
    let newcomer = shell.command("get k").spawn().unwrap();
    let error = connected.bucket("default").unwrap().set("k", 1).unwrap_err();
    assert_eq!(error.code(), ErrorCode::Io);
    assert!(error.message().contains("stopped answering"), "{error}");
    finished(newcomer).refused("does not answer");
}

#[test]
fn a_program_offers_the_socket_only_if_it_opts_in() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    shell.run("set k v").refused("no operator socket");
    drop(store);

    let store =
        Options::new().operator_socket(true).quota("default", 10).open(shell.data()).unwrap();
    shell.ok("set k v");
    assert_eq!(store.bucket("default").unwrap().get("k"), Ok(Some("v".to_owned())));
    shell.run("set k more-than-the-hosts-quota").refused("quota");
}

#[test]
fn a_client_has_transactions_and_snapshots_and_does_not_keep_the_store_open() {
    let shell = Shell::new();
    let host = Options::new().operator_socket(true).open(shell.data()).unwrap();
    let client = Options::new().open_or_connect(shell.data()).unwrap();
    let counters = client.bucket("counters").unwrap();
    assert_eq!(counters.increment("n", 2), Ok(2));

    let (snapshot, transaction) = (client.snapshot().unwrap(), client.begin().unwrap());
    let inside = transaction.bucket("counters").unwrap();
    inside.set("copy", inside.get::<i64>("n").unwrap().unwrap()).unwrap();
    host.bucket("counters").unwrap().set("n", 3).unwrap();
    assert_eq!(transaction.commit().unwrap_err().code(), ErrorCode::Conflict);
    assert_eq!(inside.contains("n").unwrap_err().code(), ErrorCode::Closed);
    assert_eq!(snapshot.bucket("counters").unwrap().get("n"), Ok(Some(2_i64)));
    assert_eq!(counters.get_many(&["n", "copy"]), Ok(vec![Some(Value::Integer(3)), None]));

    drop(host);
    Store::open(shell.data()).unwrap();
    assert_eq!(counters.contains("n").unwrap_err().code(), ErrorCode::Unavailable);
}

#[test]
fn a_directory_too_long_for_a_socket_address_works() {
    let (shell, deep) = (Shell::new(), format!("--data-dir {0}/{0}", "d".repeat(150)));
    let _host = shell.host(&format!("run @idler {deep}"));
    shell.ok(&format!("set k v {deep}"));
}

#[test]
fn the_host_of_an_encrypted_store_wants_its_secret_too() {
    let shell = Shell::new();
    let host = shell.host("FERROKV_PASSWORD=old run @idler");
    shell.run("stats").refused("encrypted");
    shell.run("FERROKV_PASSWORD=barley FERROKV_NEW_PASSWORD=mine rekey").refused("wrong");
    shell.ok("FERROKV_PASSWORD=old set k v");

    shell.ok("FERROKV_PASSWORD=old FERROKV_NEW_PASSWORD=new rekey");
    shell.run("FERROKV_PASSWORD=old get k").refused("wrong");
    assert_eq!(shell.ok("FERROKV_PASSWORD=new get k"), "v\n");
    drop(host);
    assert_eq!(shell.ok("FERROKV_PASSWORD=new get k"), "v\n");
}
