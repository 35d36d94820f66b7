//! `backup`, `backups`, `restore`, `verify` and `stats`, as an operator runs them.

use std::process::Command;
use std::time::SystemTime;

use ferrokv_tests::s3::{KEY_ID, SECRET};
use ferrokv_tests::server::{Client, Server};
use serde_json::Value as Json;

use super::*;
use crate::command_line::shell::{Ran, Shell};

/// `line`, in which `ADDRESS` is that of `s3`, with the variables that lead there.
fn command(shell: &Shell, s3: &S3, line: &str) -> Command {
    let (before, after) = line.split_once("ADDRESS").unwrap_or((line, ""));
    let mut command = shell.command(before);
    command.args(line.contains("ADDRESS").then(|| s3.address())).args(after.split_whitespace());
    command.envs(S3::variables(&s3.url));
    command
}

fn run(shell: &Shell, s3: &S3, line: &str) -> Ran {
    Ran(command(shell, s3, line).output().unwrap())
}

fn stats(shell: &Shell, flags: &str) -> Json {
    serde_json::from_str(&shell.ok(&format!("stats --json {flags}"))).unwrap()
}

#[test]
fn killed_and_wiped_device_comes_back_with_every_commit_up_to_its_last_interval() {
    let (shell, s3) = (Shell::new(), s3());
    shell.write("store.key", [7; 32]);
    let plugin = built::component("prober");
    shell.write(
        "kv.toml",
        format!(
            "key-file = 'store.key'\n[backup]\nto = '{}'\nevery = '50ms'\n\
             [plugins.counter]\nfile = {plugin:?}\ngrants = ['default']\nevery = '10ms'\n\
             args = ['increment', 'default', 'count']",
            s3.address()
        ),
    );
    let up = "up --config kv.toml --metrics-addr 127.0.0.1:0 --log-level trace";
    let host = Server::spawn(command(&shell, &s3, up));
    host.await_log("ready, with", 1);
    let shipped = || stats(&shell, "--config kv.toml")["backup"]["version"].as_u64().unwrap();
    eventually(|| shipped() >= 20);

    let log = host.log();
    let address = log.split_once("metrics on http://").unwrap().1.split_once('/').unwrap().0;
    let (_, metrics) = Client::connect(address.parse().unwrap()).get("/metrics").unwrap();
    for series in ["backup_age_seconds ", "backup_lag_seconds ", "backup_failing 0\n"] {
        assert!(metrics.contains(&format!("\nferrokv_{series}")), "{metrics}");
    }
    assert!(shell.ok("stats --config kv.toml").contains("\nBackup\n"));
    let confirmed = shipped();
    let log = host.log();
    drop(host);
    assert!(!log.contains(SECRET) && !log.contains(KEY_ID));
    std::fs::remove_dir_all(shell.data()).unwrap();

    run(&shell, &s3, "restore ADDRESS").refused("is encrypted, and no key was given");
    assert!(!shell.data().exists());
    assert!(run(&shell, &s3, "verify ADDRESS").ok().starts_with("No damage"));
    let said = run(&shell, &s3, "restore ADDRESS --key-file store.key").ok();
    // Each commit adds one.
    let count: u64 = shell.ok("get count --key-file store.key").trim().parse().unwrap();
    assert!(count >= confirmed && said.contains(&format!("version {count} ")), "{said}");
}

#[test]
fn clean_stop_ships_and_commits_between_hosts_go_with_the_next() {
    let shell = Shell::new();
    shell.write("kv.toml", "[backup]\nto = 'safe'\nevery = '1h'\nstop-timeout = '1m'");
    let host = || shell.host("run @idler --config kv.toml");
    let first = host();
    shell.ok("set count 1");
    first.finish();
    // So many that the log which they leave is flushed and removed.
    (2..=12).for_each(|count| drop(shell.ok(&format!("set count {count}"))));
    assert_eq!(stats(&shell, "")["backup"]["version"], 1);
    host().finish();
    let between = now_in_another_zone();
    shell.ok("set count 13 --config kv.toml");
    assert!(shell.ok("backup --config kv.toml").starts_with("Backed up version 13"));
    shell.ok("set count 14");
    assert!(shell.ok("backup safe").starts_with("Backed up version 14"));

    let listed: Json = serde_json::from_str(&shell.ok("backups safe --json")).unwrap();
    assert_eq!(listed["spans"][1]["from"]["version"], 12);
    let first_time = listed["spans"][0]["to"]["time"].as_str().unwrap();
    assert!(shell.ok("backups safe").contains(first_time));
    for (until, count) in
        [("13", "13"), (first_time, "1"), (&between, "12"), ("2999-01-01T00:00:00-05:30", "14")]
    {
        shell.ok(&format!("restore safe --data-dir at-{count} --until {until}"));
        assert_eq!(shell.ok(&format!("get count --data-dir at-{count}")).trim(), count);
    }
    let refused = |until: &str, cause| {
        shell.run(&format!("restore safe --data-dir none --until {until}")).refused(cause);
    };
    refused("5", "no point between version 1 ");
    refused("15", "ends at version 14");
    refused("2001-01-01T00:00:00Z", "goes back only to");
    refused("2999-01-01T00:00:00", "with its zone");
}

/// The present, as a time in a zone two hours ahead of UTC.
fn now_in_another_zone() -> String {
    std::thread::sleep(Duration::from_millis(2));
    let ahead = SystemTime::now() + Duration::from_secs(2 * 3600);
    humantime::format_rfc3339_millis(ahead).to_string().replace('Z', "+02:00")
}

