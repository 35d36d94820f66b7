//! The folder for compiled code: damaged, outdated, open to others, or out of reach.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use ferrokv::{ErrorCode, Options, Sandbox, Store};
use ferrokv_tests::{built, understudy};

use super::launch::{after_mounting, copy_engine_to, feed, named, run_under, under};
use crate::command_line::shell::{Ran, Shell};

const RUN: &str = "FERROKV_CACHE_DIR=cache run @idler -- look";
const REMEDY: &str = "FERROKV_CACHE_DIR or the setting `cache-dir`";
const STRANGER: u32 = 54_321;

/// A shell whose folder `cache` has the engine.
fn with_engine() -> Shell {
    let shell = Shell::new();
    copy_engine_to(&shell.path("cache"));
    shell
}

/// The same with the idler too, and the file of that.
fn with_plugin() -> (Shell, PathBuf) {
    let shell = with_engine();
    assert_silent(&shell.run(RUN));
    let code = named(&shell.path("cache"), "plugin-").pop().unwrap();
    (shell, code)
}

/// Loads a plugin from the cache and refuses it as no command, before it would compile the engine.
fn load_only(shell: &Shell) -> Command {
    shell.write("empty.wasm", b"\0asm\x0d\0\x01\0");
    shell.command("run empty.wasm")
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

#[track_caller]
fn assert_silent(ran: &Ran) {
    ran.ok();
    assert_eq!(ran.errors(), "");
}

#[track_caller]
fn assert_one_warning(ran: &Ran, parts: &[&str]) {
    let errors = ran.errors();
    let warnings: Vec<_> = errors.lines().filter(|line| line.contains("WARN")).collect();
    assert_eq!(warnings.len(), 1, "{errors}");
    assert!(parts.iter().all(|part| warnings[0].contains(part)), "{errors}");
}

#[test]
fn damaged_code_is_noticed_and_compiled_again() {
    let (shell, code) = with_plugin();
    let whole = fs::read(&code).unwrap();
    let damages: [fn(&mut Vec<u8>); 6] = [
        |code| code[8192..12288].fill(0),
        |code| code[20_000] ^= 1,
        |code| *code.last_mut().unwrap() ^= 1,
        |code| code.truncate(code.len() / 2),
        |code| code.clear(),
        |code| code.push(0),
    ];
    for damage in damages {
        let mut damaged = whole.clone();
        damage(&mut damaged);
        fs::write(&code, damaged).unwrap();
        let ran = shell.run(RUN);
        ran.ok();
        assert_one_warning(&ran, &["is damaged", "compiled again"]);
        assert!(fs::read(&code).unwrap() == whole);
    }
    assert_silent(&shell.run(RUN));
}

#[test]
fn a_zeroed_page_of_the_engine_is_noticed_and_compiled_again() {
    let shell = with_engine();
    for path in named(&shell.path("cache"), "engine-") {
        let mut code = fs::read(&path).unwrap();
        code[40_960..45_056].fill(0);
        fs::write(path, code).unwrap();
    }
    assert_one_warning(&shell.run("FERROKV_CACHE_DIR=cache set k v"), &["is damaged"]);
    let ran = shell.run("FERROKV_CACHE_DIR=cache get k");
    assert_silent(&ran);
    assert_eq!(ran.ok(), "v\n");
}

#[test]
fn code_from_an_older_compiler_is_not_loaded_and_goes() {
    let (shell, code) = with_plugin();
    let lock = fs::read_to_string(built::checkout().join("Cargo.lock")).unwrap();
    let (_, rest) = lock.split_once("name = \"wasmtime\"\nversion = \"").unwrap();
    let version = rest.split('"').next().unwrap();
    let (minor, patch) = version.rsplit_once('.').unwrap();
    let stem = code.to_str().unwrap().strip_suffix(&format!("{version}.cwasm")).unwrap();

    let older = PathBuf::from(format!("{stem}47.0.{patch}.cwasm"));
    let newer = PathBuf::from(format!("{stem}{minor}.{}.cwasm", patch.parse::<u32>().unwrap() + 1));
    let released = shell.path(&format!("cache/engine-{}.cwasm", "0".repeat(64)));
    let (draft, notes) = (shell.path("cache/draft-01.cwasm"), shell.path("cache/notes.txt"));
    for path in [&older, &newer, &released, &draft, &notes] {
        fs::copy(&code, path).unwrap();
        File::open(path).unwrap().set_modified(UNIX_EPOCH).unwrap();
    }
    fs::remove_file(&code).unwrap();

    let ran = shell.run("FERROKV_CACHE_DIR=cache run @idler --verbose -- look");
    ran.ok();
    // A build with no compiler gives the same cause in its error.
    assert!(ran.errors().contains("holds code from another version"), "{}", ran.errors());
    assert!(code.exists() && newer.exists() && notes.exists());
    assert!(!older.exists() && !released.exists() && !draft.exists());
}

#[test]
fn code_under_another_name_is_not_loaded() {
    let (shell, code) = with_plugin();
    fs::copy(&named(&shell.path("cache"), "engine-")[0], code).unwrap();
    assert_one_warning(&shell.run(RUN), &["is damaged"]);
}

#[test]
fn a_cache_that_the_group_can_write_gets_one_warning_with_the_remedy() {
    let shell = with_engine();
    set_mode(&shell.path("cache"), 0o775);
    let ran = shell.run(RUN);
    ran.ok();
    assert_one_warning(&ran, &["mode 775", "chmod go-w", REMEDY]);
    assert_eq!(named(&shell.path("cache"), "plugin-"), [] as [PathBuf; 0]);
}

#[test]
fn no_home_gets_one_warning_with_the_remedy() {
    let shell = Shell::new();
    let mut command = load_only(&shell);
    command.env_remove("HOME").env_remove("XDG_CACHE_HOME").env_remove("FERROKV_CACHE_DIR");
    assert_one_warning(&feed(&mut command, ""), &["HOME is not set", REMEDY]);
}

#[test]
fn a_cache_that_is_noexec_read_only_or_full_gets_one_warning_with_the_remedy() {
    let shell = with_engine();
    fs::rename(shell.path("cache"), shell.path("engine")).unwrap();
    fs::create_dir(shell.path("cache")).unwrap();
    for (spoil, cause) in [
        ("mount -o remount,bind,noexec cache", "`noexec`"),
        ("mount -o remount,bind,ro cache", "Read-only file system"),
        ("cat /dev/zero > cache/filler || true", "No space left"),
    ] {
        let size = "$(($(du -sk engine | cut -f1) + 1024))k";
        let script = format!(
            "mount -t tmpfs -o mode=755,size={size} tmpfs cache; cp engine/* cache; {spoil}"
        );
        let ran = feed(&mut after_mounting(&script, &shell.command(RUN)), "");
        ran.ok();
        assert_one_warning(&ran, &[cause, REMEDY]);
    }
}

#[test]
fn a_file_that_others_can_write_is_not_loaded() {
    let (shell, code) = with_plugin();
    for mode in [0o666, 0o664] {
        set_mode(&code, mode);
        assert_one_warning(&shell.run(RUN), &[&format!("mode {mode:o}"), "compiled again"]);
        assert_eq!(code.metadata().unwrap().mode() & 0o022, 0);
    }
}

#[test]
fn a_generous_umask_leaves_the_cache_usable() {
    let shell = Shell::new();
    for _ in 0..2 {
        let mut command = load_only(&shell);
        let ran = feed(&mut after_mounting("umask 0", command.env("FERROKV_CACHE_DIR", "a/b")), "");
        ran.refused("is not a wasi:cli command");
    }
    assert_eq!(named(&shell.path("a/b"), "plugin-").len(), 1);
}

/// Only root can give files away. To the root of a user namespace, the real root's are a stranger's.
fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn as_root() -> &'static str {
    if is_root() { "env" } else { "unshare --user --map-root-user" }
}

