//! Apps that were built with Spin's own SDKs, served from their `spin.toml` as it is.

use ferrokv_tests::built;
use ferrokv_tests::server::Server;
use rustix::process::Signal;

use crate::command_line::shell::Shell;

fn serve(shell: &Shell, app: &str, flags: &str) -> Server {
    let manifest = built::artifact(&format!("components/spin-{app}/spin.toml"));
    let line = format!("OTHER=x SPIN_VARIABLE_TOKEN=hunter2 serve --addr 127.0.0.1:0 {flags}");
    let mut command = shell.command(&line);
    command.arg(manifest);
    Server::listening(command)
}

#[track_caller]
fn text(server: &Server, target: &str) -> String {
    let (status, body) = server.get(target);
    assert_eq!(status, 200, "{target}: {}", server.log());
    body
}

fn app_runs_and_its_data_survives_a_kill(app: &str) {
    let shell = Shell::new();
    let mut server = serve(&shell, app, "--var greeting=hi");
    assert_eq!(server.log().matches(" app: ").count(), 1, "one warning: {}", server.log());
    for (target, expected) in [
        ("/count", "1"),
        ("/self/count", "2"),
        ("/keys", "1"),
        ("/variable/greeting", "hi, world"),
        ("/variable/token", "hunter2"),
        ("/env/SITE", "north"),
        ("/header/spin-path-info", "/header/spin-path-info"),
    ] {
        assert_eq!(text(&server, target), expected, "{target}");
    }
    let note = built::artifact(&format!("components/spin-{app}/static/note.txt"));
    assert_eq!(text(&server, "/file/static/note.txt"), std::fs::read_to_string(note).unwrap());
    for target in ["/variable/other", "/env/OTHER", "/env/SPIN_VARIABLE_TOKEN", "/file/spin.toml"] {
        assert_eq!(server.get(target).0, 404, "{target}");
    }
    assert_eq!(server.get("/sqlite").0, 500);
    let log = server.log();
    let stopped = log.lines().last().unwrap();
    assert!(stopped.contains("it called ") && stopped.contains("sqlite@"), "{log}");

    server.signal(Signal::KILL);
    server.wait();
    assert_eq!(text(&serve(&shell, app, ""), "/count"), "3");
}

#[test]
fn app_of_the_python_sdk_3_runs() {
    app_runs_and_its_data_survives_a_kill("python3");
}

#[test]
fn app_of_the_python_sdk_4_runs() {
    app_runs_and_its_data_survives_a_kill("python4");
}

#[test]
fn app_of_the_python_sdk_5_runs() {
    app_runs_and_its_data_survives_a_kill("python5");
}

#[test]
fn app_of_the_rust_sdk_5_runs() {
    app_runs_and_its_data_survives_a_kill("rust5");
}

fn forged_header(server: &Server, path: &str, name: &str) -> (u16, String) {
    let mut client = server.connect();
    client
        .send(&format!("GET {path}{name}?q HTTP/1.1\r\nhost: test\r\n{name}: forged\r\n\r\n"))
        .unwrap();
    client.response().unwrap()
}

#[test]
fn spins_headers_come_from_the_host_and_never_from_the_client() {
    let shell = Shell::new();
    let server = serve(&shell, "rust5", "");
    let header = |name| forged_header(&server, "/users/42/header/", name);
    for (name, expected) in [
        ("spin-base-path", "/"),
        ("spin-component-route", "/users/:id"),
        ("spin-full-url", "http://test/users/42/header/spin-full-url?q"),
        ("spin-matched-route", "/users/:id/..."),
        ("spin-path-info", "/header/spin-path-info"),
        ("spin-path-match-id", "42"),
        ("spin-raw-component-route", "/users/:id/..."),
        ("x-other", "forged"),
    ] {
        assert_eq!(header(name), (200, expected.into()), "{name}");
    }
    assert!(header("spin-client-addr").1.starts_with("127.0.0.1:"));
    assert_eq!(header("spin-path-match-role").0, 404);
    assert_eq!(text(&server, "/.well-known/spin/health"), "OK");
}

#[test]
fn component_gets_only_what_its_own_table_gives() {
    let shell = Shell::new();
    let server = serve(&shell, "rust5", "");
    assert_eq!(text(&server, "/open/default"), "ok");
    for target in ["/open/other", "/users/1/open/default"] {
        assert!(text(&server, target).contains("AccessDenied"), "{target}");
    }
    for target in ["variable/token", "env/SITE", "file/static/note.txt"] {
        assert_eq!(server.get(&format!("/users/1/{target}")).0, 404, "{target}");
    }
    assert_eq!(server.get("/users/1/self/count").0, 500);
    assert_eq!(text(&server, &format!("/fetch?http://{}/count", server.address)), "denied");
    assert_eq!(text(&server, "/fetch?http://users.spin.internal/env/SITE"), "denied");
    assert_ne!(text(&server, "/write"), "ok");

    text(&server, "/print");
    let log = server.stop();
    assert!(log.contains("\"other\" in its `key_value_stores` would grant it"), "{log}");
    assert!(
        log.contains("INFO plugin: app: the token is [secret]") && !log.contains("hunter2"),
        "{log}"
    );
    assert!(log.contains(r"WARN plugin: app: before \u{1b}[31m after"), "{log}");
}

#[test]
fn requests_to_self_nest_to_a_limit_and_never_wait_for_their_callers_place() {
    let shell = Shell::new();
    let server = serve(&shell, "rust5", "--max-requests 1");
    assert_eq!(text(&server, "/self/self/self/self/count"), "1");
    assert!(text(&server, "/self/self/self/self/self/count").contains("LoopDetected"));
}

fn many_keys(shell: &Shell) {
    let lines: String = (0..1500).map(|n| format!("{{\"key\":\"{n}\",\"value\":1}}\n")).collect();
    shell.feed("import -", lines).ok();
}

#[test]
fn app_lists_and_counts_as_in_spin() {
    let shell = Shell::new();
    many_keys(&shell);
    let server = serve(&shell, "rust5", "");
    assert_eq!(text(&server, "/list"), "1500 keys, cursor: false");
    assert_eq!([text(&server, "/increment"), text(&server, "/increment")], ["1", "2"]);
    assert_eq!(shell.run("get hits").0.stdout, 2_i64.to_le_bytes());

    shell.ok("set hits 40 --type integer");
    assert_eq!(text(&server, "/increment"), "41");
    assert_eq!(shell.ok("get hits"), "41\n");
}

#[test]
fn the_same_plugin_with_no_manifest_pages_and_counts_as_before_but_gets_spins_headers() {
    let shell = Shell::new();
    many_keys(&shell);
    let module =
        built::artifact("components/spin-rust5/target/wasm32-wasip1/release/spin_rust5.wasm");
    let server = Server::start_by(built::ferrokv(), &shell.data(), &module, &[]);
    assert_eq!(text(&server, "/list"), "1000 keys, cursor: true");
    assert_eq!(text(&server, "/increment"), "1");
    assert_eq!(shell.ok("get hits"), "1\n");
    assert!(forged_header(&server, "/header/", "spin-client-addr").1.starts_with("127.0.0.1:"));
}
