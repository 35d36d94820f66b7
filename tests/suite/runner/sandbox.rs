//! A plugin gets no file, host or environment that the operator did not give.

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::unix::fs::symlink;

use ferrokv_tests::server::Server;

use crate::command_line::shell::Shell;

#[test]
fn environment_is_only_what_was_given() {
    let shell = Shell::new();
    assert_eq!(shell.ok("A=1 B=2 run @prober --env A --env C=3=4 -- env"), "A=1\nC=3=4\n");
    shell.run("run @prober --env NO_SUCH_VARIABLE").refused("no such variable");
}

#[test]
fn folder_can_be_read_but_not_written_or_left() {
    let shell = Shell::new();
    fs::create_dir(shell.path("given")).unwrap();
    shell.write("given/note", "inside");
    shell.write("secret", "outside");
    symlink("../secret", shell.path("given/relative")).unwrap();
    symlink(shell.path("secret"), shell.path("given/absolute")).unwrap();
    let run = |action: &str| shell.ok(&format!("run @prober --dir given::/data -- {action}"));

    assert_eq!(run("dirs read /data/note"), "/data\ninside\n");
    for action in [
        "read /data/../secret",
        "read /data/relative",
        "read /data/absolute",
        "write /data/note",
        "write /data/new",
    ] {
        assert_eq!(run(action), "error: not-permitted\n", "{action}");
    }
    assert_eq!(fs::read_to_string(shell.path("given/note")).unwrap(), "inside");
    assert_eq!(shell.ok("run @prober -- dirs"), "");
    shell.run("run @prober --dir missing::/").refused("cannot open the folder missing");
}

#[test]
fn folder_with_the_store_its_keys_or_the_code_cache_is_refused() {
    let shell = Shell::new();
    for folder in ["a", "keys", "etc", "code", "b"] {
        fs::create_dir(shell.path(folder)).unwrap();
    }
    shell.write("keys/store.key", [7; 32]);
    shell.write("etc/kv.toml", "");
    symlink("a", shell.path("link")).unwrap();
    let flags = "--data-dir a/store --key-file keys/store.key --config etc/kv.toml --log-dir b/log";
    let run = |folder| {
        shell.run(&format!("FERROKV_CACHE_DIR=code/cache run @prober {flags} --dir {folder}::/"))
    };
    // None of these but the keys exists yet.
    for (folder, cause) in [
        ("a", "holds the store"),
        ("link", "holds the store"),
        ("keys/..", "holds the store"),
        ("a/store", "is the store"),
        ("a/store/partition-0", "lies in the store"),
        ("b", "holds the store's log"),
        ("keys", "holds a key or settings file"),
        ("etc", "holds a key or settings file"),
        ("code", "holds the code cache"),
        ("/proc/self", "lies in the system's /proc"),
    ] {
        run(folder).refused(cause);
    }
    assert!(!shell.path("a/store").exists());
}

#[test]
fn command_reaches_only_the_hosts_that_were_allowed() {
    let (shell, directory) = (Shell::new(), tempfile::tempdir().unwrap());
    let upstream = Server::start(directory.path(), "http-counter", &[]);
    let forbidden = TcpListener::bind("127.0.0.1:0").unwrap();
    forbidden.set_nonblocking(true).unwrap();
    let (allowed, other) = (upstream.address, forbidden.local_addr().unwrap());

    let ran =
        shell.run(&format!("run @prober --allow-host {allowed} -- fetch {allowed} fetch {other}"));
    let said = ran.ok();
    assert!(said.starts_with("200\nerror: ") && said.contains("HttpRequestDenied"), "{said}");
    assert!(ran.errors().contains("--allow-host would allow it"));
    assert!(shell.ok(&format!("run @prober -- fetch {allowed}")).contains("HttpRequestDenied"));
    assert_eq!(forbidden.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(upstream.get("/"), (200, "2".into()));
}
