//! SIGTERM, SIGINT and SIGHUP, also for process 1.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitStatus};
use std::time::Duration;
use std::{fs, thread};

use ferrokv_tests::built;
use ferrokv_tests::server::Server;
use ferrokv_tests::syncs::eventually;
use rustix::process::{Pid, Signal, kill_process};

use super::launch::{first_line, run_under, under};
use crate::command_line::shell::{Shell, many_lines};

/// Whatever started the tests may have had some signal ignored.
const PLAINLY: &str = "env --default-signal";
const AS_PROCESS_1: &str =
    "env --default-signal unshare --user --map-root-user --pid --fork --kill-child";

/// A command that is killed if the test fails.
struct Started {
    child: Child,
    is_process_1: bool,
}

impl Started {
    fn new(wrapper: &str, shell: &Shell, line: &str) -> Self {
        let child = under(wrapper, &shell.command(line)).spawn().unwrap();
        Self { child, is_process_1: wrapper == AS_PROCESS_1 }
    }

    fn process(&self) -> Option<i32> {
        let id = self.child.id();
        if !self.is_process_1 {
            return id.try_into().ok();
        }
        fs::read_to_string(format!("/proc/{id}/task/{id}/children")).ok()?.trim().parse().ok()
    }

    /// The wrapper for another command, as `docker exec` would run it.
    fn beside(&self) -> String {
        let process = self.process().unwrap();
        match self.is_process_1 {
            true => format!("nsenter --target {process} --user --pid --preserve-credentials"),
            false => PLAINLY.into(),
        }
    }

    fn await_thread(&self, name: &str) {
        eventually(|| {
            let threads =
                self.process().and_then(|id| fs::read_dir(format!("/proc/{id}/task")).ok());
            let mut threads = threads.into_iter().flatten().flatten();
            threads.any(|it| {
                fs::read_to_string(it.path().join("comm")).is_ok_and(|it| it.trim() == name)
            })
        });
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.process().unwrap()).unwrap(), signal).unwrap();
    }

    /// Its input stays open, so only the signal can have ended it.
    fn wait(&mut self) -> ExitStatus {
        eventually(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    #[track_caller]
    fn stop(&mut self, signal: Signal) {
        self.signal(signal);
        let status = self.wait();
        match self.is_process_1 {
            true => assert_eq!(status.code(), Some(128 + signal.as_raw()), "{status}"),
            false => assert_eq!(status.signal(), Some(signal.as_raw()), "{status}"),
        }
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

/// Only a close writes a manifest that vouches for the last commits.
#[track_caller]
fn assert_closes(shell: &Shell, beside_host: &str, stop: impl FnOnce()) {
    run_under(beside_host, shell, "set k v").ok();
    let manifest = || fs::read(shell.data().join("MANIFEST")).unwrap();
    let before = manifest();
    stop();
    assert!(manifest() != before && !shell.data().join("host.sock").exists());
    assert_eq!(shell.ok("get k"), "v\n");
}

#[test]
fn run_closes_the_store_at_a_signal_whatever_its_plugin_is_doing() {
    for wrapper in [PLAINLY, AS_PROCESS_1] {
        for (signal, way) in [(Signal::TERM, "read"), (Signal::INT, "spin"), (Signal::HUP, "sleep")]
        {
            let shell = Shell::new();
            let mut run = Started::new(wrapper, &shell, &format!("run @idler -- {way}"));
            run.await_thread("ferrokv-plugin");
            assert_closes(&shell, &run.beside(), || run.stop(signal));
        }
    }
}

#[test]
fn a_second_sigterm_does_not_cut_the_close_short() {
    let shell = Shell::new();
    let mut run = Started::new(PLAINLY, &shell, "run @idler -- read");
    run.await_thread("ferrokv-plugin");
    assert_closes(&shell, PLAINLY, || {
        run.signal(Signal::TERM);
        run.stop(Signal::TERM);
    });
}

#[test]
fn run_under_nohup_outlives_sighup() {
    let shell = Shell::new();
    let mut run = Started::new("nohup", &shell, "run @idler -- read");
    run.await_thread("ferrokv-plugin");
    run.signal(Signal::HUP);
    shell.ok("set k v");
    drop(run.child.stdin.take());
    assert!(run.wait().success());
}

#[test]
fn serve_closes_the_store_at_sighup() {
    let shell = Shell::new();
    let serve = under(PLAINLY, &built::ferrokv());
    let mut server = Server::start_by(serve, &shell.data(), &built::component("http-counter"), &[]);
    assert_closes(&shell, PLAINLY, || {
        server.signal(Signal::HUP);
        assert!(server.wait().0.success());
    });
}

#[test]
fn a_signal_ends_process_1_while_it_compiles() {
    let shell = Shell::new();
    let mut set = Started::new(AS_PROCESS_1, &shell, "FERROKV_CACHE_DIR=cache set k v --verbose");
    let log = BufReader::new(set.child.stderr.as_mut().unwrap());
    assert!(log.lines().any(|line| line.unwrap().contains("compiling")));
    set.stop(Signal::TERM);
    assert!(!shell.path("cache").exists());
}

#[test]
fn a_signal_ends_process_1_while_it_waits_for_input() {
    let shell = Shell::new();
    let mut import = Started::new(AS_PROCESS_1, &shell, "import -");
    // More than a pipe holds, so it has begun to read.
    import.child.stdin.as_mut().unwrap().write_all(many_lines(2_000).as_bytes()).unwrap();
    import.stop(Signal::TERM);
}

#[test]
fn a_long_command_closes_the_store_at_a_signal() {
    for wrapper in [PLAINLY, AS_PROCESS_1] {
        let shell = Shell::new();
        shell.feed("import -", many_lines(5_000)).ok();
        // Nobody reads the rest, so it cannot finish.
        let mut export = Started::new(wrapper, &shell, "export");
        first_line(&mut export.child);
        assert_closes(&shell, &export.beside(), || export.stop(Signal::TERM));
    }
}

#[test]
fn a_command_that_waits_for_its_host_ends_at_a_signal() {
    let shell = Shell::new();
    shell.feed("import -", many_lines(20_000)).ok();
    let host = shell.host("run @idler");
    let mut export = Started::new(PLAINLY, &shell, "export");
    first_line(&mut export.child);
    kill_process(Pid::from_child(&host.0), Signal::STOP).unwrap();
    // It gets through what it has in hand, and then waits for a page that does not come.
    let mut output = export.child.stdout.take().unwrap();
    thread::spawn(move || io::copy(&mut output, &mut io::sink()));
    thread::sleep(Duration::from_millis(500));
    export.stop(Signal::TERM);
}
