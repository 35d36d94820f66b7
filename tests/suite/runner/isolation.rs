//! Under `ferrokv up`, a plugin that misbehaves harms no other.

use std::io::{BufRead, BufReader};
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};

use super::{UP, await_plugin, count, plugins, up, write_settings};
use crate::command_line::shell::{Host, Shell};

const GOOD: &str = "
[plugins.web]
file = @http-counter
route = '/good'
grants = ['default']
[plugins.ticker]
file = @prober
grants = ['default']
every = '10ms'
args = ['increment', 'default', 'ticks']
";

#[test]
fn plugins_that_trap_spin_flood_hog_and_hold_keep_no_other_from_its_commits() {
    let shell = Shell::new();
    let plugin = |name: &str, args: &str| {
        format!(
            "[plugins.{name}]\nfile = @prober\ngrants = ['default']\nmax-memory = '8 MiB'\nargs = [{args}]\n"
        )
    };
    let settings = [
        plugin("trapper", "'trap'"),
        plugin("spinner", "'spin'"),
        plugin("flooder", "'flood', '4000000000', '1000'"),
        plugin("hog", "'allocate'"),
        plugin(
            "holder",
            "'hold', 'default', 'hits', 'hold', 'default', 'ticks', 'sleep', '3600000'",
        ),
        GOOD.into(),
    ];
    let host = up(&shell, &settings.concat());
    host.await_log("holder: holding", 2);
    host.await_log("flooder: too much is logged", 1);
    let hog = await_plugin(&shell, "hog", |it| it["restarts"].as_u64() >= Some(1));
    assert!(hog["last_error"].as_str().unwrap().contains("its limit is 8388608 bytes"), "{hog}");

    for hits in 1..=50 {
        assert_eq!(host.get("/good"), (200, hits.to_string()));
    }
    await_plugin(&shell, "ticker", |it| it["runs"].as_u64() >= Some(20));
    let listed = plugins(&shell);
    assert!(listed["web"]["errors"] == 0 && listed["ticker"]["errors"] == 0);
    assert!(
        listed["spinner"]["state"] == "running"
            && listed["spinner"]["memory_bytes"].as_u64() > Some(0)
    );

    // None of them holds up the end, and what they left open is rolled back.
    host.stop();
    assert!(count(&shell, "hits") == 50 && count(&shell, "ticks") >= 19);
}

#[test]
fn handler_that_is_stuck_takes_neither_the_threads_nor_the_connections() {
    let shell = Shell::new();
    let stuck = "[plugins.stuck]\nfile = @http-counter\nroute = '/spin'\ntimeout = '1h'";
    let host = up(&shell, &format!("{GOOD}{stuck}"));
    // As many as may run and wait.
    let mut clients: Vec<_> = (0..16 + 128).map(|_| host.connect()).collect();
    for (index, client) in clients.iter_mut().enumerate() {
        client.send("GET /spin HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
        if index == 15 {
            await_plugin(&shell, "stuck", |it| it["runs"] == 16);
        }
    }
    for hits in 1..=20 {
        assert_eq!(host.get("/good"), (200, hits.to_string()));
    }
    let mut refused = host.connect();
    assert_eq!(refused.get("/spin").unwrap().0, 503);
    assert!(refused.get("/good").is_err(), "its connection was kept");
    assert_eq!(plugins(&shell)["stuck"]["errors"], 1);
}

#[test]
fn plugin_that_hangs_in_a_file_is_stopped_by_its_timeout_and_by_the_end() {
    let shell = Shell::new();
    std::fs::create_dir(shell.path("given")).unwrap();
    assert!(Command::new("mkfifo").arg(shell.path("given/pipe")).status().unwrap().success());
    let plugin = |name: &str| {
        format!(
            "[plugins.{name}]\nfile = @prober\ndirs = {{ '/s' = 'given' }}\nargs = ['read', '/s/pipe']\n"
        )
    };
    let host = up(&shell, &format!("{}{}timeout = '100ms'", plugin("patient"), plugin("hasty")));
    let hasty = await_plugin(&shell, "hasty", |it| it["errors"].as_u64() >= Some(1));
    assert!(hasty["last_error"].as_str().unwrap().contains("time limit"), "{hasty}");
    host.stop();
}

#[test]
fn log_that_nobody_reads_holds_up_neither_plugins_nor_the_end() {
    let shell = Shell::new();
    let flooder = "[plugins.flooder]\nfile = @prober\nargs = ['flood', '200', '4000']\n";
    write_settings(&shell, &format!("{flooder}{GOOD}"));
    // Its standard error is a pipe.
    let mut host = Host(shell.command(UP).spawn().unwrap());
    BufReader::new(host.0.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    await_plugin(&shell, "flooder", |it| it["state"] == "finished");
    await_plugin(&shell, "ticker", |it| it["runs"].as_u64() >= Some(20));
    kill_process(Pid::from_child(&host.0), Signal::TERM).unwrap();
    assert!(host.0.wait().unwrap().success());
}
