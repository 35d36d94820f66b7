//! Buckets on etcd. Hosts of many releases share a cluster, so each must read and write these bytes.

use std::time::Duration;

use ferrokv::{ErrorCode, Expiry, Options, Remote, Result, Value};

use super::harness::etcd::Etcd;
use super::{PATIENCE, code, keys_of, new_store};

const BUCKET: &str = "shared/100%";
const BUCKET_IN_ETCD: &str = "@shared%2F100%25/";
/// The start of the year 2200.
const FAR_MS: u64 = 7_258_118_400_000;

/// Each key with its value and expiry, and the bytes that the release stores for those.
fn records() -> [(&'static str, Value, Option<u64>, &'static [u8]); 6] {
    [
        ("boolean", true.into(), None, b"\x01\0\0\0\0\0\0\0\0\x03\x01"),
        ("bytes", b"\0\xff".into(), None, b"\x01\0\0\0\0\0\0\0\0\x04\0\xff"),
        ("expiring", "".into(), Some(FAR_MS), b"\x01\0\xa8\x91\xe9\x99\x06\0\0\x02"),
        ("float", 1.5.into(), None, b"\x01\0\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\xf8\x3f"),
        ("integer", (-2).into(), None, b"\x01\0\0\0\0\0\0\0\0\0\xfe\xff\xff\xff\xff\xff\xff\xff"),
        ("text/é", "é".into(), None, b"\x01\0\0\0\0\0\0\0\0\x02\xc3\xa9"),
    ]
}

fn remote(etcd: &Etcd) -> Remote {
    Remote::new("fleet")
        .bucket("shared*")
        .endpoint(etcd.endpoint())
        .ca_file(etcd.file("ca.pem"))
        .client_certificate(etcd.file("host.pem"), etcd.file("host.key"))
        .login("edge", "correct horse")
        .connect_timeout(Duration::from_secs(15))
        .timeout(PATIENCE)
}

#[test]
fn hosts_of_this_build_and_of_the_release_read_each_others_values() -> Result<()> {
    let etcd = Etcd::start();
    for (key, _, _, bytes) in records() {
        etcd.put(&format!("ferrokv/{BUCKET_IN_ETCD}{key}"), bytes);
    }
    let (_directory, reader) = new_store(&Options::new().remote(remote(&etcd)));
    let (_directory, writer) = new_store(&Options::new().remote(remote(&etcd).prefix("other/")));
    assert_eq!(reader.buckets()?, [BUCKET]);
    assert_eq!(keys_of(reader.bucket(BUCKET)?.prefix("")), records().map(|(key, ..)| key));

    for (key, value, expires_at_ms, bytes) in records() {
        let entry = reader.bucket(BUCKET)?.get_entry(key)?.unwrap();
        assert_eq!((&entry.value, entry.expires_at_ms), (&value, expires_at_ms));
        let expiry = expires_at_ms.map_or(Expiry::Never, Expiry::AtMs);
        writer.bucket(BUCKET)?.set_expiring(key, value, expiry)?;
        assert_eq!(etcd.get(&format!("other/{BUCKET_IN_ETCD}{key}")), bytes, "{key}");
    }
    let sum = reader.transact(|transaction| transaction.bucket(BUCKET)?.increment("integer", 5))?;
    assert_eq!(sum, 3);

    let wrong = Options::new().remote(remote(&etcd).login("edge", "wrong horse"));
    let (_directory, stranger) = new_store(&wrong);
    assert_eq!(code(stranger.bucket(BUCKET)?.contains("integer")), ErrorCode::AccessDenied);
    Ok(())
}