#[test]
fn a_file_of_another_user_is_not_loaded() {
    let (shell, code) = with_plugin();
    if is_root() {
        chown(&code, Some(STRANGER), None).unwrap();
    } else {
        fs::remove_file(&code).and_then(|()| symlink("/etc/passwd", &code)).unwrap();
    }
    assert_one_warning(&run_under(as_root(), &shell, RUN), &["belongs to another user"]);
}

#[test]
fn root_leaves_nothing_in_the_home_or_the_cache_of_another_user() {
    let shell = Shell::new();
    let theirs = if is_root() { shell.path("theirs") } else { "/var/tmp".into() };
    if is_root() {
        fs::create_dir(&theirs).and_then(|()| chown(&theirs, Some(STRANGER), None)).unwrap();
    }
    let home = theirs.join(format!("home-{}", fastrand::u64(..)));
    for (variable, folder) in [("HOME", &home), ("FERROKV_CACHE_DIR", &theirs)] {
        let mut command = load_only(&shell);
        command.env_remove("XDG_CACHE_HOME").env_remove("FERROKV_CACHE_DIR").env(variable, folder);
        let ran = feed(&mut under(as_root(), &command), "");
        assert_one_warning(&ran, &["belongs to another user", REMEDY]);
        assert!(!home.exists() && named(&theirs, "plugin-").is_empty());
    }
}