#[test]
fn backup_beside_a_host_that_has_no_credentials_uses_those_of_the_command() {
    let (shell, s3) = (Shell::new(), s3());
    let host = shell.host("run @idler");
    for version in 1..=2 {
        shell.ok(&format!("set count {version}"));
        let said = run(&shell, &s3, "backup ADDRESS").ok();
        assert!(said.starts_with(&format!("Backed up version {version}")), "{said}");
    }
    assert!(stats(&shell, "")["backup"]["age_seconds"].is_u64());
    host.finish();
    assert_eq!(run(&shell, &s3, "backups ADDRESS").ok().lines().count(), 2);

    let first_entry = s3.objects().into_iter().find(|name| name.contains("/log/")).unwrap();
    s3.put(&first_entry, vec![1; 100]);
    assert!(run(&shell, &s3, "verify ADDRESS").exits(1).contains(&first_entry));
    run(&shell, &s3, "restore ADDRESS --data-dir new").refused(&first_entry);
}

#[test]
fn single_backup_is_verified_where_it_lies_and_restored_to_a_time() {
    let shell = Shell::new();
    shell.write("kv.toml", "archive-log = true");
    let too_early = now_in_another_zone();
    shell.ok("set count 1 --config kv.toml");
    shell.ok("backup single --config kv.toml");
    shell.ok("set count 2 --config kv.toml");
    let between = now_in_another_zone();
    shell.ok("set count 3 --config kv.toml");
    let restore = "restore single --archive ferrokv-data/archive --data-dir new --until";
    shell.run(&format!("{restore} {too_early}")).refused("was taken after that time");
    assert!(shell.ok(&format!("{restore} {between}")).starts_with("Restored version 2 "));

    assert!(shell.ok("verify single").starts_with("No damage"));
    let table = ferrokv_tests::files::under(&shell.path("single/partition-0")).remove(0);
    std::fs::write(&table, "rot").unwrap();
    assert!(shell.run("verify single").exits(1).contains(".table is damaged"));
    shell.write("kv.toml", "[backup]\nto = 'single'");
    shell.run("backup --config kv.toml").refused("cannot take a continuous one");
}

#[test]
fn what_cannot_work_is_refused_in_words_that_show_no_credentials() {
    let (shell, s3) = (Shell::new(), s3());
    shell.ok("set a 1");
    let token = "session-token-0123456789";
    for (name, value, cause) in [
        ("AWS_SECRET_ACCESS_KEY", "wrong-secret-0123456789", "the server answered 403"),
        ("AWS_ACCESS_KEY_ID", "ends-in-a-newline\n", "AWS_ACCESS_KEY_ID has a character"),
        ("AWS_REGION", "eu west", "AWS_REGION has a character"),
        ("AWS_ENDPOINT_URL", "http://me:hunter2@127.0.0.1:1", "with no password"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:1", "must be a URL"),
    ] {
        let mut backup = command(&shell, &s3, "backup ADDRESS --log-level warn");
        let ran = Ran(backup.env(name, value).env("AWS_SESSION_TOKEN", token).output().unwrap());
        ran.refused(cause);
        for secret in [KEY_ID, SECRET, token, value.trim()] {
            assert!(!ran.errors().contains(secret), "{}", ran.errors());
        }
    }
    shell.write("huge.pem", vec![b'x'; 17 << 20]);
    let mut backup = command(&shell, &s3, "backup ADDRESS");
    backup.env("AWS_ENDPOINT_URL", s3.url.replace("http:", "https:"));
    Ran(backup.env("AWS_CA_BUNDLE", "huge.pem").output().unwrap()).refused("the limit of 16 MiB");
    for (line, cause) in [
        ("backup s3://me:hunter2@fleet", "a bucket's name"),
        ("backup s3://fleet/a/../b", "no part that is empty"),
        ("backup gs://fleet", "must be a folder or s3://"),
        ("backup", "no [backup] in its settings"),
        ("restore s3://no-such-bucket --data-dir new", "s3://no-such-bucket"),
        ("restore ADDRESS --data-dir new", "there is no continuous backup"),
    ] {
        let ran = run(&shell, &s3, line);
        ran.refused(cause);
        assert!(!ran.errors().contains("hunter2"));
    }
    for (table, cause) in [
        ("every = '1s'", "needs `to`"),
        ("to = 'safe'\nkeep = '0s'", "`keep` must be a time"),
        ("to = 'ferrokv-data/safe'", "lies inside the store"),
    ] {
        shell.write("kv.toml", format!("[backup]\n{table}"));
        shell.run("backup --config kv.toml").refused(cause);
    }
}

/// The store is empty and so makes no request, which would otherwise ask a metadata address for
/// credentials if this check were ever lost.
#[test]
fn host_with_no_credentials_runs_and_says_so() {
    let directory = tempfile::tempdir().unwrap();
    let to = Destination::new("s3://fleet").variable("AWS_ENDPOINT_URL", "http://127.0.0.1:1");
    let store = Options::new().backup(backup(&to, SELDOM)).open(&directory).unwrap();
    let error = || store.stats().unwrap().backup.unwrap().error;
    eventually(|| error().is_some());
    assert!(error().unwrap().contains("no credentials for s3://fleet; set AWS_ACCESS_KEY_ID"));
}
