//! TLS with client certificates, and users with passwords.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use ferrokv::{Batch, ErrorCode, KeyRange, Options, Remote};
use ferrokv_tests::cluster::{Cluster, own_address};

use super::{Release, events_until, open, open_with, operate, remote, require_login, start};

/// Makes `NAME.pem` and `NAME.key`: for an authority, or with an `issuer` for use at `address`.
fn certify(folder: &Path, name: &str, issuer: Option<(&str, Ipv4Addr)>) {
    let mut words = format!(
        "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
         -subj /CN={name} -out {name}.pem -keyout {name}.key"
    );
    if let Some((issuer, address)) = issuer {
        words += &format!(
            " -CA {issuer}.pem -CAkey {issuer}.key \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{address}"
        );
    }
    let output =
        Command::new("openssl").args(words.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn attempt(remote: Remote) -> ferrokv::Result<i64> {
    open_with(remote).1.bucket("shared")?.increment("hits", 1)
}

#[test]
fn host_and_cluster_each_need_a_certificate_that_the_other_trusts() {
    let (folder, address) = (tempfile::tempdir().unwrap(), own_address());
    let file = |name: &str| folder.path().join(name);
    ["ca", "other-ca"].iter().for_each(|name| certify(folder.path(), name, None));
    for (name, issuer) in [("server", "ca"), ("host", "ca"), ("stranger", "other-ca")] {
        certify(folder.path(), name, Some((issuer, address)));
    }
    let flags =
        [("cert-file", "server.pem"), ("key-file", "server.key"), ("trusted-ca-file", "ca.pem")]
            .map(|(flag, name)| format!("--{flag}={}", file(name).display()));
    let flags = [&flags[0], &flags[1], &flags[2], "--client-cert-auth"];
    let server = Release::usual().server();
    let cluster = Cluster::start(&server, folder.path(), address, 3, &flags).unwrap();

    let trusting = |authority| remote(&cluster.endpoints()).ca_file(file(authority));
    let with = |authority, cert, key| trusting(authority).client_certificate(file(cert), file(key));
    assert_eq!(attempt(with("ca.pem", "host.pem", "host.key")), Ok(1));
    for refused in [
        trusting("ca.pem"),
        with("ca.pem", "stranger.pem", "stranger.key"),
        with("other-ca.pem", "host.pem", "host.key"),
    ] {
        let error = attempt(refused).unwrap_err();
        println!("{error}");
        assert_eq!(error.code(), ErrorCode::Unavailable, "{error}");
    }
    assert_eq!(attempt(with("ca.pem", "host.pem", "host.key")), Ok(2));

    let pem = |name| fs::read_to_string(file(name)).unwrap();
    let on_windows = |name| format!("\u{feff}{}\r\n", pem(name).replace('\n', "\r\n"));
    fs::write(file("both.pem"), on_windows("other-ca.pem") + &on_windows("ca.pem")).unwrap();
    fs::write(file("utf16.key"), utf16(&on_windows("host.key"))).unwrap();
    assert_eq!(attempt(with("both.pem", "host.pem", "utf16.key")), Ok(3));

    fs::write(file("indented.pem"), format!("  {}", pem("ca.pem").replace('\n', "\n  "))).unwrap();
    fs::write(file("locked.key"), pem("host.key").replace("PRIVATE", "ENCRYPTED PRIVATE")).unwrap();
    for (unusable, cause) in [
        (trusting("missing.pem"), "missing.pem"),
        (trusting("ca.key"), "holds no certificate"),
        (trusting("indented.pem"), "are indented"),
        (with("ca.pem", "host.pem", "locked.key"), "has a passphrase"),
        (with("ca.pem", "host.pem", "host.pem"), "holds no private key"),
        (with("ca.pem", "host.pem", "server.key"), "cannot use its TLS files"),
    ] {
        let error = Options::new().remote(unusable).open(file("store")).unwrap_err();
        assert!(
            error.code() == ErrorCode::InvalidArgument && error.message().contains(cause),
            "{error}"
        );
    }
    assert!(!file("store").exists());
}

#[test]
fn user_needs_its_password_reaches_only_its_prefix_and_logs_in_again_by_itself() {
    let cluster = start(1, &["--bcrypt-cost=4", "--auth-token-ttl=1"]);
    let endpoints = cluster.endpoints();
    require_login(&cluster);

    let edge = remote(&endpoints).login("edge", "correct horse");
    for denied in [
        remote(&endpoints),
        edge.clone().login("edge", "wrong horse"),
        edge.clone().prefix("theirs/"),
    ] {
        let error = attempt(denied).unwrap_err();
        assert!(
            error.code() == ErrorCode::AccessDenied && !error.message().contains("horse"),
            "{error}"
        );
    }

    let (_directory, store) = open_with(edge);
    let bucket = store.bucket("shared").unwrap();
    assert_eq!(bucket.increment_expiring("hits", 1, Duration::from_secs(3600)), Ok(1));
    // The token lapses.
    std::thread::sleep(Duration::from_millis(2500));
    let mut watcher = bucket.watch(&KeyRange::all()).unwrap();
    let version = bucket.apply(Batch::new().increment("hits", 1)).unwrap();
    assert_eq!(events_until(&mut watcher, version).len(), 1);
    assert_eq!((bucket.get("hits"), store.buckets()), (Ok(Some(2_i64)), Ok(vec!["shared".into()])));
}

#[test]
fn password_file_loses_its_line_breaks_and_nothing_else() {
    let cluster = start(1, &["--bcrypt-cost=4"]);
    let endpoint = &cluster.endpoints()[0];
    operate(endpoint, async |mut client| {
        client.user_add("marked", "\u{feff}horse ", None).await?;
        client.user_grant_role("marked", "root").await
    });
    require_login(&cluster);

    let folder = tempfile::tempdir().unwrap();
    let settings = folder.path().join("kv.toml");
    for (user, saved) in [
        ("edge", "correct horse\r\n\r\n".into()),
        ("edge", utf16("\u{feff}correct horse\r\n")),
        ("marked", "\u{feff}horse \n".into()),
    ] {
        fs::write(folder.path().join("password"), saved).unwrap();
        let table = format!(
            "[remotes.a]\nbuckets = 'shared'\netcd = '{endpoint}'\nuser = '{user}'\n\
             password-file = 'password'\nconnect-timeout = '30s'\ntimeout = '1m'"
        );
        fs::write(&settings, table).unwrap();
        let (_directory, store) = open(&Options::from_file(&settings).unwrap());
        store.bucket("shared").unwrap().set("k", user).unwrap();
    }
}
