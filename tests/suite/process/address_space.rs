//! Little address space: under `ulimit -v`, and on a board with 39-bit addresses.

use std::process::Command;
use std::{iter, thread};

use ferrokv::{Options, Sandbox, Store, SyncMode};
use ferrokv_tests::server::Server;
use ferrokv_tests::{built, understudy};
use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit, setrlimit};
use wasmtime::{Config, Engine, Memory, MemoryType};

use super::launch::{
    TWO_GIGABYTES, address_space_of, feed, first_line, named, run_under, seattle_year, under,
};
use crate::command_line::shell::{Ran, Shell, many_lines};

const GIB: u64 = 1 << 30;

fn limit(bytes: u64) -> Rlimit {
    Rlimit { current: Some(bytes), maximum: Some(bytes) }
}

#[test]
fn every_command_works_in_two_gigabytes_from_a_cold_cache() {
    let shell = Shell::new();
    let limited = |line: &str, input: &[u8]| {
        let command = shell.command(&format!("FERROKV_CACHE_DIR=cache {line}"));
        let ran = feed(&mut under(TWO_GIGABYTES, &command), input);
        assert_eq!(ran.errors(), "", "{line}");
        ran.ok()
    };
    limited("run @sensor-log --grant readings", &seattle_year());
    limited("import -", many_lines(5_000).as_bytes());
    for line in ["set k v", "stats", "compact", "verify", "backup copy", "repair --to repaired"] {
        limited(line, b"");
    }
    limited("restore copy --data-dir restored", b"");
    for store in ["ferrokv-data", "repaired", "restored"] {
        let export = limited(&format!("export --data-dir {store}"), b"");
        assert_eq!(export.lines().count(), 8_759 + 5_000 + 1, "{store}");
    }
}

#[test]
fn the_largest_value_fits_in_two_gigabytes() {
    let (shell, value) = (Shell::new(), vec![b'x'; 32 << 20]);
    feed(&mut under(TWO_GIGABYTES, &shell.command("set k - --type bytes")), &value).ok();
    run_under(TWO_GIGABYTES, &shell, "compact").ok();
    assert!(run_under(TWO_GIGABYTES, &shell, "get k").ok().as_bytes() == value);
}

#[test]
fn a_plugin_is_told_of_memory_that_the_address_space_cannot_give() {
    let shell = Shell::new();
    run_under(TWO_GIGABYTES, &shell, "run @idler -- allocate").ok();
    let mut idler = under(TWO_GIGABYTES, &shell.command("run @idler -- read")).spawn().unwrap();
    first_line(&mut idler);
    // With less to spare it also reserves less, but never 64 MiB less than it has.
    let taken = address_space_of(idler.id());
    Ran(idler.wait_with_output().unwrap()).ok();
    let ran = run_under(
        &format!("prlimit --as={}", taken - (32 << 20)),
        &shell,
        "run @idler -- allocate",
    );
    ran.refused("its memory cannot grow");
    ran.refused("`ulimit -v`");
}

#[test]
fn threads_share_a_store_in_two_gigabytes() {
    const KEYS: usize = 12_000;
    // The cache is warm then, and the limit can be set in a process that is already running.
    run_under(TWO_GIGABYTES, &Shell::new(), "set k v").ok();
    understudy::alone(|directory| {
        setrlimit(Resource::As, limit(2_048_000_000)).unwrap();
        let store = Options::new().memory(8 << 20).sync(SyncMode::Never).open(directory).unwrap();
        let bucket = store.bucket("b").unwrap();
        let on_threads = |work: &(dyn Fn(&str, String) + Sync)| {
            thread::scope(|scope| {
                for first in 0..6 {
                    let keys = (first..KEYS).step_by(6).map(|number| format!("{number:08}"));
                    scope.spawn(move || keys.for_each(|key| work(&key, key.repeat(100))));
                }
            });
        };
        on_threads(&|key, value| bucket.set(key, value).unwrap());
        store.compact(drop).unwrap();
        on_threads(&|key, value| assert_eq!(bucket.get(key).unwrap(), Some(value)));
        assert!(store.verify(drop).unwrap().damage.is_empty());
    });
}

#[test]
fn the_c_library_works_in_two_gigabytes() {
    let folder = tempfile::tempdir().unwrap();
    let mut client = Command::new("python3");
    client.arg(built::checkout().join("tests/c-library/client.py"));
    client.arg(built::artifact("release/libferrokv.so")).arg(folder.path());
    feed(&mut under(TWO_GIGABYTES, &client), "").ok();
    let things = Store::open(&folder).unwrap().bucket("things").unwrap();
    assert_eq!(things.get("text").unwrap(), Some("é\0世".to_owned()));
}

