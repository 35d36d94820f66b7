//! Each part of a `spin.toml` is honoured, or named.

use std::fs;
use std::os::unix::fs::symlink;

use ferrokv_tests::built;
use ferrokv_tests::server::Server;

use crate::command_line::shell::Shell;

const SERVE: &str = "serve app/spin.toml --addr 127.0.0.1:0";
const START: &str = "spin_manifest_version = 2
[[trigger.http]]
route = '/...'
component = 'app'
[component.app]
source = 'app.wasm'
";

/// An app with a few files, whose manifest has `rest` from line 7 on.
fn app(rest: &str) -> Shell {
    let shell = Shell::new();
    fs::create_dir_all(shell.path("app/static/deep")).unwrap();
    for file in ["top.txt", "static/a.txt", "static/b.md", "static/deep/c.txt"] {
        shell.write(&format!("app/{file}"), file);
    }
    let module =
        built::artifact("components/spin-rust5/target/wasm32-wasip1/release/spin_rust5.wasm");
    symlink(module, shell.path("app/app.wasm")).unwrap();
    shell.write("app/spin.toml", format!("{START}{rest}"));
    shell
}

#[test]
fn files_are_where_spin_puts_them() {
    let all =
        ["top.txt", "static/a.txt", "static/b.md", "static/deep/c.txt", "a.txt", "www/deep/c.txt"];
    for (files, expected) in [
        ("files = ['top.txt', './static/*.txt']", &["top.txt", "static/a.txt"][..]),
        ("files = ['static']\nexclude_files = ['**/*.md']", &["static/a.txt", "static/deep/c.txt"]),
        ("files = ['static/*']\nexclude_files = ['./static/b.md']", &["static/a.txt"]),
        ("files = ['**/c.txt', 'none/*']", &["static/deep/c.txt"]),
        ("files = [{ source = 'static', destination = '/' }]", &["a.txt"]),
        (
            "files = [{ source = 'static', destination = '/www' }, { source = 'top.txt', destination = '/a.txt' }]",
            &["a.txt", "www/deep/c.txt"],
        ),
    ] {
        let shell = app(files);
        symlink(".", shell.path("app/static/deep/loop")).unwrap();
        symlink("..", shell.path("app/static/deep/other-loop")).unwrap();
        let abandoned = shell.path("tmp/ferrokv-files-abandoned");
        fs::create_dir_all(&abandoned).unwrap();
        fs::File::open(&abandoned).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let server = Server::listening(shell.command(&format!("TMPDIR=tmp {SERVE}")));
        let found: Vec<_> =
            all.into_iter().filter(|it| server.get(&format!("/file/{it}")).0 == 200).collect();
        assert_eq!(found, expected, "{files}");
        server.stop();
        // Only a start that copies clears up after those that were killed.
        let left = usize::from(expected == ["a.txt"]);
        assert_eq!(shell.path("tmp").read_dir().unwrap().count(), left, "{files}");
    }
}

#[test]
fn no_path_hands_over_the_store_its_key_or_the_code_cache() {
    for (files, cause) in [
        ("[{ source = '..', destination = '/' }]", "holds the store"),
        ("[{ source = '../ferrokv-data', destination = '/x' }]", "is the store"),
        ("[{ source = '../store.key', destination = '/x' }]", "is a key or settings file"),
        ("[{ source = '../cache', destination = '/' }]", "is the code cache"),
        ("['links/key']", "is a key or settings file"),
        ("['links/h*']", "is a key or settings file"),
        ("['links/store/*']", "lies in the store"),
        ("['links']", "cannot be given to a plugin"),
        ("['../store.key']", "outside the component's folder"),
        ("['/etc/*']", "from the manifest's folder"),
        ("[{ source = '/etc', destination = '/' }]", "from the manifest's folder"),
        ("[{ source = 'static', destination = '/' }]", "may hold a hard link to a key"),
        ("[{ source = 'top.txt', destination = '/../escaped' }]", "outside the component's folder"),
    ] {
        let shell = app(&format!("files = {files}"));
        shell.write("store.key", [7; 32]);
        for folder in ["app/links", "cache", "ferrokv-data"] {
            fs::create_dir(shell.path(folder)).unwrap();
        }
        shell.write("ferrokv-data/MANIFEST", "");
        symlink("../../store.key", shell.path("app/links/key")).unwrap();
        symlink("../../ferrokv-data", shell.path("app/links/store")).unwrap();
        fs::hard_link(shell.path("store.key"), shell.path("app/links/hard")).unwrap();
        let ran = shell.run(&format!("FERROKV_CACHE_DIR=cache {SERVE} --key-file store.key"));
        ran.refused(cause);
        ran.refused("spin.toml, line 7");
    }
}

