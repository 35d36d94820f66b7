//! Every way to set up a store.

use std::fs;
use std::time::Duration;

use ferrokv::{
    Batch, CachePolicy, Cipher, Compaction, Compression, ErrorCode, Options, Partition, Result,
    Secret, Store, SyncMode,
};

use super::{code, keys_of, new_store};

#[test]
fn store_keeps_its_keys_under_every_setting() -> Result<()> {
    let tuned = Options::default()
        .memory(8_u64 << 20)
        .disk_limit(64_u64 << 20)
        .create(true)
        .memtable_size(4096_u64)
        .log_segment_size(4096_u64)
        .table_size(4096_u64)
        .block_size(512_u64)
        .filter_bits(0_u32)
        .level_ratio(2_u32)
        .compaction_trigger(2_u32)
        .large_value_size(64_u64)
        .sector_size(512_u64)
        .archive_log(true);
    let value = |number: usize| format!("{number} ").repeat(number);
    for (sync, policy, background) in [
        (SyncMode::Always, CachePolicy::Clock, true),
        (SyncMode::Interval(Duration::from_millis(50)), CachePolicy::Lru2, true),
        (SyncMode::Never, CachePolicy::Lirs, false),
    ] {
        let options = tuned.clone().sync(sync).cache_policy(policy).background(background);
        let (directory, store) = new_store(&options);
        for number in 0..60 {
            store.bucket("things")?.set(&number.to_string(), value(number))?;
        }
        store.sync()?;
        assert_eq!(store.stats()?.disk_limit, Some(64 << 20));
        store.close()?;

        let things = options.open(&directory)?.bucket("things")?;
        for number in 0..60 {
            assert_eq!(things.get(&number.to_string())?, Some(value(number)));
        }
    }
    Ok(())
}

#[test]
fn missing_store_is_not_created_if_that_is_turned_off_or_a_setting_is_out_of_range() {
    let parent = tempfile::tempdir().unwrap();
    let directory = parent.path().join("store");
    assert!(Options::new().create(false).open(&directory).is_err());
    assert_eq!(code(Options::new().block_size(1).open(&directory)), ErrorCode::InvalidArgument);
    assert!(!directory.exists());
}

#[test]
fn partitions_take_their_buckets_and_outlast_the_options() -> Result<()> {
    let default = Partition::new("default").compaction(Compaction::Leveled);
    let cold = Partition::new("cold").bucket("logs-*").bucket("old").compaction(Compaction::Tiered);
    let options = Options::new()
        .partition(default.compression([Compression::None, Compression::Lz4]))
        .partition(cold.compression(vec![Compression::Zstd]));
    let (directory, store) = new_store(&options);
    for bucket in ["logs-web", "old", "new"] {
        store.bucket(bucket)?.set("key", 1)?;
    }
    store.compact(drop)?;
    store.close()?;

    let mut entries = Vec::new();
    for partition in Store::open(&directory)?.stats()?.partitions {
        entries.push((partition.name, partition.levels.iter().map(|level| level.entries).sum()));
    }
    assert_eq!(entries, [("default".to_owned(), 1_u64), ("cold".to_owned(), 2)]);
    Ok(())
}

#[test]
fn quota_counts_live_keys_and_values_of_all_buckets_that_match() -> Result<()> {
    let (_directory, store) = new_store(&Options::new().quota("logs-*", 20));
    let (web, mail) = (store.bucket("logs-web")?, store.bucket("logs-mail")?);
    web.apply(Batch::new().set("a", 1).set("b", true).set("c", "four"))?;
    assert_eq!(code(mail.set("d", 1)), ErrorCode::StorageFull);
    let quota = store.stats()?.quotas.remove(0);
    assert_eq!((quota.buckets, quota.used, quota.limit), ("logs-*".to_owned(), 16_u64, 20_u64));
    web.delete("a")?;
    mail.set("d", 1)
}

#[test]
fn encrypted_store_opens_only_with_its_latest_secret() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (raw, hex) = (folder.path().join("raw.key"), folder.path().join("hex.key"));
    fs::write(&raw, [0xab; 32]).unwrap();
    fs::write(&hex, "ab".repeat(32) + "\n").unwrap();
    for (cipher, key_file) in [(Cipher::XChaCha20Poly1305, raw), (Cipher::Aes256Gcm, hex)] {
        let options = Options::new().cipher(cipher).secret(Secret::key([0xab; 32]));
        let (directory, store) = new_store(&options);
        store.bucket("vault")?.set("pin", 1234)?;
        store.close()?;

        let open = |secret| Options::new().secret(secret).open(&directory);
        let store = open(Secret::from_key_file(key_file)?)?;
        store.rekey(&Secret::password("correct horse"))?;
        store.close()?;
        assert_eq!(code(open(Secret::key([0xab; 32]))), ErrorCode::AccessDenied);
        assert_eq!(code(Store::open(&directory)), ErrorCode::AccessDenied);
        let store = open(Secret::password(b"correct horse".to_vec()))?;
        assert_eq!(store.bucket("vault")?.get("pin")?, Some(1234_i64));
    }
    Ok(())
}

#[test]
fn settings_file_applies_alone_or_over_other_options() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    fs::write(&file, "data-dir = \"data\"\ndisk-limit = \"8 MiB\"\n").unwrap();
    assert_eq!(Options::new().data_dir(), None);
    let directory = folder.path().join("data");
    assert_eq!(Options::from_file(&file)?.data_dir(), Some(directory.as_path()));

    let options = Options::new().disk_limit(1 << 30).quota("things", 5).with_file(&file)?;
    let stats = options.open(directory)?.stats()?;
    assert_eq!((stats.disk_limit, stats.quotas[0].limit), (Some(8 << 20), 5));

    fs::write(&file, "no-such-setting = 1\n").unwrap();
    assert_eq!(code(Options::from_file(&file)), ErrorCode::InvalidArgument);
    Ok(())
}

#[test]
fn open_store_is_reached_through_its_operator_socket() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let host = Options::new().operator_socket(true).open(&directory)?;
    let guest = Options::new().open_or_connect(&directory)?;
    guest.bucket("things")?.set("a", 1)?;
    guest.transact(|transaction| transaction.bucket("things")?.set("b", 2))?;
    assert_eq!(keys_of(guest.snapshot()?.bucket("things")?.prefix("")), ["a", "b"]);
    guest.close()?;
    assert_eq!(host.bucket("things")?.get("b")?, Some(2_i64));
    host.close()?;

    let alone = Options::new().open_or_connect(&directory)?;
    assert_eq!(alone.bucket("things")?.get("a")?, Some(1_i64));
    Ok(())
}
