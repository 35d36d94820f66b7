//! `set`, `get`, `delete`, `scan` and the buckets, and the flags that all commands take.

use std::fs::Permissions;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};

use super::shell::{Ran, Shell, many_lines};

#[test]
fn each_type_comes_back_in_a_new_process_as_it_was_set() {
    let shell = Shell::new();
    for (r#type, given, printed, in_json) in [
        ("text", "007", "007\n", json!("007")),
        ("integer", "-9223372036854775808", "-9223372036854775808\n", json!(i64::MIN)),
        ("float", "75.9", "75.9\n", json!(75.9)),
        ("float", "NaN", "NaN\n", json!("NaN")),
        ("float", "-inf", "-inf\n", json!("-inf")),
        ("boolean", "true", "true\n", json!(true)),
        ("bytes", "abc", "abc", json!("YWJj")),
    ] {
        shell.ok(&format!("set k {given} --type {type}"));
        assert_eq!(shell.ok("get k"), printed);
        let line: Value = serde_json::from_str(&shell.ok("get k --json")).unwrap();
        assert_eq!(
            line,
            json!({"bucket": "default", "key": "k", "type": r#type, "value": in_json})
        );
    }
}

#[test]
fn bytes_from_standard_input_come_back_raw() {
    let (shell, bytes) = (Shell::new(), Vec::from_iter(0..=255));
    shell.feed("set k - --type bytes", &bytes).ok();
    assert_eq!(shell.run("get k").0.stdout, bytes);
}

#[test]
fn an_absent_key_exits_with_1() {
    let shell = Shell::new();
    shell.ok("set k v --bucket other");
    assert_eq!(shell.run("get k").exits(1), "");
    shell.ok("delete k --bucket other");
    assert_eq!(shell.run("get k --bucket other").exits(1), "");
}

#[test]
fn a_key_with_a_ttl_expires() {
    let shell = Shell::new();
    let in_an_hour = || (UNIX_EPOCH.elapsed().unwrap().as_millis() + 3_600_000) as u64;
    let earliest = in_an_hour();
    shell.ok("set lasting v --ttl 1h");
    let line: Value = serde_json::from_str(&shell.ok("get lasting --json")).unwrap();
    assert!(
        (earliest - 1000..in_an_hour() + 1000).contains(&line["expires_at_ms"].as_u64().unwrap())
    );

    shell.ok("set brief v --ttl 1ms");
    std::thread::sleep(Duration::from_millis(20));
    shell.run("get brief").exits(1);
}

#[test]
fn scan_and_delete_keep_to_their_bounds() {
    let shell = Shell::new();
    shell.feed("import -", "key,value\na,1\nb/1,2\nb/2,3\nb/3,4\nc,5\n").ok();
    let keys = |flags: &str| {
        let table = shell.ok(&format!("scan {flags}"));
        table.lines().map(|line| line.split(' ').next().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(keys("--prefix b/ --reverse --limit 2"), "b/3 b/2");
    assert_eq!(keys("--start b/2 --end c"), "b/2 b/3");
    assert_eq!(keys("--limit 0"), "");
    shell.command("delete --prefix").arg("").output().map(Ran).unwrap().refused("empty");
    shell.ok("delete --prefix b/");
    assert_eq!(keys(""), "a c");
}

#[test]
fn tables_line_up_and_hold_no_terminal_escape() {
    let shell = Shell::new();
    shell.feed("set long-key -", "\x1b[2J\n").ok();
    shell.ok("set k 1 --type integer");
    assert_eq!(shell.ok("scan"), "k         integer  1\nlong-key  text     \\u{1b}[2J\\n\n");
}

#[test]
fn buckets_lists_those_that_hold_keys() {
    let shell = Shell::new();
    shell.feed("import -", "bucket,key,value\na,k,vv\na,l,w\ngone,k,v\n../b,k,v\n").ok();
    shell.ok("drop-bucket gone");
    assert_eq!(shell.ok("buckets"), "../b  1  2 B\na     2  5 B\n");
    assert_eq!(shell.ok("buckets --names"), "../b\na\n");
    assert!(shell.ok("buckets --json").ends_with("{\"bucket\":\"a\",\"keys\":2,\"bytes\":5}\n"));
}

#[test]
fn bad_input_gets_one_message_and_creates_no_store() {
    let shell = Shell::new();
    shell.write("file", "mine");
    shell.write("typo.toml", "\nmemroy = \"8 MiB\"");
    shell.write("absent.toml", "create = false");
    for (line, cause) in [
        ("set k 1.5 --type integer", "\"1.5\" is not an integer"),
        ("set k 9223372036854775808 --type integer", "does not fit in a 64-bit integer"),
        ("set k 1e999 --type float", "does not fit in a 64-bit float"),
        ("set k yes --type boolean", "not a boolean"),
        ("set k v --ttl 90", "--ttl"),
        (&format!("set {} v", "k".repeat(8193)), "8193 bytes, and the limit is 8192"),
        (&format!("set k v --bucket {}", "b".repeat(256)), "256 bytes, and the limit is 255"),
        ("set k v --data-dir file", "it is a file"),
        ("set k v --data-dir file/below", "file/below"),
        (
            "set k v --config typo.toml",
            "line 2: unknown key `memroy`; the nearest known key is `memory`",
        ),
        ("set k v --config missing.toml", "cannot read the settings file missing.toml"),
        ("set k v --config absent.toml", "no store"),
        ("set k v --key-file file", "exactly 32 bytes"),
        ("FERROKV_PASSWORD= set k v", "FERROKV_PASSWORD is empty"),
    ] {
        shell.run(line).refused(cause);
    }
    shell.feed("set k -", [0xff]).refused("not UTF-8");
    shell.feed("set k -", vec![b'v'; (32 << 20) + 1]).refused("33554433 bytes, and the limit is");
    assert!(!shell.data().exists());
    assert_eq!(std::fs::read(shell.path("file")).unwrap(), b"mine");
}

#[test]
fn a_directory_that_is_not_writable_is_named() {
    let shell = Shell::new();
    std::fs::create_dir(shell.data()).unwrap();
    std::fs::set_permissions(shell.data(), Permissions::from_mode(0o555)).unwrap();
    let mut set = shell.command("set k v");
    // No mode stops root. Another user may not reach the checkout, so it gets a copy.
    if rustix::process::geteuid().is_root() {
        let copied = Command::new("cp").arg(set.get_program()).arg(shell.path(".")).status();
        assert!(copied.unwrap().success());
        std::fs::set_permissions(shell.path("."), Permissions::from_mode(0o755)).unwrap();
        set = Command::new(shell.path("ferrokv"));
        set.args(["set", "k", "v"]).current_dir(shell.path(".")).uid(65534);
        set.env_remove("FERROKV_TEST_ENGINE");
    }
    let ran = Ran(set.output().unwrap());
    ran.refused("ferrokv-data");
    assert!(ran.errors().to_lowercase().contains("permission denied"), "{}", ran.errors());
    assert_eq!(shell.data().read_dir().unwrap().count(), 0);
}

#[test]
fn a_command_that_only_reads_creates_no_store() {
    let shell = Shell::new();
    std::fs::create_dir(shell.path("empty")).unwrap();
    for line in ["get k", "scan", "buckets", "export", "stats", "verify", "backup copy"] {
        shell.run(line).refused("no store");
        shell.run(&format!("{line} --data-dir empty")).refused("no store");
    }
    assert_eq!(shell.path("empty").read_dir().unwrap().count(), 0);
    assert_eq!(shell.path(".").read_dir().unwrap().count(), 1);
}

#[test]
fn a_flag_beats_a_variable_and_a_variable_beats_the_file() {
    let shell = Shell::new();
    shell.write("kv.toml", "data-dir = \"by-file\"");
    shell.ok("--config kv.toml set k file");
    shell.ok("FERROKV_DATA_DIR=by-variable set k variable --config kv.toml");
    shell.ok("FERROKV_DATA_DIR=by-variable --data-dir by-flag set k flag --config kv.toml");
    for way in ["file", "variable", "flag"] {
        assert_eq!(shell.ok(&format!("get k --data-dir by-{way}")).trim(), way);
    }
}

#[test]
fn logs_go_to_standard_error_and_only_when_asked_for() {
    let shell = Shell::new();
    assert_eq!(shell.run("set k v").errors(), "");
    let verbose = shell.run("get k --verbose");
    assert_eq!(verbose.ok(), "v\n");
    assert!(verbose.errors().contains("ferrokv-data"));
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let shell = Shell::new();
    shell.feed("import -", many_lines(5000)).ok();
    for line in ["scan --bucket many", "scan --bucket many --json", "export --format csv"] {
        let mut child = shell.command(line).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let ran = Ran(child.wait_with_output().unwrap());
        assert_eq!((ran.ok(), ran.errors()), Default::default());
    }
}

#[test]
fn an_export_to_a_full_disk_fails() {
    let shell = Shell::new();
    shell.ok("set k v");
    let full = std::fs::File::create("/dev/full").unwrap();
    Ran(shell.command("export").stdout(full).output().unwrap()).refused("cannot write the output");
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let shell = Shell::new();
    let (help, completions) = (shell.ok("--help"), shell.ok("completions bash"));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(names.len() > 15, "{help}");
    for name in names.into_iter().filter(|name| *name != "help") {
        let help = shell.ok(&format!("{name} --help"));
        let (_, example) = help.split_once("Example:").expect(name);
        assert!(example.contains(&format!("ferrokv {name} ")), "{help}");
        assert!(completions.contains(&format!("ferrokv,{name})")), "{name}");
    }
}