#[test]
fn what_is_not_honoured_is_named_by_its_line() {
    let shell = app("sqlite_databases = ['default']
allowed_outbound_hosts = ['redis://cache.invalid']
novelty = 1
[[trigger.redis]]
component = 'listener'
[component.listener]
source = 'missing.wasm'");
    let log = Server::listening(shell.command(SERVE)).stop();
    let keys = [
        (7, "sqlite_databases"),
        (8, "allowed_outbound_hosts"),
        (9, "novelty"),
        (10, "redis"),
        (12, "listener"),
    ];
    for (line, key) in keys {
        assert!(log.contains(&format!("line {line}: `{key}` is not honoured")), "{key}: {log}");
    }
}

#[test]
fn app_that_cannot_run_as_written_is_refused_and_makes_no_store() {
    let trigger = "[[trigger.http]]\nroute = '/b'\n";
    for (rest, cause) in [
        (
            "variables = { a = '{{ b }}' }".into(),
            "line 7: the variable \"b\" is not in [variables]",
        ),
        ("variables = { a = '{{ b' }".into(), "never closed"),
        ("[variables]\nb = { required = true }".into(), "`--var b=VALUE`, or in SPIN_VARIABLE_B"),
        ("key_value_stores = ['*']".into(), "labels of letters"),
        ("allowed_outbound_hosts = ['a.invalid']".into(), "needs a scheme"),
        ("files = ['missing.txt']".into(), "cannot copy app/missing.txt"),
        ("[application.trigger.http]\nbase = '/api'".into(), "`base` can only be"),
        (format!("{trigger}component = 'other'"), "line 9: there is no component \"other\""),
        (format!("{trigger}component = {{ source = {{ url = 'x' }} }}"), "downloads nothing"),
        (
            format!("{trigger}component = 'app'\nexecutor = {{ type = 'wagi' }}"),
            "\"wagi\" is not served",
        ),
        (format!("{trigger}component = 'app'\nexecutor = 'wagi'"), "`executor` must be a [table]"),
        (
            format!(
                "variables = {{ a = '{0}', b = '{0}' }}\n[variables]\nv = {{ default = '{1}' }}",
                "{{ v }}".repeat(200),
                "x".repeat(1 << 16)
            ),
            "line 7: the app's templates pass the limit of 16 MiB",
        ),
        (format!("{trigger}component = 'app'\ndependencies.middleware = []"), "middleware"),
    ] {
        let shell = app(&rest);
        shell.run(SERVE).refused(cause);
        assert!(!shell.data().exists());
    }
    let shell = app("");
    shell.run(&format!("{SERVE} --var typo=1")).refused("\"typo\", which is not in [variables]");
    shell.write("app/spin.toml", "spin_manifest_version = '1'");
    shell.run(SERVE).refused("only manifests of version 2");
}

#[test]
fn private_component_answers_only_its_own_app_and_templates_fill_in_hosts() {
    let directory = tempfile::tempdir().unwrap();
    let upstream = Server::start(directory.path(), "http-counter", &[]);
    let shell =
        app("allowed_outbound_hosts = ['http://back.spin.internal', 'http://{{ upstream }}']
[variables]
upstream = { required = true }
[[trigger.http]]
route = { private = true }
component = 'back'
[component.back]
source = 'app.wasm'
key_value_stores = ['default']");
    let server =
        Server::listening(shell.command(&format!("{SERVE} --var upstream={}", upstream.address)));
    assert_eq!(server.get("/fetch?http://back.spin.internal/count").1, "200");
    assert_eq!(server.get(&format!("/fetch?http://{}/", upstream.address)).1, "200");

    let mut client = server.connect();
    client.send("GET /count HTTP/1.1\r\nhost: back.spin.internal\r\n\r\n").unwrap();
    assert_eq!(client.response().unwrap().0, 400);
    assert_eq!(shell.ok("get count"), "1");
}

#[test]
fn request_with_no_authority_goes_to_the_app_itself_if_that_is_allowed() {
    for (hosts, expected) in
        [("'http://self'", "Ok(200)"), ("", "Err(ErrorCode::HttpRequestDenied)")]
    {
        let shell =
            app(&format!("key_value_stores = ['default']\nallowed_outbound_hosts = [{hosts}]"));
        fs::remove_file(shell.path("app/app.wasm")).unwrap();
        symlink(built::component("http-counter"), shell.path("app/app.wasm")).unwrap();
        assert_eq!(Server::listening(shell.command(SERVE)).get("/fetch").1, expected);
    }
}

#[test]
fn static_response_stands_before_wider_routes_and_behind_more_exact_ones() {
    let shell = app("environment = { A = 'a', B = 'b' }
[[trigger.http]]
route = '/env/...'
static_response = { status_code = 403, body = 'no', headers = { x-why = 'private' } }
[[trigger.http]]
route = '/env/B'
component = 'app'");
    let server = Server::listening(shell.command(SERVE));
    assert_eq!(server.get("/env/A"), (403, "no".into()));
    assert_eq!(server.get("/env/B"), (404, String::new()));
    assert_eq!(server.get("/header/spin-base-path"), (200, "/".into()));
}
