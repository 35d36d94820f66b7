use std::time::Duration;

use ferrokv_protocol::settings::{CachePolicy, Cipher, Compaction, Compression};

use super::*;
use crate::options::remote::Remote;

fn read(bytes: impl AsRef<[u8]>) -> Result<Options> {
    Options::new().with_source(&Source::decode(Path::new("etc/kv.toml"), bytes.as_ref())?)
}

#[test]
fn every_key_sets_what_its_method_sets() {
    let file = r#"
        memory = "32 MiB"
        sync = "100ms"
        disk-limit = "1.5GiB"
        create = false
        background = false
        operator-socket = true
        memtable-size = "1 MB"
        log-segment-size = 65_536
        table-size = "2 MiB"
        block-size = "8 KiB"
        filter-bits = 12
        level-ratio = 8
        compaction-trigger = 6
        large-value-size = "4 kib"
        sector-size = 0x1000
        archive-log = true
        cache-policy = "LIRS"
        cipher = "aes-256-gcm"
        [buckets."logs-*"]
        quota = "20 MiB"
        [partitions.series]
        buckets = ["readings", "logs-*"]
        compaction = "tiered"
        compression = ["none", "lz4", "zstd"]
        [partitions.default]
        compression = "lz4"
        [remotes.fleet]
        buckets = "shared-*"
        etcd = ["https://127.0.0.1:2379"]
        prefix = "a/"
        ca-file = "/ca.pem"
        cert-file = "host.pem"
        key-file = "host.key"
        user = "device"
        password = "secret"
        connect-timeout = "2s"
        timeout = "1m"
    "#;
    let series = Partition::new("series")
        .bucket("readings")
        .bucket("logs-*")
        .compaction(Compaction::Tiered)
        .compression([Compression::None, Compression::Lz4, Compression::Zstd]);
    let fleet = Remote::new("fleet")
        .bucket("shared-*")
        .endpoint("https://127.0.0.1:2379")
        .prefix("a/")
        .ca_file("/ca.pem")
        .client_certificate("etc/host.pem", "etc/host.key")
        .login("device", "secret")
        .connect_timeout(Duration::from_secs(2))
        .timeout(Duration::from_secs(60));
    let expected = Options::new()
        .memory(32 << 20)
        .sync(SyncMode::Interval(Duration::from_millis(100)))
        .disk_limit(3 << 29)
        .create(false)
        .background(false)
        .operator_socket(true)
        .memtable_size(1_000_000)
        .log_segment_size(64 << 10)
        .table_size(2 << 20)
        .block_size(8 << 10)
        .filter_bits(12)
        .level_ratio(8)
        .compaction_trigger(6)
        .large_value_size(4 << 10)
        .sector_size(4 << 10)
        .archive_log(true)
        .cache_policy(CachePolicy::Lirs)
        .cipher(Cipher::Aes256Gcm)
        .quota("logs-*", 20 << 20)
        .partition(series)
        .partition(Partition::new("default").compression([Compression::Lz4]))
        .remote(fleet);
    assert_eq!(format!("{:#?}", read(file).unwrap()), format!("{expected:#?}"));
}

#[test]
fn marks_utf16_and_crlf_make_no_difference() {
    for mark in ["", "\u{feff}"] {
        let text = format!("{mark}# Größe\r\ndata-dir = \"données\"\r\n");
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [little, big, text.into_bytes()] {
            assert_eq!(read(bytes).unwrap().data_dir(), Some(Path::new("etc/données")));
        }
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let mistakes: [(&[u8], &str); 12] = [
        (b"\nmemroy = 1", "line 2: unknown key `memroy`; the nearest known key is `memory`"),
        (
            b"disk_limit = 1",
            "line 1: unknown key `disk_limit`; the nearest known key is `disk-limit`",
        ),
        (
            b"\n[partition.a]",
            "line 2: unknown key `partition`; the nearest known key is `partitions`",
        ),
        (b"[buckets.a]\nmemory = 1", "line 2: the key `memory` is unknown here; it belongs above"),
        (b"\n\nmemory = \"1 MiB\"", "line 3: memory is 1048576, and must be at least"),
        (b"memory = \"lots\"", "line 1: `memory` must be a size"),
        (b"memory = -1", "line 1: `memory` must be a size"),
        (b"sync = \"0s\"", "line 1: `sync` must be \"always\""),
        (
            b"[partitions.a]\ncompression = [\n\"gzip\"]",
            "line 3: `compression` has the unknown value",
        ),
        (b"[remotes.a]\nuser = \"me\"", "line 2: `user` must be given together with `password`"),
        (b"\nmemory = 64 MiB", "line 2: this is not valid TOML"),
        (b"\n# Gr\xf6\xdfe", "line 2: this is neither UTF-8 nor UTF-16"),
    ];
    for (file, expected) in mistakes {
        let error = read(file).unwrap_err();
        assert!(error.message().starts_with(&format!("etc/kv.toml, {expected}")), "{error}");
    }
}

#[test]
fn a_syntax_error_does_not_repeat_a_password() {
    let error = read("[remotes.a]\npassword = \"hunter2").unwrap_err();
    assert!(!error.message().contains("hunter2"), "{error}");
}
