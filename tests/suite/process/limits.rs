//! Every other limit of the process. A command works, or names the limit and exits with 2.

use std::fs::{self, File};
use std::process::Command;

use ferrokv_tests::built;
use ferrokv_tests::server::Server;

use super::launch::{TWO_GIGABYTES, copy_engine_to, feed, run_under, under};
use crate::command_line::shell::{Ran, Shell, many_lines};

const COMMANDS: [&str; 5] =
    ["set k v", "import many.jsonl", "compact", "backup copy", "run @idler -- read"];

fn with_store() -> Shell {
    let shell = Shell::new();
    shell.write("many.jsonl", many_lines(300));
    shell.ok("import many.jsonl");
    shell.ok("run @idler -- look");
    shell
}

/// Returns whether it worked.
#[track_caller]
fn assert_works_or_names(causes: &[&str], ran: &Ran, case: &str) -> bool {
    let (status, errors) = (ran.0.status, ran.errors());
    let is_named = status.code() == Some(2) && causes.iter().any(|cause| errors.contains(cause));
    let is_sound = (status.success() || is_named) && !errors.contains("panicked");
    assert!(is_sound, "{case}: {status}: {errors}");
    status.success()
}

/// Tries each command under each of `values`, of which the first must be too low for some and the
/// last enough for all.
#[track_caller]
fn sweep(shell: &Shell, causes: &[&str], values: &[u64], limited: impl Fn(u64, &str) -> Command) {
    let mut all_worked = Vec::new();
    for &value in values {
        let works = |line: &str| {
            let ran = feed(&mut limited(value, line), "");
            assert_works_or_names(causes, &ran, &format!("{line} under {value}"))
        };
        all_worked.push(!COMMANDS.map(works).contains(&false));
    }
    assert_eq!((all_worked.first(), all_worked.last()), (Some(&false), Some(&true)));
    shell.ok("verify");
    assert!(shell.ok("export --bucket many") == many_lines(300));
}

fn sweep_limit(resource: &str, causes: &[&str], values: &[u64]) {
    let shell = with_store();
    sweep(&shell, causes, values, |value, line| {
        under(&format!("prlimit --{resource}={value}"), &shell.command(line))
    });
}

#[test]
fn too_few_descriptors_are_named() {
    sweep_limit("nofile", &["`ulimit -n`"], &[4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 32]);
}

#[test]
fn too_small_a_file_size_is_named() {
    sweep_limit("fsize", &["`ulimit -f`"], &[0, 512, 20_000, 1 << 20, 1 << 30]);
}

#[test]
fn too_small_a_data_segment_is_named() {
    let values = [2, 3, 4, 6, 8, 12, 16, 24, 32, 256].map(|mib| mib << 20);
    sweep_limit("data", &["`ulimit -d`", "memory allocation of"], &values);
}

#[test]
fn too_small_an_address_space_is_named() {
    let shell = Shell::new();
    run_under(TWO_GIGABYTES, &shell, "run @idler -- look").ok();
    // With less, the system cannot even load the program.
    let loads = |mib: &u64| {
        run_under(&format!("prlimit --as={}", mib << 20), &shell, "--version").0.status.success()
    };
    let least = (1..1024).find(loads).unwrap();
    let values = [1, 3, 5, 8, 12, 16, 24, 32, 48, 256].map(|mib| (least + mib) << 20);
    sweep_limit("as", &["`ulimit -v`", "memory allocation of"], &values);
}

/// `ferrokv` with the words of `line` and at most `threads`, which a user namespace counts apart
/// from the user's others. Root has no such limit, so it becomes a user who can reach only `shell`.
fn with_threads(threads: u64, shell: &Shell, line: &str) -> Command {
    let mut ferrokv = Command::new(shell.path("ferrokv"));
    ferrokv.args(line.replace("@idler", "idler.wasm").split_whitespace());
    ferrokv.current_dir(shell.path("")).env("FERROKV_CACHE_DIR", "cache");
    ferrokv.env_remove("FERROKV_TEST_ENGINE");
    let is_root = rustix::process::geteuid().is_root();
    let user = if is_root { "setpriv --reuid=54321 --regid=54321 --clear-groups" } else { "" };
    under(&format!("{user} unshare --user --map-root-user prlimit --nproc={threads}"), &ferrokv)
}