#[test]
fn precompiled_code_serves_a_small_address_space_and_a_large_one() {
    let shell = Shell::new();
    shell.ok("precompile @idler --to code");
    let made = named(&shell.path("code"), "");
    for wrapper in [TWO_GIGABYTES, "env"] {
        let mut run = shell.command("FERROKV_CACHE_DIR=code run @idler --verbose -- look");
        let ran = feed(&mut under(wrapper, run.env_remove("FERROKV_TEST_ENGINE")), "");
        ran.ok();
        assert!(!ran.errors().contains("compiling"), "{}", ran.errors());
    }
    assert_eq!(named(&shell.path("code"), ""), made);
}

#[test]
fn serve_holds_200_requests_at_once_and_compacts_meanwhile() {
    for space in [512 * GIB, 2_048_000_000] {
        let shell = Shell::new();
        shell.feed("import -", many_lines(2_000)).ok();
        let limited = under(&format!("prlimit --as={space}"), &built::ferrokv());
        let mut server = Server::start_by(
            limited,
            &shell.data(),
            &built::component("http-counter"),
            &["--max-requests", "201"],
        );
        // Each counts itself, and then waits for a hit that comes only after the compaction.
        let mut clients: Vec<_> = (0..200).map(|_| server.connect()).collect();
        for client in &mut clients {
            client.send("GET /wait?201 HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
        }
        ferrokv_tests::syncs::eventually(|| shell.run("get hits").0.stdout == b"200\n");
        shell.ok("compact");
        assert_eq!(server.get("/").0, 200);
        clients.iter_mut().for_each(|client| assert_eq!(client.response().unwrap().0, 200));
        server.signal(Signal::TERM);
        let (status, log) = server.wait();
        assert!(status.success() && log.is_empty(), "{status}: {log}");
    }
}

/// No limit says so on such a board. Here reservations take up all but 512 GiB.
#[test]
fn an_address_space_of_39_bits_is_noticed_and_holds_200_plugins() {
    understudy::alone(|directory| {
        let reserve = |bytes: u64| {
            let engine = Engine::new(Config::new().memory_reservation(bytes)).unwrap();
            let mut store = wasmtime::Store::new(&engine, ());
            Memory::new(&mut store, MemoryType::new(0, None)).ok().map(|_| store)
        };
        let board = reserve(512 * GIB).unwrap();
        let sizes = (32..47).rev().map(|bits| 1 << bits);
        let _rest: Vec<_> = sizes.flat_map(|size| iter::from_fn(move || reserve(size))).collect();
        drop(board);

        let (store, sandbox) = (Store::open(directory).unwrap(), Sandbox::new().unwrap());
        let mut instances = wasmtime::Store::new(sandbox.engine(), ());
        (0..200).for_each(|_| _ = Memory::new(&mut instances, MemoryType::new(1, None)).unwrap());
        store.bucket("b").unwrap().set("k", 1).unwrap();
        store.compact(drop).unwrap();
        assert!(store.verify(drop).unwrap().damage.is_empty());
    });
}

#[test]
fn a_large_address_space_is_used_to_do_without_bounds_checks() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    assert!(address_space_of(host.0.id()) > 2 * 4 * GIB);
}

#[test]
fn the_store_goes_on_when_the_workers_instance_cannot_start() {
    let shell = Shell::new();
    shell.write("small.toml", "memtable-size = \"64 KiB\"");
    let mut host = shell.command("run @idler --config small.toml -- read").spawn().unwrap();
    first_line(&mut host);
    let taken = address_space_of(host.id());
    let allow = |bytes| {
        let limit = Rlimit { current: Some(taken + bytes), maximum: None };
        prlimit(Some(Pid::from_child(&host)), Resource::As, limit).unwrap();
    };

    allow(2 * GIB);
    shell.feed("import -", many_lines(20_000)).ok();
    shell.ok("compact");
    shell.run("verify").refused("cannot start the storage engine");
    assert!(address_space_of(host.id()) < taken + 2 * GIB);

    // Once there is room again, later jobs get their instance.
    allow(20 * GIB);
    shell.ok("set k v");
    shell.ok("compact");
    assert!(address_space_of(host.id()) > taken + 4 * GIB);
    shell.ok("verify");

    let ran = Ran(host.wait_with_output().unwrap());
    ran.ok();
    assert_eq!(ran.errors().lines().count(), 1, "{}", ran.errors());
    assert!(ran.errors().contains("calls will take turns"), "{}", ran.errors());
    assert!(shell.ok("export --bucket many") == many_lines(20_000));
}
