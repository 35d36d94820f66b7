//! A program that is compiled against the released header runs with this build's library.

use std::process::Command;

use ferrokv_tests::built;

use super::harness::{pinned, succeed, unpack};

/// Compiles the program against the `ferrokv.h` in `include`, and runs it.
fn compile_and_run(include: &str) {
    let folder = tempfile::tempdir().unwrap();
    // Away from the released header, which the compiler would otherwise find first.
    std::fs::copy(pinned("0.1.0/c/program.c"), folder.path().join("program.c")).unwrap();
    let mut cc = Command::new("cc");
    cc.args(["-std=c11", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsanitize=address", "-I"]);
    cc.arg(built::checkout().join(include)).arg("program.c");
    cc.arg(built::artifact("release/libferrokv.so")).args(["-lpthread", "-o", "program"]);
    succeed(cc.current_dir(&folder));

    let damaged = unpack("0.1.0/stores/damaged-manifest.tar.gz");
    succeed(Command::new(folder.path().join("program")).arg(damaged.path()).current_dir(&folder));
}

#[test]
fn program_built_with_the_released_header_works() {
    compile_and_run("tests/releases/0.1.0/c");
}

#[test]
fn program_written_for_the_released_header_builds_with_the_current_one() {
    compile_and_run("host/capi/include");
}
