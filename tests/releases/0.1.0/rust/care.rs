//! Statistics, verify, backup, restore and repair.

use ferrokv::{
    Batch, Compression, LevelStats, Options, Partition, PartitionStats, Progress, Report, Restore,
    Result, Stats, Store,
};

use super::{keys_of, new_store};

const KEYS: u64 = 201;

/// Commits small keys and one large value, moves them into tables, and returns the version.
fn fill(store: &Store) -> Result<u64> {
    let mut batch = Batch::new();
    for number in 1..KEYS {
        batch.set(&format!("key/{number:03}"), "the same words, again and again");
    }
    let version = store.bucket("things")?.apply(batch.set("large", vec![7; 100_000]))?;
    store.flush()?;
    Ok(version)
}

fn check_progress(Progress { done, total, .. }: Progress) {
    let [done, total]: [u64; 2] = [done, total];
    assert!(done <= total);
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole != 0).then(|| part as f64 / whole as f64)
}

#[test]
fn statistics_count_the_work_since_the_open() -> Result<()> {
    let (_directory, store) = new_store(&Options::new().background(false));
    let version = fill(&store)?;
    let things = store.bucket("things")?;
    for key in ["key/007", "key/007", "key/007", "key/007 and more"] {
        things.get_entry(key)?;
    }

    let stats: Stats = store.stats()?;
    assert_eq!((stats.version, stats.commits, stats.stalls), (version, 1_u64, 0_u64));
    assert_eq!((stats.disk_limit, stats.cache_evictions), (None::<u64>, 0_u64));
    assert_eq!(stats.background_error, None::<String>);
    assert_eq!(stats.quotas, []);
    assert!(stats.syncs >= 1 && stats.flushes >= 1 && stats.lookups >= 4);
    assert!(stats.bytes_stored > 100_000 && stats.bytes_written > stats.bytes_stored);
    assert!(stats.log_bytes < stats.disk_bytes);
    assert!(stats.blocks_searched >= 1 && stats.filter_hits <= stats.filter_checks);
    assert!(stats.cache_hits + stats.cache_misses >= 1);
    for bytes in [stats.memtable_bytes, stats.cache_bytes, stats.reserve_bytes] {
        assert!(bytes < 1_u64 << 30);
    }
    assert_eq!(stats.read_amplification(), ratio(stats.blocks_searched, stats.lookups));
    assert_eq!(stats.write_amplification(), ratio(stats.bytes_written, stats.bytes_stored));
    assert_eq!(stats.commits_per_sync(), ratio(stats.commits, stats.syncs));

    fill(&store)?;
    store.compact(check_progress)?;
    assert!(store.stats()?.compactions >= 1_u64);
    Ok(())
}

#[test]
fn statistics_show_the_shape_of_a_compacted_store() -> Result<()> {
    let compressed = Partition::new("default").compression([Compression::Lz4]);
    let (_directory, store) = new_store(&Options::new().partition(compressed));
    fill(&store)?;
    fill(&store)?;
    store.compact(check_progress)?;

    let stats = store.stats()?;
    let PartitionStats { name, levels, value_files, value_bytes, live_value_bytes, .. } =
        &stats.partitions[0];
    assert_eq!(name, "default");
    assert!(*value_files >= 1_u64 && *live_value_bytes > 0_u64 && live_value_bytes <= value_bytes);
    let total = |field: fn(&LevelStats) -> u64| levels.iter().map(field).sum::<u64>();
    assert_eq!((total(|level| level.runs), total(|level| level.entries)), (1, KEYS));
    assert!(total(|level| level.files) >= 1);
    let compression = ratio(total(|level| level.uncompressed_bytes), total(|level| level.bytes));
    assert_eq!(stats.compression_ratio(), compression);
    assert!(compression > Some(1.0) && stats.space_amplification() >= Some(1.0));
    Ok(())
}

#[test]
fn sound_store_verifies_and_is_repaired_whole() -> Result<()> {
    let (directory, store) = new_store(&Options::new());
    let written = fill(&store)?;
    let Report { version, files, bytes, damage, .. } = store.verify(check_progress)?;
    assert_eq!((version, damage), (written, Vec::<String>::new()));
    assert!(files >= 2_u64 && bytes > 100_000_u64);
    store.close()?;

    let repaired = tempfile::tempdir().unwrap();
    let Report { keys, losses, .. } =
        Options::new().repair(&directory, &repaired, check_progress)?;
    assert_eq!((keys, losses), (KEYS, Vec::<String>::new()));
    assert_eq!(Store::open(&repaired)?.bucket("things")?.prefix("").count() as u64, KEYS);
    Ok(())
}

#[test]
fn backup_restores_alone_and_to_any_commit_of_the_archive() -> Result<()> {
    let (directory, store) = new_store(&Options::new().archive_log(true).background(false));
    let backup = tempfile::tempdir().unwrap();
    let backed_up = fill(&store)?;
    let mut steps = 0;
    let first = store.backup(&backup, |_| steps += 1)?;
    assert_eq!((first.version, first.files_kept), (backed_up, 0_u64));
    assert!(steps > 0);
    assert!(store.backup(backup.path(), check_progress)?.files_kept > 0);

    let later = store.bucket("later")?;
    let with_a = later.apply(Batch::new().set("a", 1))?;
    let with_b = later.apply(Batch::new().set("b", 1))?;
    store.close()?;

    let alone = Restore::from_backup(backup.path());
    let archived = alone.clone().archive(directory.path().join("archive"));
    for (restore, version, keys) in [
        (alone, backed_up, &[][..]),
        (archived.clone().until(with_a), with_a, &["a"]),
        (archived, with_b, &["a", "b"]),
    ] {
        let restored = tempfile::tempdir().unwrap();
        assert_eq!(Options::new().restore(&restore, &restored, check_progress)?.version, version);
        let store = Store::open(&restored)?;
        assert_eq!(keys_of(store.bucket("later")?.prefix("")), keys);
        assert_eq!(store.bucket("things")?.get("large")?, Some(vec![7; 100_000]));
    }
    Ok(())
}
