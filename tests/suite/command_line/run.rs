//! `run` and `precompile`.

use ferrokv_tests::built;

use super::shell::{Ran, Shell, files};

#[test]
fn a_year_of_readings_is_there_for_a_new_process() {
    let shell = Shell::new();
    let year = std::fs::read(built::checkout().join("tests/data/seattle-temps.csv")).unwrap();
    shell.feed("run @sensor-log --grant readings", year).ok();
    let report = shell.ok("run @sensor-log --grant readings:ro");
    let expected = "count 8759, minimum 37.5 at 2010/12/24 07:00, maximum 75.9 at 2010/07/28 16:00, mean 52.03";
    assert!(report.contains(expected), "{report}");
    let july = shell.ok("run @sensor-log --grant readings:ro -- 2010/07");
    assert!(july.contains("count 744,") && july.contains("mean 64.89"), "{july}");
}

#[test]
fn a_plugin_writes_only_where_it_was_granted() {
    let shell = Shell::new();
    for (grant, cause) in [("other", "not granted"), ("readings:ro", "read-only")] {
        let ran = shell.feed(&format!("run @sensor-log --grant {grant}"), "1,2\n");
        ran.exits(1);
        assert!(ran.errors().contains(cause), "{}", ran.errors());
    }
    assert_eq!(shell.ok("export"), "");
    shell.feed("run @sensor-log --grant readings=tenant-a", "1,2\n").ok();
    assert_eq!(shell.ok("buckets --names"), "tenant-a\n");
}

#[test]
fn a_plugin_gets_its_arguments_and_no_variable_directory_or_socket() {
    assert_eq!(
        Shell::new().ok("FERROKV_DATA_DIR=data run @idler -- look --help"),
        "[\"idler.wasm\", \"look\", \"--help\"], 0 variables, 0 directories, socket: false\n"
    );
}

#[test]
fn the_status_is_the_plugins_own_unless_it_had_to_be_stopped() {
    let shell = Shell::new();
    shell.run("run @idler -- fail").exits(1);
    shell.run("run @idler -- trap").refused("unreachable");
    shell.ok("run @idler -- allocate");
    shell.run("run @idler --max-memory 16MiB -- allocate").refused("its limit is 16777216 bytes");
}

#[test]
fn the_timeout_stops_a_plugin_that_spins_sleeps_or_waits_for_input() {
    let shell = Shell::new();
    for way in ["spin", "sleep", "read"] {
        let mut child =
            shell.command(&format!("run @idler --timeout 200ms -- {way}")).spawn().unwrap();
        let _open_input = child.stdin.take();
        let ran = Ran(child.wait_with_output().unwrap());
        ran.exits(2);
        assert!(ran.errors().contains("time limit of 200ms"), "{}", ran.errors());
        assert!(!shell.data().join("host.sock").exists());
    }
}

#[test]
fn what_cannot_be_run_gets_one_message_and_creates_no_store() {
    let shell = Shell::new();
    let whole = std::fs::read(built::component("idler")).unwrap();
    shell.write("cut.wasm", &whole[..whole.len() / 2]);
    shell.write("text.wasm", "hello");
    shell.write("core.wasm", b"\0asm\x01\0\0\0");
    for (arguments, cause) in [
        ("missing.wasm", "missing.wasm cannot be read"),
        ("text.wasm", "text.wasm is not a WebAssembly component"),
        ("core.wasm", "core.wasm is a core WebAssembly module"),
        ("cut.wasm", "cut.wasm: cannot compile"),
        ("@http-counter", "wasi:http"),
        ("@relay", "is not a wasi:cli command"),
        ("@idler --grant a*=b", "both names or neither"),
        ("@idler --max-memory lots", "--max-memory"),
    ] {
        shell.run(&format!("run {arguments}")).refused(cause);
    }
    assert!(!shell.data().exists());
}

#[test]
fn precompile_serves_every_kind_of_processor() {
    const MACHINE_FIELD: usize = 18;
    let shell = Shell::new();
    for (processor, machine) in [("aarch64", 183), ("x86_64", 62)] {
        shell.ok(&format!("precompile --to {processor} --target {processor}-unknown-linux-gnu"));
        let code = files(&shell.path(processor));
        let machines: Vec<_> = code.into_iter().map(|(_, elf)| elf[MACHINE_FIELD]).collect();
        assert_eq!(machines, [machine; 2]);
    }
    shell.ok("precompile --to armv7 --target armv7-unknown-linux-gnueabihf");
    let [(name, code)] = &files(&shell.path("armv7"))[..] else { panic!("not one file") };
    assert!(name.to_string_lossy().contains("/engine-interpreted-"), "{name:?}");
    assert!(code.windows(8).any(|bytes| bytes == b"pulley32"));
    for target in ["toaster", "aarch64", "armv7", "wasm32-wasip2"] {
        let ran = shell.run(&format!("precompile --to code --target {target}"));
        ran.refused(&format!("cannot compile for {target:?}"));
    }
}

#[test]
fn plugin_that_takes_its_strings_in_utf_16_gets_a_scan_in_those() {
    let shell = Shell::new();
    shell.ok("set --bucket b é 世");
    shell.ok("run @utf16 --grant b");
    shell.ok("set --bucket b é 界");
    shell.run("run @utf16 --grant b").exits(1);
}
