//! What neighbours, operators and odd file systems do to a store, against the real command.

mod full_disk;
mod log_dir;
mod mounts;
mod odd_file_systems;
mod operators;
mod read_only;
mod recovery;

use std::fs;
use std::path::{Path, PathBuf};

use ferrokv_tests::files;

use crate::command_line::shell::Shell;

/// The files under `folder` whose names end in `.extension`, in order.
fn files_of_kind(folder: &Path, extension: &str) -> Vec<PathBuf> {
    files::under(folder)
        .into_iter()
        .filter(|path| path.extension() == Some(extension.as_ref()))
        .collect()
}

/// Sets the keys `k0`, `k1` and so on, with a command each.
fn set_keys(shell: &Shell, flags: &str, numbers: std::ops::Range<usize>) {
    numbers.for_each(|number| _ = shell.ok(&format!("set k{number} {number} {flags}")));
}

fn count_keys(shell: &Shell, flags: &str) -> usize {
    shell.ok(&format!("export {flags}")).lines().count()
}

/// Leaves a store whose host was killed, with ten keys of which the last five are only in its log.
fn killed_store(shell: &Shell, flags: &str) {
    let host = shell.host(&format!("run @idler --grant default {flags}"));
    set_keys(shell, flags, 0..5);
    shell.ok(&format!("compact {flags}"));
    set_keys(shell, flags, 5..10);
    drop(host);
}

fn empty(file: &Path) {
    fs::write(file, "").unwrap();
}
