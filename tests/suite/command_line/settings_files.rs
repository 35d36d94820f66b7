//! The settings file and the files of secrets, as people write and save them.

use std::fs;

use ferrokv::Store;

use super::shell::Shell;
use crate::process::launch::run_under;

fn holds(shell: &Shell, directory: &str) -> Option<String> {
    let options = ferrokv::Options::new().create(false);
    options.open(shell.path(directory)).unwrap().bucket("default").unwrap().get("k").unwrap()
}

#[test]
fn a_tilde_is_the_home_folder() {
    let shell = Shell::new();
    fs::create_dir(shell.path("home")).unwrap();
    let home = format!("HOME={}", shell.path("home").display());
    shell.write("home/kv.toml", "data-dir = '~/store'");
    shell.ok(&format!("{home} FERROKV_CONFIG=~/kv.toml set k by-file"));
    shell.ok(&format!("{home} set k by-flag --data-dir=~/flag"));
    shell.ok(&format!("{home} FERROKV_DATA_DIR=~/variable set k by-variable"));
    shell.ok(&format!("{home} set k by-name --data-dir=~name"));

    assert_eq!(holds(&shell, "home/store").unwrap(), "by-file");
    assert_eq!(holds(&shell, "home/flag").unwrap(), "by-flag");
    assert_eq!(holds(&shell, "home/variable").unwrap(), "by-variable");
    assert_eq!(holds(&shell, "~name").unwrap(), "by-name");
    assert!(!shell.path("~").exists() && !shell.path("home/~").exists());
}

#[test]
fn a_store_in_a_folder_named_tilde_stays_in_use() {
    let shell = Shell::new();
    fs::create_dir_all(shell.path("~/store")).unwrap();
    Store::open(shell.path("~/store")).unwrap().bucket("default").unwrap().set("k", "old").unwrap();
    shell.write("kv.toml", "data-dir = '~/store'");
    let home = format!("HOME={}", shell.path("home").display());
    assert_eq!(shell.ok(&format!("{home} get k --config kv.toml")), "old\n");
    assert_eq!(shell.ok(&format!("{home} get k --data-dir=~/store")), "old\n");
    assert!(!shell.path("home").exists());
}

#[test]
fn a_key_file_opens_the_store_however_it_was_saved() {
    let shell = Shell::new();
    shell.write("raw.key", [0xab; 32]);
    shell.ok("set k v --key-file raw.key");
    let line = format!("\u{feff} {}\r\n", "AB".repeat(32));
    let utf16 = line.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [utf16, line.into_bytes()] {
        shell.write("hex.key", saved);
        assert_eq!(shell.ok("get k --key-file hex.key"), "v\n");
    }
    shell.write("typed.key", "k".repeat(32) + "\r\n");
    shell.run("get k --key-file typed.key").refused("a line break after its 32 bytes");
}

#[test]
fn what_an_editor_may_have_added_to_a_password_is_named() {
    let shell = Shell::new();
    // With no buckets, the remote is refused before anything is sent.
    shell.write("kv.toml", "[remotes.a]\nuser = 'me'\npassword-file = 'password'");
    for (saved, oddity) in [
        ("\u{feff}horse", Some("a byte-order mark")),
        ("horse\n \n", Some("a further line")),
        ("h\0o\0r\0s\0e\0", Some("a control character")),
        ("horse \r\n", Some("a space at one end")),
        ("a horse\r\n\r\n", None),
    ] {
        shell.write("password", saved);
        let said = shell.run("buckets --config kv.toml").errors();
        let named = said.split_once("password has ").and_then(|(_, rest)| rest.split(',').next());
        assert!(named == oddity && !said.contains("horse"), "{said}");
    }
}

#[test]
fn what_people_type_and_toml_forbids_is_named() {
    let shell = Shell::new();
    for (file, cause) in [
        ("\nsync = “never”", "line 2: this is not valid TOML: write straight quotes"),
        ("create = true\rsync = 'never'\r", "its lines end in a bare CR"),
        ("```toml\nsync = 'never'\n```", "line 1: this is not valid TOML: remove the code fence"),
        ("// mine\nsync = 'never'", "a comment starts with #"),
        ("sync\u{a0}= 'never'", "an invisible character"),
    ] {
        shell.write("kv.toml", file);
        shell.run("set k v --config kv.toml").refused(cause);
    }
}

#[test]
fn a_file_that_is_too_large_or_too_deep_is_refused_in_little_memory() {
    let shell = Shell::new();
    let refused = |flags: &str, cause| {
        run_under("prlimit --data=204800000", &shell, &format!("set k v {flags}")).refused(cause);
    };
    fs::File::create(shell.path("huge")).unwrap().set_len(500_000_000).unwrap();
    shell.write("login.toml", "[remotes.a]\nuser = 'me'\npassword-file = 'huge'");
    for flags in ["--config huge", "--key-file huge", "--config login.toml"] {
        refused(flags, "larger than the limit of 16 MiB");
    }
    for deep in ["[", "{a=", "{a.a.a.a="] {
        shell.write("deep.toml", format!("a = {}", deep.repeat(25_000)));
        refused("--config deep.toml", "line 1: this is not valid TOML");
    }
    shell.write("wide.toml", format!("a = [{}]", "{a.b.c.d.e.f.g.h=1},".repeat(50_000)));
    refused("--config wide.toml", "line 1: it passes the limit of 100000 tables");
    for (levels, cause) in [(80, "unknown key"), (81, "nested past the limit of 80 levels")] {
        shell.write("deep.toml", format!("a = {}{}", "[".repeat(levels), "]".repeat(levels)));
        refused("--config deep.toml", cause);
    }
}

#[test]
fn settings_as_large_as_the_first_release_took_are_read() {
    let (shell, setting) = (Shell::new(), "\ndata-dir = 'chosen'");
    shell.write("long.toml", "#".repeat((16 << 20) - setting.len()) + setting);
    shell.ok("set k v --config long.toml");
    assert_eq!(shell.ok("get k --data-dir chosen"), "v\n");
}
