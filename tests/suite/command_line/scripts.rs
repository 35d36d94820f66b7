//! What scripts need: `increment`, `set` on a condition, `watch` and `FERROKV_CONFIG`.

use std::io::{BufRead, BufReader};

use super::shell::{Host, Ran, Shell};

#[test]
fn increments_at_the_same_moment_each_get_a_sum_of_their_own() {
    let shell = Shell::new();
    let started: Vec<_> = (0..8).map(|_| shell.command("increment n").spawn().unwrap()).collect();
    let mut sums: Vec<_> =
        started.into_iter().map(|it| Ran(it.wait_with_output().unwrap()).ok()).collect();
    sums.sort();
    assert_eq!(sums.concat(), "1\n2\n3\n4\n5\n6\n7\n8\n");
    assert_eq!(shell.ok("increment n -10"), "-2\n");

    shell.ok("increment brief --ttl 1h");
    shell.ok("increment brief");
    assert!(shell.ok("get brief --json").contains("expires_at_ms"));
    shell.ok("set word one");
    shell.run("increment word").refused("text");
    shell.run("increment brief 9223372036854775807").refused("overflow");
}

#[test]
fn set_whose_condition_fails_stores_nothing_and_exits_with_3() {
    let shell = Shell::new();
    shell.run("set k never --if-version 1").exits(3);
    shell.ok("set k first --if-absent");
    shell.run("set k never --if-absent").exits(3);

    let shown = shell.ok("get k --with-version");
    let version = shown.strip_suffix("\nfirst\n").unwrap();
    assert!(
        shell.ok("get k --with-version --json").ends_with(&format!("\"version\":{version}}}\n"))
    );
    shell.ok(&format!("set k second --if-version {version}"));
    shell.run(&format!("set k never --if-version {version}")).exits(3);
    assert_eq!(shell.ok("get k"), "second\n");
}

#[test]
fn variable_names_the_settings_file_unless_a_flag_does() {
    let shell = Shell::new();
    shell.write("a.toml", "data-dir = 'a'");
    shell.write("b.toml", "data-dir = 'b'");
    shell.ok("FERROKV_CONFIG=a.toml set k in-a");
    shell.ok("FERROKV_CONFIG=a.toml set k in-b --config b.toml");
    shell.ok("FERROKV_CONFIG= set k usual");
    let values = ["a", "b", "ferrokv-data"].map(|it| shell.ok(&format!("get k --data-dir {it}")));
    assert_eq!(values, ["in-a\n", "in-b\n", "usual\n"]);
    shell.run("FERROKV_CONFIG=missing.toml get k").refused("missing.toml");
}

fn watch(shell: &Shell, flags: &str) -> Host {
    let mut watch = Host(shell.command(&format!("watch {flags}")).spawn().unwrap());
    let mut said = String::new();
    BufReader::new(watch.0.stderr.as_mut().unwrap()).read_line(&mut said).unwrap();
    assert!(said.starts_with("watching"), "{said}");
    watch
}

fn lines(watch: &mut Host, count: usize) -> Vec<String> {
    let lines = BufReader::new(watch.0.stdout.as_mut().unwrap()).lines();
    lines.take(count).map(Result::unwrap).collect()
}

#[test]
fn watch_prints_each_change_of_its_range_and_fails_when_the_host_goes() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    let (mut json, mut text) = (watch(&shell, "--prefix a --json"), watch(&shell, ""));
    shell.feed("set a1 -", "x\x1b[2J\ny").ok();
    shell.ok("set a1 no --bucket other");
    shell.ok("increment b");
    shell.ok("delete a1");
    shell.ok("drop-bucket default");

    let json_lines = lines(&mut json, 3);
    assert_eq!(
        json_lines[0],
        r#"{"bucket":"default","key":"a1","type":"text","value":"x\u001b[2J\ny","version":1}"#
    );
    assert_eq!(json_lines[1], r#"{"bucket":"default","key":"a1","deleted":true,"version":4}"#);
    assert!(
        json_lines[2].contains(r#""range":{"#)
            && json_lines[2].ends_with(r#""deleted":true,"version":5}"#)
    );
    assert_eq!(
        lines(&mut text, 4),
        [
            r"1  set  a1  text  x\u{1b}[2J\ny",
            "3  set  b  integer  1",
            "4  delete  a1",
            "5  delete-range"
        ]
    );
    drop(host);
    assert_eq!(json.0.wait().unwrap().code(), Some(2));
}

#[test]
fn watch_with_no_host_hears_other_commands() {
    let shell = Shell::new();
    shell.run("watch").refused("ferrokv-data");
    shell.ok("set k 1");
    let mut watch = watch(&shell, "");
    shell.ok("set k 2");
    assert_eq!(lines(&mut watch, 1), ["2  set  k  text  2"]);
}
