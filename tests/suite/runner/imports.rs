//! What real plugins import and use beside the store.

use ferrokv_tests::built;
use ferrokv_tests::server::Server;

use crate::command_line::shell::{Shell, files};

#[test]
fn unserved_import_gets_one_warning_and_stops_only_a_plugin_that_calls_it() {
    let shell = Shell::new();
    let ran = shell.run("run @prober -- print hello");
    assert_eq!(ran.ok(), "hello\n");
    let warning = ran.errors();
    assert_eq!(warning.lines().count(), 1, "{warning}");
    assert!(warning.ends_with("does not serve: wasi:blobstore/types@0.2.0-draft\n"), "{warning}");

    let ran = shell.run("run @prober -- blobstore");
    ran.exits(2);
    let cause =
        "it called wasi:blobstore/types@0.2.0-draft#[static]outgoing-value.new-outgoing-value";
    assert!(ran.errors().contains(cause), "{}", ran.errors());
}

#[test]
fn strict_names_every_missing_import_and_compiles_nothing() {
    let shell = Shell::new();
    let app = built::artifact("components/spin-python5/app.wasm");
    let ran = shell.run(&format!("FERROKV_CACHE_DIR=cache serve --strict {}", app.display()));
    for missing in ["spin:sqlite/sqlite@", "spin:postgres/postgres@", "spin:redis/redis@"] {
        ran.refused(missing);
    }
    assert!(!ran.errors().contains("key-value") && !ran.errors().contains("wasi:cli"));
    assert!(!shell.path("cache").exists() || files(&shell.path("cache")).is_empty());
    assert!(!shell.data().exists());
    shell.ok("run --strict @idler -- look");
}

#[test]
fn every_interface_for_variables_gives_the_operators_and_no_others() {
    let shell = Shell::new();
    let run =
        |action| shell.ok(&format!("HOME_SITE=x run @prober --var site=a=b --var n= -- {action}"));
    assert_eq!(run("variable site"), "a=b\n".repeat(5));
    assert_eq!(run("variable home_site"), "none\n".repeat(5));
    assert_eq!(run("variables"), "n=\nsite=a=b\n");
    assert!(run("variable Not-Spins").contains("InvalidName"));
    assert_eq!(run("env"), "");
    shell.run("run @prober --var site").refused("NAME=VALUE");
}

#[test]
fn command_of_wasi_0_3_runs() {
    let shell = Shell::new();
    for run in 1..3 {
        let said = shell.ok("run @command3 --grant default --var greeting=hello");
        assert_eq!(said, format!("hello, run {run}\n"));
    }
    shell.run("run @command3 --grant default").exits(1);
}

#[test]
fn exceptions_gc_and_externref_work_within_the_limit_on_memory() {
    let shell = Shell::new();
    for name in ["exceptions", "externref", "gc"] {
        shell.ok(&format!("run @{name}"));
    }
    shell.run("run @gc-hog --max-memory 16MiB --timeout 1m").refused("memory");
}

#[test]
fn precompile_takes_a_core_module() {
    let shell = Shell::new();
    let module =
        built::artifact("components/spin-rust5/target/wasm32-wasip1/release/spin_rust5.wasm");
    shell.ok(&format!("precompile --to code {}", module.display()));
    let before = files(&shell.path("code"));
    let serve = shell.command("FERROKV_CACHE_DIR=code");
    assert_eq!(
        Server::start_by(serve, &shell.data(), &module, &[]).get("/count"),
        (200, "1".into())
    );
    assert!(files(&shell.path("code")) == before, "it was compiled again");
}

#[test]
fn core_module_with_no_wit_for_its_imports_is_refused_by_name() {
    let shell = Shell::new();
    // A type, and an import `env.tick` of it.
    shell.write("bare.wasm", b"\0asm\x01\0\0\0\x01\x04\x01\x60\0\0\x02\x0c\x01\x03env\x04tick\0\0");
    let ran = shell.run("run bare.wasm");
    ran.refused("bare.wasm: cannot make a component of this core module");
    ran.refused("env");
}
