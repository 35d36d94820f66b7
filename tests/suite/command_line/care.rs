//! `stats`, `compact`, `verify`, `repair`, `backup` and `restore`.

use serde_json::Value;

use super::shell::{Shell, files, many_lines};

fn stats(shell: &Shell, flags: &str) -> Value {
    serde_json::from_str(&shell.ok(&format!("stats --json {flags}"))).unwrap()
}

/// A store whose 2,000 keys are all in one table.
fn compacted() -> Shell {
    let shell = Shell::new();
    shell.feed("import -", many_lines(2000)).ok();
    shell.ok("compact");
    shell
}

/// Flips a bit in the file of the store that holds `text`, where it does, and returns its name.
fn damage(shell: &Shell, text: &str) -> String {
    let holds = |bytes: &[u8]| bytes.windows(text.len()).position(|at| at == text.as_bytes());
    let found = files(&shell.data())
        .into_iter()
        .find_map(|(path, bytes)| Some((holds(&bytes)?, path, bytes)));
    let (offset, path, mut bytes) = found.unwrap();
    bytes[offset] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    path.file_name().unwrap().to_str().unwrap().into()
}

#[test]
fn stats_shows_what_the_settings_file_set_up() {
    let shell = Shell::new();
    shell.write(
        "kv.toml",
        "[buckets.many]\nquota = \"200 KiB\"\n\
         [partitions.series]\nbuckets = [\"many\"]\ncompression = \"zstd\"",
    );
    shell.feed("import - --config kv.toml", many_lines(2000)).ok();
    shell.ok("compact --config kv.toml");

    let figures = stats(&shell, "--config kv.toml");
    assert_eq!(figures["quotas"][0]["used"], 2000 * (10 + 46));
    assert!(figures["compression_ratio"].as_f64().unwrap() > 2.0, "{figures}");
    assert!(figures["space_amplification"].as_f64().unwrap() >= 1.0, "{figures}");
    let shown = shell.ok("stats --config kv.toml");
    let (_, series) = shown.split_once("Partition series").unwrap();
    assert!(series.contains(&"█".repeat(30)) && series.contains("2000 entries"), "{shown}");
    assert!(shown.contains("109.4 KiB of 200.0 KiB"), "{shown}");

    shell.feed("set big - --bucket many --config kv.toml", vec![b'v'; 100 << 10]).refused("quota");
}

#[test]
fn compact_frees_what_was_deleted() {
    let shell = compacted();
    let in_tables = || {
        let figures = stats(&shell, "");
        figures["disk_bytes"].as_u64().unwrap() - figures["log_bytes"].as_u64().unwrap()
    };
    assert!(in_tables() > 90_000);
    shell.ok("delete --bucket many --prefix key-");
    shell.ok("compact");
    assert!(in_tables() < 5_000);
}

#[test]
fn verify_names_a_damaged_table_and_repair_saves_the_rest() {
    let shell = compacted();
    assert!(shell.ok("verify").starts_with("No damage"));
    let name = damage(&shell, &format!("value {:040}", 1000));
    assert!(shell.run("verify").exits(1).contains(&name));
    shell.run("get key-001000 --bucket many").refused(&name);

    let before = files(&shell.data());
    let report = shell.ok("repair --to mended");
    assert!(report.contains(&name) && report.contains("loss: "), "{report}");
    assert!(files(&shell.data()) == before);
    shell.ok("verify --data-dir mended");
    let (saved, all) = (shell.ok("export --data-dir mended"), many_lines(2000));
    assert!((1800..2000).contains(&saved.lines().count()));
    assert!(saved.lines().all(|line| all.contains(line)));
}

#[test]
fn a_store_too_damaged_to_open_is_damage_to_verify() {
    let shell = Shell::new();
    let host = shell.host("run @idler");
    shell.ok("set first the-first-value");
    shell.ok("set second v");
    drop(host);
    let name = damage(&shell, "the-first-value");
    shell.run("get second").refused("ferrokv repair");
    assert!(shell.run("verify").exits(1).contains(&name));
}

#[test]
fn restore_gives_back_the_backup_and_overwrites_no_store() {
    let shell = compacted();
    shell.ok("backup copy");
    shell.ok("set later v");
    shell.ok("restore copy --data-dir restored");
    assert_eq!(shell.ok("export --data-dir restored"), many_lines(2000));

    shell.run("restore copy").refused("ferrokv-data");
    assert_eq!(shell.ok("get later"), "v\n");
    shell.run("restore nothing --data-dir other").refused("no backup in nothing");
}

#[test]
fn restore_replays_the_archive_up_to_a_version() {
    let shell = Shell::new();
    shell.write("kv.toml", "archive-log = true");
    let archiving = |line: &str| shell.ok(&format!("{line} --config kv.toml"));
    archiving("set k backed-up");
    archiving("backup copy");
    archiving("set k wanted");
    let version = &stats(&shell, "--config kv.toml")["version"];
    archiving("set k mistake");
    archiving("compact");

    shell
        .ok(&format!("restore copy --archive ferrokv-data/archive --until {version} --data-dir a"));
    assert_eq!(shell.ok("get k --data-dir a"), "wanted\n");
    shell.ok("restore copy --archive ferrokv-data/archive --data-dir b");
    assert_eq!(shell.ok("get k --data-dir b"), "mistake\n");
}
