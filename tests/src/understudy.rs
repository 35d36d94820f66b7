//! Runs a part of a test in a process of its own, to kill it or to measure its memory.
//!
//! The process is the suite itself, told to run only the test that started it.

use std::io::{BufRead, BufReader, Lines};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fs, thread};

use crate::built;

const DIRECTORY: &str = "FERROKV_TEST_UNDERSTUDY_DIR";
const SEED: &str = "FERROKV_TEST_UNDERSTUDY_SEED";
/// Sets a report apart from what the test harness prints.
const MARK: &str = "report: ";

/// The directory and seed that this process was given, if it is an understudy.
pub fn part() -> Option<(PathBuf, u64)> {
    Some((env::var_os(DIRECTORY)?.into(), env::var(SEED).ok()?.parse().ok()?))
}

/// Tells the test two numbers. If the test is gone, this ends the calling thread.
pub fn report(what: usize, number: i64) {
    println!("{MARK}{what} {number}");
}

/// A running understudy.
pub struct Understudy {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Understudy {
    /// Starts the current test again, with [`part`] giving `directory` and `seed`.
    pub fn start(directory: &Path, seed: u64) -> Self {
        Self::start_by(built::command(env::current_exe().unwrap()), directory, seed)
    }

    fn start_by(mut suite: Command, directory: &Path, seed: u64) -> Self {
        let mut child = suite
            .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
            .env(DIRECTORY, directory)
            .env(SEED, seed.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    /// Kills it with SIGKILL. Its remaining reports can still be read.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        assert_eq!(self.child.wait().unwrap().signal(), Some(9), "it had ended by itself");
    }
}

impl Iterator for Understudy {
    type Item = (usize, i64);

    fn next(&mut self) -> Option<Self::Item> {
        self.lines.find_map(|line| {
            let line = line.unwrap();
            let (what, number) = line.split_once(MARK)?.1.split_once(' ')?;
            Some((what.parse().unwrap(), number.parse().unwrap()))
        })
    }
}

impl Drop for Understudy {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

/// Runs `work` on as many threads for ever, and ends the process as soon as one of them fails.
pub fn work_until_killed(threads: usize, work: impl Fn(usize) + Sync) {
    let explain = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        explain(panic);
        std::process::exit(1);
    }));
    thread::scope(|scope| {
        for index in 0..threads {
            let work = &work;
            scope.spawn(move || work(index));
        }
    });
}

/// Runs `test` on a new directory, in a process where no other test uses memory.
pub fn alone(test: impl FnOnce(&Path)) {
    alone_by(built::command(env::current_exe().unwrap()), test);
}

/// Runs `test` on a new directory, as root of a mount namespace that ends with it.
pub fn with_own_mounts(test: impl FnOnce(&Path)) {
    let mut suite = Command::new("unshare");
    suite.args(["--user", "--map-root-user", "--mount"]);
    suite.args(built::words_to_start(env::current_exe().unwrap()));
    alone_by(suite, test);
}

/// The same on a new file system of `size` bytes.
pub fn on_small_disk(size: usize, test: impl FnOnce(&Path)) {
    with_own_mounts(|directory| {
        let mut mount = Command::new("mount");
        mount.args(["-t", "tmpfs", "-o", &format!("size={size}"), "tmpfs"]).arg(directory);
        assert!(mount.status().unwrap().success());
        test(directory);
    });
}

fn alone_by(suite: Command, test: impl FnOnce(&Path)) {
    if let Some((directory, _)) = part() {
        // A test may call this once only. A second report makes it fail.
        static HAS_RUN: AtomicBool = AtomicBool::new(false);
        if HAS_RUN.swap(true, Ordering::Relaxed) {
            return report(0, 0);
        }
        test(&directory);
        return report(0, 0);
    }
    let directory = tempfile::tempdir().unwrap();
    let reports = Understudy::start_by(suite, directory.path(), 0).count();
    assert_eq!(reports, 1, "it failed, as it says above");
}

/// By how many bytes the process's memory rose at its peak during `work`.
pub fn memory_taken(work: impl FnOnce()) -> u64 {
    let kib = |field: &str| {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap()
    };
    // This sets the peak back to the present size.
    fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = kib("VmRSS:");
    work();
    kib("VmHWM:").saturating_sub(before) << 10
}