#[test]
fn the_settings_name_the_folder_and_the_variable_beats_them() {
    let shell = with_engine();
    shell.write("store.toml", "cache-dir = \"cache\"");
    let mut run = shell.command("HOME=home run @idler --config store.toml -- look");
    assert_silent(&feed(run.env_remove("FERROKV_CACHE_DIR").env_remove("XDG_CACHE_HOME"), ""));
    assert_eq!(named(&shell.path("cache"), "plugin-").len(), 1);
    assert!(!shell.path("home").exists());

    feed(load_only(&shell).args(["--config", "store.toml"]).env("FERROKV_CACHE_DIR", "other"), "");
    assert_eq!(named(&shell.path("other"), "plugin-").len(), 1);
}

#[test]
fn options_name_the_folder_for_the_engine_and_for_a_sandbox() {
    understudy::alone(|directory| {
        let cache = directory.join("cache");
        copy_engine_to(&cache);
        let options = Options::new().cache_dir(&cache);
        let _store = options.open(directory.join("data")).unwrap();
        let sandbox = Sandbox::new().unwrap().with_cache_of(&options);
        let _plugin = sandbox.load(built::component("idler")).unwrap();
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        assert!(maps.contains("/cache/engine-") && maps.contains("/cache/plugin-"), "{maps}");
    });
}

#[test]
fn no_cache_may_lie_where_an_engine_can_write() {
    understudy::alone(|directory| {
        let path = |name: &str| directory.join(name);
        let load = |cache: &str| {
            let sandbox = Sandbox::new()?.with_cache_of(&Options::new().cache_dir(path(cache)));
            sandbox.load(built::component("idler")).map(drop)
        };
        let assert_refused = |error: ferrokv::Error| {
            assert_eq!(error.code(), ErrorCode::InvalidArgument);
            assert!(error.message().contains("lies inside it"), "{error}");
        };
        for cache in ["a/code", "missing/../a/code"] {
            assert_refused(Options::new().cache_dir(path(cache)).open(path("a")).unwrap_err());
        }
        let store = Store::open(path("a")).unwrap();
        assert_refused(load("a/code").unwrap_err());

        load("b/code").unwrap();
        assert_refused(Store::open(path("b")).unwrap_err());
        assert_refused(store.backup(path("b"), drop).unwrap_err());
    });
}
