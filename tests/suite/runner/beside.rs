//! `run` and `serve` beside a running host, whose store they reach through its socket.

use std::time::Duration;

use ferrokv::{ErrorCode, KeyRange, Options, Update};
use ferrokv_tests::built;
use ferrokv_tests::server::Server;
use rustix::process::Signal;

use super::{count, start};
use crate::command_line::shell::Shell;

#[test]
fn run_has_transactions_and_cursors_and_keeps_to_its_grants() {
    let shell = Shell::new();
    let _host = start(shell.command("up"), false);
    let year = std::fs::read(built::checkout().join("tests/data/seattle-temps.csv")).unwrap();
    shell.feed("run @sensor-log --grant readings", year).ok();
    assert!(shell.ok("run @sensor-log --grant readings:ro").contains("count 8759,"));

    let actions = "hold default held increment default n increment readings n increment other n";
    let said = shell.ok(&format!("run @prober --grant default --grant readings:ro -- {actions}"));
    let said: Vec<_> = said.lines().collect();
    assert_eq!(said[..2], ["holding", "1"]);
    assert!(said[2].contains("read-only") && said[3].contains("not granted"), "{said:?}");
    shell.run("get held").exits(1);
    assert_eq!(shell.ok("buckets --names"), "default\nreadings\n");
}

#[test]
fn program_that_joins_watches_and_calls_at_once_and_is_told_when_the_host_goes() {
    let shell = Shell::new();
    let host = start(shell.command("up"), false);
    let bucket = Options::new().open_or_join(shell.data()).unwrap().bucket("default").unwrap();
    let mut watcher = bucket.watch(&KeyRange::prefix("a")).unwrap();
    let events = std::thread::scope(|scope| {
        let waiting = scope.spawn(|| watcher.next(Duration::from_secs(60)).unwrap());
        bucket.set("b", 1).unwrap();
        bucket.set("a", 2).unwrap();
        waiting.join().unwrap()
    });
    assert!(matches!(&events[0].updates[..], [Update::Stored(entry)] if entry.key == "a"));
    assert_eq!(watcher.next(Duration::from_millis(10)), Ok(Vec::new()));

    host.stop();
    assert!(watcher.next(Duration::from_secs(60)).is_err());
    let error = bucket.set("c", 3).unwrap_err();
    assert!(
        error.code() == ErrorCode::Unavailable && error.message().contains("gone away"),
        "{error}"
    );
}

#[test]
fn serve_loses_no_answered_request_when_its_host_is_killed_and_goes_on_with_the_next() {
    let shell = Shell::new();
    let mut host = start(shell.command("up"), false);
    let server = Server::start(&shell.data(), "http-counter", &[]);
    let highest = std::thread::scope(|scope| {
        let ask = || {
            let mut client = server.connect();
            let counts = std::iter::from_fn(|| client.get("/").unwrap().1.parse::<u64>().ok());
            counts
                .inspect(|&count| {
                    if count == 300 {
                        host.signal(Signal::KILL)
                    }
                })
                .max()
        };
        let askers: Vec<_> = (0..8).map(|_| scope.spawn(ask)).collect();
        askers.into_iter().filter_map(|asker| asker.join().unwrap()).max().unwrap()
    });
    host.wait();
    assert_eq!(server.get("/").0, 500);
    assert!(server.log().contains("has gone away"), "{}", server.log());

    let _host = start(shell.command("up"), false);
    let stored = count(&shell, "hits");
    assert!(stored >= highest && highest >= 300);
    assert_eq!(server.get("/"), (200, (stored + 1).to_string()));
    server.stop();
    shell.ok("plugins");
}

#[test]
fn backup_that_only_the_host_can_see_is_an_error() {
    let shell = Shell::new();
    std::fs::create_dir(shell.path("private")).unwrap();
    let mut up = std::process::Command::new("unshare");
    up.args(["--user", "--map-root-user", "--mount", "sh", "-c"]);
    up.arg("mount -t tmpfs none private && exec \"$0\" up").arg(built::artifact("release/ferrokv"));
    up.current_dir(shell.path("")).env_remove("FERROKV_CONFIG").env_remove("FERROKV_DATA_DIR");
    let _host = start(up, false);
    shell.ok("set k v");
    shell.run("backup private/copy").refused("does not see it there");
    (0..2).for_each(|_| drop(shell.ok("backup copy")));
}
