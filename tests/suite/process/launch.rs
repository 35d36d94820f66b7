//! Starts commands by way of programs that change their surroundings.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use ferrokv_tests::built;

use crate::command_line::shell::{Ran, Shell};

/// `ulimit -v 2000000`.
pub const TWO_GIGABYTES: &str = "prlimit --as=2048000000";

/// `command`, started by the words of `wrapper`, with pipes for its streams.
pub fn under(wrapper: &str, command: &Command) -> Command {
    let mut words = wrapper.split_whitespace();
    let mut wrapped = Command::new(words.next().unwrap());
    wrapped.args(words);
    around(wrapped, command)
}

/// `command`, after `script` has run as root of a mount namespace that ends with it.
pub fn after_mounting(script: &str, command: &Command) -> Command {
    let mut wrapped = Command::new("unshare");
    wrapped.args(["--user", "--map-root-user", "--mount", "sh", "-ec"]);
    wrapped.args([&format!("{script}; exec \"$@\""), "sh"]);
    around(wrapped, command)
}

fn around(mut wrapper: Command, command: &Command) -> Command {
    wrapper.arg(command.get_program()).args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => wrapper.env(name, value),
            None => wrapper.env_remove(name),
        };
    }
    if let Some(folder) = command.get_current_dir() {
        wrapper.current_dir(folder);
    }
    wrapper.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    wrapper
}

/// Runs `command` to its end on `input`.
pub fn feed(command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    let mut child = command.spawn().unwrap();
    // A command that fails early reads nothing.
    drop(child.stdin.take().unwrap().write_all(input.as_ref()));
    Ran(child.wait_with_output().unwrap())
}

/// Runs a [`Shell`]'s `line` under `wrapper`.
pub fn run_under(wrapper: &str, shell: &Shell, line: &str) -> Ran {
    feed(&mut under(wrapper, &shell.command(line)), "")
}

pub fn first_line(child: &mut Child) -> String {
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    line
}

pub fn seattle_year() -> Vec<u8> {
    fs::read(built::checkout().join("tests/data/seattle-temps.csv")).unwrap()
}

/// The files in `folder` whose names start with `prefix`.
pub fn named(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(Result::unwrap);
    let entries = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    entries.map(|entry| entry.path()).collect()
}

/// Makes a cache in `folder` that has the engine's code, and saves a test from compiling that.
pub fn copy_engine_to(folder: &Path) {
    use std::os::unix::fs::DirBuilderExt;
    Shell::new().ok("set warm cache");
    let shared = std::env::var_os("FERROKV_CACHE_DIR").expect("`cargo xtask test` sets it");
    fs::DirBuilder::new().mode(0o755).create(folder).unwrap();
    // The cache may also have what an earlier release left.
    for code in ["engine-roomy-", "engine-tight-"].iter().flat_map(|it| named(shared.as_ref(), it))
    {
        fs::copy(&code, folder.join(code.file_name().unwrap())).unwrap();
    }
}

/// A number in a `status` file of `/proc`.
pub fn status_number(status: &str, field: &str) -> u64 {
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

/// The bytes of address space that a process has taken.
pub fn address_space_of(process: u32) -> u64 {
    status_number(&fs::read_to_string(format!("/proc/{process}/status")).unwrap(), "VmSize:") << 10
}
