//! Someone removes, replaces or links the files of a store, or writes to it as root.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use ferrokv::{ErrorCode, Store};
use ferrokv_tests::syncs::eventually;
use ferrokv_tests::{built, files};

use super::{count_keys, empty, files_of_kind, killed_store, set_keys};
use crate::command_line::shell::{self, Shell};

const HOST: &str = "run @idler --grant default";

#[test]
fn second_host_is_refused_though_the_lock_file_is_gone() {
    let shell = Shell::new();
    let host = shell.host(HOST);
    set_keys(&shell, "", 0..2);
    for name in ["LOCK", "host.sock"] {
        fs::remove_file(shell.data().join(name)).unwrap();
        shell.run("up").refused("is locked");
    }
    shell.run(HOST).refused("is locked");
    shell.run("repair --to repaired").refused("is locked");
    host.finish();
    assert_eq!(count_keys(&shell, ""), 2);
}

/// The first release keeps others out by `flock` on this file, and by nothing else.
fn lock_as_the_first_release(data: &Path) -> Option<File> {
    let file = File::options().create(true).append(true).open(data.join("LOCK")).unwrap();
    file.try_lock().is_ok().then_some(file)
}

#[test]
fn first_release_and_this_one_exclude_each_other() {
    let shell = Shell::new();
    let store = Store::open(shell.data()).unwrap();
    let bucket = store.bucket("default").unwrap();
    assert!(lock_as_the_first_release(&shell.data()).is_none());
    fs::remove_file(shell.data().join("LOCK")).unwrap();
    bucket.set("k", 1).unwrap();
    assert!(lock_as_the_first_release(&shell.data()).is_none());

    let intruder = loop {
        drop(fs::remove_file(shell.data().join("LOCK")));
        if let Some(intruder) = lock_as_the_first_release(&shell.data()) {
            break intruder;
        }
    };
    assert_eq!(bucket.set("k", 2).unwrap_err().code(), ErrorCode::Unavailable);
    drop(store.close());
    shell.run(HOST).refused("is locked");
    shell.run(&format!("{HOST} --read-only")).refused("is locked");
    intruder.unlock().unwrap();
    assert_eq!(shell.ok("get k"), "1\n");
}

#[test]
fn host_that_still_answers_keeps_others_out_even_with_no_lock_at_all() {
    let shell = Shell::new();
    shell.ok("set k 1");
    fs::remove_file(shell.data().join("LOCK")).unwrap();
    let _host = std::os::unix::net::UnixListener::bind(shell.data().join("host.sock")).unwrap();
    shell.run("up").refused("its host still answers");
}

fn replace_with_copy(path: &Path) {
    let copy = path.with_extension("copy");
    assert!(Command::new("cp").arg("-a").args([path, &copy]).status().unwrap().success());
    remove(path);
    fs::rename(copy, path).unwrap();
}

fn remove(path: &Path) {
    fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).unwrap();
}

#[test]
fn every_acknowledged_write_is_found_whatever_is_removed_or_replaced_under_the_host() {
    let harms: [fn(&Path); 3] = [remove, replace_with_copy, empty];
    let victims: [fn(&Path) -> PathBuf; 7] = [
        |data| files_of_kind(data, "log").pop().unwrap(),
        |data| data.join("MANIFEST"),
        |data| data.join("LOCK"),
        |data| data.join("RESERVE"),
        |data| data.join("log"),
        |data| data.join("partition-0"),
        |data| files_of_kind(data, "log").remove(0),
    ];
    for (index, victim) in victims.into_iter().enumerate() {
        // The last three are folders, or a segment that is no longer written to.
        for harm in &harms[..if index < 4 { 3 } else { 2 }] {
            let shell = Shell::new();
            set_keys(&shell, "", 0..1);
            let host = shell.host(HOST);
            set_keys(&shell, "", 1..3);
            harm(&victim(&shell.data()));
            set_keys(&shell, "", 3..5);
            drop(host);
            assert_eq!(count_keys(&shell, ""), 5, "victim {index}");
            shell.ok("verify");
        }
    }
}

#[test]
fn idle_host_saves_the_commits_of_a_removed_segment_and_says_so() {
    let shell = Shell::new();
    let mut host = shell.command(&format!("{HOST} -- read")).spawn().unwrap();
    host.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    set_keys(&shell, "", 0..3);
    remove(&shell.data().join("log"));
    eventually(|| !files_of_kind(&shell.data(), "table").is_empty());
    set_keys(&shell, "", 3..4);
    host.kill().unwrap();
    let errors = shell::Ran(host.wait_with_output().unwrap()).errors();
    assert!(errors.contains(".log was removed or changed while the store was open"), "{errors}");
    assert_eq!(count_keys(&shell, ""), 4);
}

