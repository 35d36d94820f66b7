//! Keys of any bytes in commands, and what commands say of a slip.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use ferrokv::{Expiry, Store, Value};
use ferrokv_tests::built;

use super::shell::{Host, Ran, Shell};

#[test]
fn key_is_the_same_in_every_form_and_is_printed_so_that_it_can_be_typed() {
    let shell = Shell::new();
    shell.ok("set --keys hex 61ff00 one");
    shell.ok(r"set a\xff\x00 literal");
    assert_eq!(shell.ok(r"increment --keys escaped \xff 2"), "2\n");
    assert_eq!(
        shell.ok("scan").lines().collect::<Vec<_>>(),
        [
            r"a\xff\x00     text     literal",
            r#"b"a\xff\x00"  text     one"#,
            r#"b"\xff"       integer  2"#,
        ]
    );
    assert_eq!(shell.ok(r#"get --keys escaped b"a\xff\x00""#), "one\n");
    assert_eq!(shell.ok("scan --keys hex --start 61ff --end ff"), "61ff00  text  one\n");
    assert_eq!(
        shell.ok(r"scan --keys escaped --prefix \xff --json"),
        "{\"bucket\":\"default\",\"key_hex\":\"ff\",\"type\":\"integer\",\"value\":2}\n"
    );
    let taken = shell.run("set --keys hex ff x --if-absent");
    assert!(taken.exits(3).is_empty() && taken.errors().contains(r#""\xff" is at version"#));

    shell.ok("delete --keys hex --prefix 61ff");
    shell.ok("delete --keys hex FF");
    assert_eq!(shell.ok("scan --keys escaped"), "b\"a\\\\xff\\\\x00\"  text  literal\n");
    shell.run("get --keys hex f").refused("two digits for each byte");
    shell.run("delete --keys hex --prefix 0x").refused("the prefix is empty");
    shell.run(r"get --keys escaped a\q").refused(r"\q is no escape");
    let raw = shell.command("get").arg(OsStr::from_bytes(b"a\xff")).output().unwrap();
    Ran(raw).refused("with `--keys hex` or `--keys escaped`");
}

#[test]
fn export_and_import_carry_every_byte_in_every_format() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    let mut batch = ferrokv::binary::Batch::new();
    for byte in 0..=u8::MAX {
        batch.set([byte], "=1+1").set([byte, 0xff], 1.5).set([0, byte], vec![byte]);
    }
    batch.set("", "").set("0xff", 1).set_expiring(b"\xff\0", true, Expiry::AtMs(1 << 42));
    store.bucket("b").unwrap().binary().apply(&batch).unwrap();
    let contents = |store: Store| -> Vec<(Vec<u8>, Value, Option<u64>)> {
        let entries = store.bucket("b").unwrap().binary().prefix("").map(Result::unwrap);
        entries.map(|entry| (entry.key, entry.value, entry.expires_at_ms)).collect()
    };
    let expected = contents(store);

    let ways = ["jsonl", "csv", "tsv", "csv --bare-cells", "jsonl --keys hex", "csv --keys hex"];
    for (number, way) in ways.into_iter().enumerate() {
        let exported = shell.ok(&format!("export --format {way}"));
        let ran = shell.feed(&format!("import - --data-dir {number}"), exported);
        assert_eq!((ran.ok(), ran.errors()), ("Imported 770 keys.\n".into(), String::new()));
        assert!(
            contents(Store::open(shell.path(&number.to_string())).unwrap()) == expected,
            "{way}"
        );
    }
    let rows = shell.ok("export --format csv --keys hex --prefix ffff");
    assert!(rows.ends_with("ms\n\"b\",\"0xffff\",float-hexkey,\"1.5\",\n"), "{rows}");
}

#[test]
fn import_reads_a_column_of_hex_keys_and_names_a_bad_or_repeated_one() {
    let shell = Shell::new();
    let ran = shell.feed("import - --keys hex", "key,value\nff-00,a\nFF00,b\n");
    assert!(ran.errors().contains(r#"duplicate key b"\xff\x00""#), "{}", ran.errors());
    assert_eq!(shell.ok("scan --keys hex"), "ff00  text  b\n");
    shell
        .feed("import -", r#"{"key_hex":"f","value":1}"#)
        .refused("line 1: the key \"f\" is not hex");
}

#[test]
fn watch_goes_on_past_keys_of_bytes() {
    let shell = Shell::new();
    let _host = shell.host("run @idler");
    let mut watchers = ["watch", "watch --json"].map(|line| {
        let mut watcher = Host(shell.command(line).spawn().unwrap());
        BufReader::new(watcher.0.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        watcher
    });
    for line in ["set ff v", "delete ff", "delete --prefix 61ff", "delete --prefix 61"] {
        shell.ok(&format!("{line} --keys hex"));
    }
    let expected = [
        [r#"set  b"\xff"  text  v"#, r#"delete  b"\xff""#, r#"prefix b"a\xff""#, r#"prefix "a""#],
        [
            r#""key_hex":"ff","type""#,
            r#""key_hex":"ff","deleted":true"#,
            r#""range_hex":{"prefix":"61ff","start":null,"end":null}"#,
            r#""range":{"prefix":"a","start":null,"end":null}"#,
        ],
    ];
    for (watcher, expected) in watchers.iter_mut().zip(expected) {
        let mut lines = BufReader::new(watcher.0.stdout.as_mut().unwrap()).lines();
        for part in expected {
            let line = lines.next().unwrap().unwrap();
            assert!(line.contains(part), "{line}");
        }
    }
}

#[test]
fn json_on_a_terminal_holds_nothing_that_steers_it() {
    let shell = Shell::new();
    let text = "é\u{9b}\u{202e}\x7f";
    shell.ok(&format!("set --bucket {text} {text} {text}"));
    assert!(shell.ok(&format!("scan --bucket {text} --json")).contains(text));

    let lines = ["scan -b $T --json", "get -b $T $T --json", "buckets --json", "export"];
    let script = lines.map(|line| format!("\"$FERROKV\" {line}")).join(" && ");
    let mut terminal = Command::new("script");
    terminal.args(["-qec", &script, "/dev/null"]).current_dir(shell.path(""));
    terminal.env("FERROKV", built::ferrokv().get_program()).env("T", text);
    let shown = Ran(terminal.output().unwrap()).ok();
    assert_eq!(shown.matches(r"é\u009b\u202e\u007f").count(), 10, "{shown}");
}

#[test]
fn slips_that_would_pass_unseen_get_a_note() {
    let shell = Shell::new();
    shell.ok("set --bucket full k v");
    for (line, note) in [
        ("set k --tll", "warning: \"--tll\" looks like a flag"),
        ("set k -x", "warning: \"-x\" looks like a flag"),
        ("set k -5", ""),
        ("set k -inf --type float", ""),
        ("set k -- --tll", ""),
        ("drop-bucket typo", "note: the bucket \"typo\" held no keys"),
        ("delete --prefix typo", "note: no key in the bucket \"default\" started with \"typo\""),
        ("export --bucket typo", "note: the bucket \"typo\" holds no keys"),
        ("delete --prefix k", ""),
        ("drop-bucket full", ""),
        (r#"delete b"a\xff""#, "note: the key is taken as text"),
        (r"scan --prefix \u{0}", "note: the key is taken as text"),
        (r"set \x00 v", "note: the key is taken as text"),
        (r"delete --keys escaped a\xff", ""),
        (r"delete C:\temp\xyz", ""),
    ] {
        let ran = shell.run(line);
        assert_eq!(ran.ok(), "");
        let said = ran.errors();
        assert!(said.starts_with(note) && said.is_empty() == note.is_empty(), "{line}: {said}");
    }
}

#[test]
fn settings_beside_a_running_host_are_said_to_be_ignored_unless_they_are_its_own() {
    let shell = Shell::new();
    shell.write("host.toml", "memory = \"16 MiB\"");
    shell.write("other.toml", "memory = \"8 MiB\"");
    let _host = shell.host("run @idler --config host.toml");
    let said = |line| {
        let ran = shell.run(line);
        ran.ok();
        ran.errors()
    };
    assert_eq!(said("set k v") + &said("set k v --config host.toml"), "");
    shell.write("host.toml", "# Edited.\nmemory = '16 MiB'\n[plugins.new]\nfile = 'new.wasm'");
    assert_eq!(said("get k --config host.toml"), "");
    assert!(said("set k v --config other.toml").contains("settings in other.toml are ignored"));
    shell.write("host.toml", "memory = \"32 MiB\"");
    assert!(said("get k --config host.toml").contains("settings in host.toml are ignored"));
}
