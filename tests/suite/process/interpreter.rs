//! What 32-bit ARM does, tried on this machine: the engine and the plugins run in Pulley.

use super::launch::named;
use crate::command_line::shell::{Shell, many_lines};

const INTERPRETED: &str = "FERROKV_TEST_PULLEY=1";

#[test]
fn interpreted_and_compiled_code_share_a_store() {
    let shell = Shell::new();
    let interpret = |line| format!("{INTERPRETED} FERROKV_CACHE_DIR=code {line}");
    shell.feed("import -", many_lines(200)).ok();
    let report = shell.feed(&interpret("run @sensor-log --grant readings"), "01:00,1.5\n").ok();
    assert!(report.ends_with("mean 1.50\n"), "{report}");
    shell.ok(&interpret("compact"));
    assert!(shell.ok(&interpret("export --bucket many")) == many_lines(200));

    assert_eq!(shell.ok("get --bucket readings 01:00"), "1.5\n");
    shell.ok("verify");
    let count = |prefix| named(&shell.path("code"), prefix).len();
    assert_eq!(["", "engine-interpreted-", "plugin-interpreted-"].map(count), [2, 1, 1]);
}

#[test]
fn interpreted_plugin_is_held_to_its_limits() {
    let shell = Shell::new();
    let run = |flags| shell.run(&format!("{INTERPRETED} run @idler {flags}"));
    run("--timeout 200ms -- spin").refused("time limit of 200ms");
    run("--max-memory 16MiB -- allocate").refused("bytes of memory");
    run("-- allocate").ok();
}
