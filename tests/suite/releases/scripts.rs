//! Scripts that were written for the released command work with this build's.

use std::ffi::OsStr;
use std::process::{Command, Stdio};

use ferrokv_tests::built;

use super::harness::{pinned, succeed};

/// Runs a script in an empty folder, with no variable that would set up the command.
fn run(script: &str, arguments: &[&OsStr]) {
    let (folder, binaries) = (tempfile::tempdir().unwrap(), built::artifact("release"));
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let mut bash = Command::new("bash");
    bash.env_clear().env("PATH", path);
    bash.env("FERROKV_CACHE_DIR", binaries.with_file_name("compile-cache"));
    bash.arg(pinned(&format!("0.1.0/shell/{script}"))).args(arguments);
    succeed(bash.current_dir(&folder).stdin(Stdio::null()));
}

#[test]
fn commands_on_keys_work_as_released() {
    run("keys.sh", &[]);
}

#[test]
fn import_and_export_work_as_released() {
    run("import.sh", &[]);
}

#[test]
fn backup_repair_and_encryption_work_as_released() {
    run("care.sh", &[]);
}

#[test]
fn settings_work_as_released() {
    run("settings.sh", &[]);
}

#[test]
fn run_works_as_released() {
    run("run.sh", &[]);
}

#[test]
fn serve_works_as_released() {
    run("serve.sh", &[]);
}

#[test]
fn compiled_code_is_kept_as_released() {
    run("compiled_code.sh", &[]);
}

#[cfg(feature = "etcd")]
#[test]
fn settings_of_a_remote_work_as_released() {
    let etcd = super::harness::etcd::Etcd::start();
    run("etcd.sh", &[etcd.endpoint().as_ref(), etcd.file("").as_ref()]);
}
