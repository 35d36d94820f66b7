//! `ferrokv up` as a service: reloading, stopping, and systemd.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use ferrokv_tests::built;
use ferrokv_tests::server::Server;
use ferrokv_tests::syncs::{PATIENCE, eventually};
use rustix::process::Signal;

use super::{READY, UP, await_plugin, count, plugins, up, write_settings};
use crate::command_line::shell::Shell;

/// A plugin that counts its starts under its name, and then stays.
fn resident(name: &str, rest: &str) -> String {
    format!(
        "[plugins.{name}]\nfile = @prober\ngrants = ['default']\n\
         args = ['increment', 'default', '{name}', 'sleep', '3600000']\n{rest}\n"
    )
}

fn reload(host: &Server) {
    let before = host.log().matches(READY).count();
    host.signal(Signal::HUP);
    host.await_log(READY, before + 1);
}

#[test]
fn reload_restarts_only_the_plugins_that_changed() {
    let shell = Shell::new();
    let mut host = up(&shell, &["same", "changed", "removed"].map(|it| resident(it, "")).concat());
    eventually(|| ["same", "changed", "removed"].map(|it| count(&shell, it)) == [1; 3]);

    let web = "[plugins.web]\nfile = @http-counter\nroute = '/...'\ngrants = ['default']";
    let settings = [resident("same", "# a comment"), resident("changed", "vars = { a = 'b' }")];
    write_settings(&shell, &format!("memory = '32 MiB'\n{}{web}", settings.concat()));
    reload(&host);
    host.await_address();
    assert_eq!(host.get("/"), (200, "1".into()));
    eventually(|| count(&shell, "changed") == 2);
    assert!(plugins(&shell).keys().eq(["changed", "same", "web"]));
    assert_eq!(plugins(&shell)["same"]["runs"], 1);

    write_settings(&shell, "# No plugins.");
    reload(&host);
    assert_eq!(host.get("/").0, 404);
    assert_eq!(host.stop().matches("settings change only at the next start").count(), 1);
    assert_eq!(["same", "changed", "removed"].map(|it| count(&shell, it)), [1, 2, 1]);
}

#[test]
fn bad_file_changes_nothing() {
    let shell = Shell::new();
    let host = up(&shell, &resident("kept", ""));
    for (index, bad) in
        ["[plugins.new", "[plugins.new]\nfile = 'x'\ntypo = 1", "memory = 1"].iter().enumerate()
    {
        write_settings(&shell, bad);
        host.signal(Signal::HUP);
        host.await_log("nothing was reloaded: kv.toml, line", index + 1);
    }
    write_settings(&shell, "");
    host.signal(Signal::HUP);
    host.await_log("nothing was reloaded: the settings file is empty", 1);
    write_settings(&shell, "[plugins.kept]\nfile = 'typo.wasm'");
    reload(&host);
    assert!(host.log().contains("the old code goes on, since typo.wasm cannot be read"));
    let listed = plugins(&shell);
    assert!(
        listed.len() == 1 && listed["kept"]["state"] == "running" && listed["kept"]["runs"] == 1
    );
}

#[test]
fn reload_takes_new_code_and_keeps_the_old_if_the_new_is_broken() {
    let shell = Shell::new();
    let host = up(&shell, "[plugins.web]\nfile = 'web.wasm'\nroute = '/...'\ngrants = ['default']");
    assert_eq!(host.get("/").0, 503);
    fs::copy(built::component("http-counter"), shell.path("web.wasm")).unwrap();
    reload(&host);
    assert_eq!(host.get("/keys"), (200, "1".into()));

    shell.write("web.wasm", "half an upload");
    reload(&host);
    assert_eq!(host.get("/keys"), (200, "2".into()));
    await_plugin(&shell, "web", |it| {
        it["last_error"].as_str().unwrap().contains("the old code goes on")
    });

    let other =
        built::artifact("components/spin-rust5/target/wasm32-wasip1/release/spin_rust5.wasm");
    fs::copy(other, shell.path("web.wasm")).unwrap();
    reload(&host);
    assert_eq!(host.get("/keys"), (200, "1".into()));
}

#[test]
fn request_in_hand_outlives_a_reload_and_a_stop() {
    let shell = Shell::new();
    let web = "[plugins.web]\nfile = @http-counter\nroute = '/...'\ngrants = ['default']\n";
    let mut host = up(&shell, &format!("{}{web}", resident("resident", "")));
    let mut client = host.connect();
    client.send("GET /wait?2 HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
    eventually(|| count(&shell, "hits") == 1);

    write_settings(&shell, &format!("{}{web}max-requests = 3", resident("resident", "")));
    reload(&host);
    host.signal(Signal::TERM);
    host.await_log("stopping once the requests in hand have ended", 1);
    shell.ok("increment hits");
    assert_eq!(client.response().unwrap(), (200, "1".into()));
    assert_eq!(host.wait().0.code(), Some(0));
    assert!(!shell.data().join("host.sock").exists());
}

#[test]
fn systemd_is_told_of_readiness_reloads_and_the_end_and_its_watchdog_is_fed() {
    let shell = Shell::new();
    let systemd = UnixDatagram::bind(shell.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let await_message = |start: &str| {
        let mut message = [0; 256];
        while !systemd
            .recv(&mut message)
            .map(|size| message[..size].starts_with(start.as_bytes()))
            .unwrap()
        {}
    };
    write_settings(&shell, &resident("resident", ""));
    // systemd names the process that the watchdog is for, which only a shell can know beforehand.
    let mut command = Command::new("sh");
    command
        .args(["-c", &format!("WATCHDOG_PID=$$ exec \"$0\" {UP}")])
        .arg(built::artifact("release/ferrokv"));
    command.current_dir(shell.path("")).env_remove("FERROKV_DATA_DIR");
    command.env("NOTIFY_SOCKET", shell.path("notify")).env("WATCHDOG_USEC", "600000");
    let mut host = Server::spawn(command);

    await_message("READY=1");
    await_plugin(&shell, "resident", |it| it["state"] == "running");
    (0..3).for_each(|_| await_message("WATCHDOG=1"));
    host.signal(Signal::HUP);
    await_message("RELOADING=1\nMONOTONIC_USEC=");
    await_message("READY=1");
    host.signal(Signal::TERM);
    await_message("STOPPING=1");
    drop(systemd);
    assert_eq!(host.wait().0.code(), Some(0));
}

#[test]
fn systemd_accepts_the_unit_and_finds_it_hardened() {
    let shell = Shell::new();
    let unit = fs::read_to_string(built::checkout().join("host/cli/ferrokv.service")).unwrap();
    // The check wants the program to exist.
    let program = built::artifact("release/ferrokv");
    shell.write(
        "ferrokv.service",
        unit.replace("/usr/local/bin/ferrokv", program.to_str().unwrap()),
    );
    let analyze = |arguments: &[&str]| {
        let output = Command::new("systemd-analyze")
            .args(arguments)
            .arg(shell.path("ferrokv.service"))
            .output();
        let output = output.unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    };
    analyze(&["verify"]);
    // Its scale runs from 0 to 100, and an ordinary service has 96.
    analyze(&["security", "--offline=true", "--threshold=20"]);
}