#[test]
fn directory_that_is_moved_replaced_or_removed_takes_no_write() {
    let shell = Shell::new();
    let (parent, away) = (shell.path("parent"), shell.path("away"));
    let data = parent.join("data");
    let bucket = Store::open(&data).unwrap().bucket("b").unwrap();
    bucket.set("kept", 1).unwrap();
    let assert_refused = || {
        let error = bucket.set("lost", 1).unwrap_err();
        assert!(
            error.code() == ErrorCode::Unavailable && error.message().contains("moved"),
            "{error}"
        );
        assert_eq!(bucket.get("kept").unwrap(), Some(1));
    };
    for moved in [&data, &parent] {
        fs::rename(moved, &away).unwrap();
        assert_refused();
        fs::rename(&away, moved).unwrap();
        bucket.set("back", 1).unwrap();
    }
    replace_with_copy(&data);
    assert_refused();
    remove(&data);
    assert_refused();
}

#[test]
fn newest_segment_that_is_emptied_or_removed_after_a_kill_is_named_as_damage() {
    for (harm, sets) in [(empty as fn(&Path), 50), (remove, 50), (remove, 1)] {
        let shell = Shell::new();
        let host = shell.host(HOST);
        set_keys(&shell, "", 0..sets);
        drop(host);
        harm(&files_of_kind(&shell.data(), "log").pop().unwrap());
        let before = shell::files(&shell.data());
        assert!(shell.run("verify").exits(1).contains("ferrokv-data/log"));
        shell.run("get k0").refused("the acknowledged commits after version 0 cannot be read");
        assert_eq!(shell::files(&shell.data()), before);
        assert!(shell.ok("repair --to repaired").contains("Commits are lost from the log"));
    }
}

#[test]
fn symbolic_link_is_named_with_the_setting_to_use_instead() {
    for name in ["log", "partition-0", "MANIFEST"] {
        let shell = Shell::new();
        killed_store(&shell, "");
        let (inside, outside) = (shell.data().join(name), shell.path("outside"));
        fs::rename(&inside, &outside).and_then(|()| symlink(&outside, &inside)).unwrap();
        let ran = shell.run("get k0");
        for part in [&format!("ferrokv-data/{name}"), "symbolic link", "log-dir"] {
            ran.refused(part);
        }
        if name == "log" {
            remove(&inside);
            assert_eq!(count_keys(&shell, "--log-dir outside"), 10);
        }
    }
}

/// Runs commands as this user, under umask 077.
fn run_with_tight_umask(shell: &Shell, script: &str) {
    let mut sh = Command::new("sh");
    sh.args(["-ec", &format!("umask 077; {script}")]).current_dir(shell.path(""));
    assert!(
        sh.env("ferrokv", built::artifact("release/ferrokv")).output().unwrap().status.success()
    );
}

fn everything_under(folder: &Path) -> Vec<PathBuf> {
    let files = files::under(folder);
    let mut all: Vec<_> =
        files.iter().map(|file| file.parent().unwrap().to_owned()).chain(files.clone()).collect();
    all.retain(|path| path != folder);
    all
}

/// Only root can give files away. For any other user, this shows that they keep their mode.
#[test]
fn files_keep_the_stores_owner_and_mode_whoever_writes_under_whatever_umask() {
    let shell = Shell::new();
    let own = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    let service = if own.0 == 0 { (4242, 4343) } else { own };
    shell.ok("set k 1");
    fs::remove_file(shell.data().join("LOCK")).unwrap();
    for path in everything_under(&shell.data())
        .into_iter()
        .chain([shell.data(), shell.data().join("partition-0")])
    {
        chown(&path, Some(service.0), Some(service.1)).unwrap();
        let mode = if path.is_dir() { 0o750 } else { 0o640 };
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
    }
    shell.write("new.toml", "archive-log = true\n[partitions.other]\nbuckets = ['other']");
    run_with_tight_umask(
        &shell,
        "$ferrokv set k 2; $ferrokv --config new.toml set -b other k 3; $ferrokv compact; $ferrokv repair --to repaired",
    );
    for path in
        [shell.data(), shell.path("repaired")].iter().flat_map(|store| everything_under(store))
    {
        let found = path.metadata().unwrap();
        let mode = if path.is_dir() { 0o750 } else { 0o640 };
        assert_eq!(
            (found.uid(), found.gid(), found.mode() & 0o777),
            (service.0, service.1, mode),
            "{path:?}"
        );
    }
    assert_eq!(shell.path("repaired").metadata().unwrap().uid(), service.0);

    fs::create_dir(shell.path("restored")).unwrap();
    chown(shell.path("restored"), Some(service.0), Some(service.1)).unwrap();
    run_with_tight_umask(
        &shell,
        "$ferrokv backup backup; $ferrokv restore backup --data-dir restored --log-dir log",
    );
    for path in [shell.path("restored"), shell.path("log")]
        .iter()
        .flat_map(|folder| everything_under(folder))
    {
        assert_eq!(path.metadata().unwrap().uid(), service.0, "{path:?}");
    }
}
