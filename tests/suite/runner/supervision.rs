//! `ferrokv up` runs each plugin by its settings.

use std::time::Instant;

use super::{UP, await_plugin, count, plugins, up, write_settings};
use crate::command_line::shell::Shell;

#[test]
fn each_policy_restarts_what_it_says() {
    let shell = Shell::new();
    let plugin = |name: &str, args: &str, policy: &str| {
        format!("[plugins.{name}]\nfile = @prober\nargs = [{args}]\n{policy}\n")
    };
    let settings = [
        plugin("done", "", ""),
        plugin("again", "", "restart = 'always'"),
        plugin("fails", "'fail'", ""),
        plugin("once", "'trap'", "restart = 'never'"),
    ];
    let host = up(&shell, &settings.concat());
    assert_eq!(await_plugin(&shell, "again", |it| it["restarts"].as_u64() >= Some(2))["errors"], 0);
    host.await_log("fails: starts again in 1s", 1);

    let listed = plugins(&shell);
    assert_eq!(listed["fails"]["last_error"], "the plugin exited with status 1");
    for (name, state) in [("done", "finished"), ("once", "failed")] {
        assert!(listed[name]["state"] == state && listed[name]["runs"] == 1, "{}", listed[name]);
    }
    let table = shell.ok("plugins");
    assert!(
        table.lines().any(|it| it.starts_with("once ") && it.contains("unreachable")),
        "{table}"
    );
    let log = host.stop();
    let pauses: Vec<_> =
        log.lines().filter_map(|it| Some(it.split_once("fails: starts again in ")?.1)).collect();
    assert_eq!(pauses[..3], ["250ms", "500ms", "1s"]);
    shell.run("plugins").refused("no host");
}

#[test]
fn periodic_plugin_gets_a_fresh_run_each_time_and_never_two_at_once() {
    let shell = Shell::new();
    let started = Instant::now();
    let host = up(
        &shell,
        "[plugins.slow]
        file = @prober
        grants = ['default']
        every = '10ms'
        args = ['increment', 'default', 'begun', 'sleep', '200', 'increment', 'default', 'ended']
        [plugins.late]
        file = @prober
        every = '10ms'
        timeout = '50ms'
        args = ['sleep', '3600000']",
    );
    await_plugin(&shell, "slow", |it| it["runs"].as_u64() >= Some(4));
    let late = await_plugin(&shell, "late", |it| it["errors"].as_u64() >= Some(2));
    assert!(late["last_error"].as_str().unwrap().contains("time limit of 50ms"), "{late}");
    host.stop();
    let (begun, ended) = (count(&shell, "begun"), count(&shell, "ended"));
    assert!(ended >= 3 && begun - ended <= 1, "{begun} and {ended}");
    assert!(u128::from(ended) * 200 <= started.elapsed().as_millis());
}

#[test]
fn handlers_share_one_listener_and_keep_to_their_own_grants() {
    let shell = Shell::new();
    let host = up(
        &shell,
        "[plugins.a]
        file = @http-counter
        route = '/a/...'
        grants = ['default=of-a']
        [plugins.b]
        file = @http-counter
        route = ['/a/b', '/b']
        grants = ['default=of-b']
        [plugins.reader]
        file = @http-counter
        route = '/reader'
        grants = ['default=of-a:ro']",
    );
    let answers = ["/a", "/a/x", "/a/b", "/b", "/a/b/c"].map(|target| host.get(target).1);
    assert_eq!(answers, ["1", "2", "1", "2", "3"]);
    assert_eq!([host.get("/reader").0, host.get("/other").0], [500, 404]);
    let listed = plugins(&shell);
    assert!(
        listed["a"]["state"] == "serving" && listed["a"]["runs"] == 3 && listed["a"]["calls"] == 6
    );
    assert_eq!(listed["reader"]["errors"], 1);
}

#[test]
fn plugin_that_fails_to_load_is_reported_while_the_rest_run() {
    let shell = Shell::new();
    let host = up(
        &shell,
        "[plugins.missing]
        file = 'missing.wasm'
        route = '/private/...'
        [plugins.nosy]
        file = @prober
        dirs = { '/' = '.' }
        [plugins.routeless]
        file = @http-counter
        [plugins.good]
        file = @http-counter
        route = '/...'
        grants = ['default']",
    );
    assert_eq!([host.get("/").0, host.get("/private/x").0], [200, 503]);
    let listed = plugins(&shell);
    for (name, cause) in [
        ("missing", "cannot be read"),
        ("nosy", "holds the store"),
        ("routeless", "not a wasi:cli command"),
    ] {
        assert_eq!(listed[name]["state"], "failed");
        assert!(listed[name]["last_error"].as_str().unwrap().contains(cause), "{}", listed[name]);
        assert!(host.log().contains(&format!("{name}: the plugin was not loaded")));
    }
}

#[test]
fn mistake_in_the_settings_is_named_by_its_line_before_anything_starts() {
    let shell = Shell::new();
    write_settings(
        &shell,
        "[plugins.good]\nfile = @prober\n[plugins.bad]\nfile = 'x'\nevery = 'often'",
    );
    shell.run(UP).refused("kv.toml, line 5: `every` must be a time");
    assert!(!shell.data().exists());
}

#[test]
fn with_no_plugin_it_only_holds_the_store() {
    let shell = Shell::new();
    let host = super::start(shell.command("up"), false);
    shell.ok("set k v");
    assert_eq!(shell.ok("plugins"), "");
    host.stop();
    assert!(!shell.data().join("host.sock").exists());
    assert_eq!(shell.ok("get k"), "v\n");
}