fn for_threads() -> Shell {
    let shell = with_store();
    copy_engine_to(&shell.path("cache"));
    fs::copy(built::artifact("release/ferrokv"), shell.path("ferrokv")).unwrap();
    fs::copy(built::component("idler"), shell.path("idler.wasm")).unwrap();
    if rustix::process::geteuid().is_root() {
        let mut chown = Command::new("chown");
        assert!(chown.args(["-R", "54321:54321"]).arg(shell.path("")).status().unwrap().success());
    }
    shell
}

/// The first of these also compiles the plugin with too few threads for the compiler's pool.
#[test]
fn too_few_threads_are_named() {
    let shell = for_threads();
    let limited = |threads, line: &str| with_threads(threads, &shell, line);
    sweep(&shell, &["`ulimit -u`"], &[1, 2, 3, 4, 5, 6, 7], limited);
    feed(&mut with_threads(1, &shell, "set k v"), "").ok();
}

#[test]
fn serve_answers_with_no_thread_to_spare() {
    let shell = for_threads();
    fs::copy(built::component("http-counter"), shell.path("counter.wasm")).unwrap();
    // The main thread, the sandbox's timer and the store's worker take three.
    for threads in 3..9 {
        let serve = with_threads(threads, &shell, "");
        let plugin = shell.path("counter.wasm");
        let server = Server::start_by(serve, &shell.data(), &plugin, &[]);
        assert_eq!(server.get("/"), (200, (threads - 2).to_string()));
    }
}

#[test]
fn a_variable_bounds_the_threads_for_plugins_calls() {
    let (directory, mut serve) = (tempfile::tempdir().unwrap(), built::ferrokv());
    serve.env("BLOCKING_MAX_THREADS", "1");
    let server = Server::start_by(serve, directory.path(), &built::component("http-counter"), &[]);
    let mut clients: Vec<_> = (0..20).map(|_| server.connect()).collect();
    for client in &mut clients {
        client.send("GET /wait?20 HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
    }
    clients.iter_mut().for_each(|client| assert_eq!(client.response().unwrap().0, 200));
    let threads = fs::read_dir(format!("/proc/{}/task", server.id())).unwrap().flatten();
    let names = threads.filter_map(|thread| fs::read_to_string(thread.path().join("comm")).ok());
    assert!(names.filter(|name| name == "ferrokv-call\n").count() <= 1);
}

#[test]
fn a_small_stack_is_enough() {
    let shell = with_store();
    for line in COMMANDS {
        run_under("prlimit --stack=32768", &shell, line).ok();
    }
}

#[test]
fn code_too_large_for_the_limit_on_files_is_used_and_not_kept() {
    let shell = Shell::new();
    copy_engine_to(&shell.path("cache"));
    let line = "FERROKV_CACHE_DIR=cache run @idler -- look";
    let ran = run_under("prlimit --fsize=60000", &shell, line);
    ran.ok();
    assert!(ran.errors().contains("File too large"), "{}", ran.errors());
}

#[test]
fn output_and_temporary_files_past_the_limit_on_files_are_errors() {
    let shell = with_store();
    let limited = |line| under("prlimit --fsize=1000", &shell.command(line));
    let file = || File::create(shell.path("output")).unwrap();
    feed(limited("export").stdout(file()), "").refused("cannot write the output: File too large");
    feed(&mut limited("import -"), many_lines(300)).refused("`ulimit -f`");
    let mut logged = under("prlimit --fsize=0", &shell.command("export --verbose"));
    feed(logged.stderr(file()).stdout(file()), "").exits(2);
}

#[test]
fn the_end_of_processor_time_is_named_and_closes_the_store() {
    let shell = with_store();
    run_under("prlimit --cpu=1:60", &shell, "run @idler -- spin").refused("`ulimit -t`");
    assert!(!shell.data().join("host.sock").exists());
}
