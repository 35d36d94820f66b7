//! File systems that lack a call, played by strace.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use ferrokv_tests::built;

use crate::command_line::shell::{Ran, Shell};

/// Runs a command whose calls of `call` fail as `how` says, and leaves them in the file `trace`.
fn failing(shell: &Shell, call: &str, how: &str, line: &str) -> Ran {
    // The code cache is filled without faults.
    shell.ok("set k 1 --data-dir warm-up");
    let mut strace = Command::new("strace");
    strace.args(["-f", "-o", "trace", "-e", &format!("trace={call},syncfs")]);
    strace.args(["-e", &format!("inject={call}:{how}")]).arg(built::artifact("release/ferrokv"));
    let ran = Ran(strace.args(line.split(' ')).current_dir(shell.path("")).output().unwrap());
    assert!(trace(shell).contains("INJECTED"), "{}", ran.errors());
    ran
}

fn trace(shell: &Shell) -> String {
    std::fs::read_to_string(shell.path("trace")).unwrap()
}

#[test]
fn room_for_deletes_takes_real_blocks_without_fallocate() {
    for how in
        ["error=ENOSYS", "error=EINVAL", "error=EOPNOTSUPP", "error=EINTR", "error=EINTR:when=1+2"]
    {
        let shell = Shell::new();
        failing(&shell, "fallocate", how, "set k 1").ok();
        assert_eq!(shell.ok("get k"), "1\n");
        for name in ["RESERVE", "log/SPARE-0", "log/SPARE-1"] {
            let file = shell.data().join(name).metadata().unwrap();
            assert!(file.len() > 0 && file.blocks() * 512 >= file.len(), "{how}: {name}");
        }
    }
}

#[test]
fn directory_that_cannot_be_synced_is_synced_with_its_whole_file_system() {
    let shell = Shell::new();
    failing(&shell, "fsync", "error=EINVAL", "set k 1").ok();
    let trace = trace(&shell);
    assert_eq!(trace.matches("INJECTED").count(), trace.matches("syncfs(").count(), "{trace}");
    assert_eq!(shell.ok("get k"), "1\n");
}

#[test]
fn interrupted_calls_are_made_again() {
    for call in ["pwrite64", "fdatasync", "fsync", "flock"] {
        let shell = Shell::new();
        shell.ok("set k 0");
        failing(&shell, call, "error=EINTR:when=1+2", "set k 1").ok();
        assert_eq!(shell.ok("get k"), "1\n");
    }
}

#[test]
fn call_with_no_safe_fallback_is_named_with_its_cause() {
    let shell = Shell::new();
    shell.ok("set k 1");
    failing(&shell, "flock", "error=ENOLCK", "set k 2")
        .refused("cannot lock ferrokv-data/LOCK: flock finds no locks");
    failing(&shell, "flock", "error=ENOLCK", "get k")
        .refused("cannot lock ferrokv-data/LOCK: flock");
    failing(&shell, "fallocate", "error=EDQUOT", "set k 2 --data-dir other")
        .refused("disk quota is used up");
    failing(&shell, "fdatasync", "error=EINVAL", "set k 1 --log-level off")
        .refused("cannot sync ferrokv-data/log/");
}
