//! The commands, on hosts whose settings file names a remote.

use std::fs;
use std::path::Path;

use ferrokv_tests::built;

use super::{own_prefix, shared_cluster};

/// Runs a command in `folder`, and returns what it printed.
#[track_caller]
fn ferrokv(folder: &Path, line: &str) -> String {
    let output = built::ferrokv().args(line.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn bucket_moves_to_the_cluster_by_export_and_import_and_is_then_on_every_host() {
    let (cluster, folder) = (shared_cluster(), tempfile::tempdir().unwrap());
    let settings = format!(
        "[remotes.fleet]\nbuckets = [\"shared-*\"]\netcd = {:?}\nprefix = {:?}\ntimeout = \"30s\"\n",
        cluster.endpoints(),
        own_prefix()
    );
    fs::write(folder.path().join("fleet.toml"), settings).unwrap();
    let alone = |line: &str| ferrokv(folder.path(), &format!("--data-dir first {line}"));
    let host = |name: &str, line: &str| {
        ferrokv(folder.path(), &format!("--data-dir {name} --config fleet.toml {line}"))
    };
    let buckets = |name: &str| -> Vec<String> {
        host(name, "buckets")
            .lines()
            .filter_map(|line| Some(line.split_once(' ')?.0.into()))
            .collect()
    };

    // More keys and more bytes than etcd takes in one commit.
    let rows: String = (0..500).map(|row| format!("{row:03},{}\n", "x".repeat(row * 40))).collect();
    fs::write(folder.path().join("rows.csv"), format!("key,value\n{rows}")).unwrap();
    alone("import rows.csv --bucket shared-config");
    alone("set limit 7 --type integer --ttl 1h --bucket shared-config");
    let exported = alone("export --bucket shared-config");
    fs::write(folder.path().join("config.jsonl"), &exported).unwrap();
    host("first", "import config.jsonl");
    alone("drop-bucket shared-config");

    host("second", "set mine 1");
    assert_eq!(host("second", "export --bucket shared-config"), exported);
    assert_eq!(buckets("second"), ["default", "shared-config"]);
    assert_eq!(buckets("first"), ["shared-config"]);
    host("second", "delete --prefix 4 --bucket shared-config");
    let last = host("first", "scan --reverse --limit 2 --json --bucket shared-config");
    assert!(last.lines().count() == 2 && last.contains("\"key\":\"399\""), "{last}");

    fs::copy(built::component("keyvalue-draft2"), folder.path().join("plugin.wasm")).unwrap();
    let count = "run plugin.wasm --grant default=shared-config -- increment default limit 1";
    assert_eq!([host("first", count), host("second", count)], ["8\n", "9\n"]);
    assert_eq!(host("first", "get limit --bucket shared-config"), "9\n");
    host("first", "drop-bucket shared-config");
    assert_eq!(buckets("second"), ["default"]);
}
