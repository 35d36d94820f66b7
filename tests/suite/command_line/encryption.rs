//! Keys, passwords and `rekey`.

use super::shell::{Shell, files};

const NAMES: [&str; 5] = ["secret-bucket", "table-key", "table-value", "log-key", "log-value"];

/// The stored texts that a search finds in a store and its backup, which `prefix` sets up.
fn found_by_search(prefix: &str) -> Vec<&'static str> {
    let shell = Shell::new();
    shell.write("key", [7; 32]);
    shell.write("aes.toml", "cipher = \"aes-256-gcm\"\nkey-file = \"key\"");
    let command = |line: &str| format!("{prefix} {line}");
    let large = "large-value ".repeat(1000);
    let rows = format!("key,value\ntable-key,table-value\nlarge,{large}\n");
    shell.feed(&command("import - --bucket secret-bucket"), rows).ok();
    shell.ok(&command("compact"));
    shell.ok(&command("set log-key log-value --bucket secret-bucket"));
    shell.ok(&command("backup copy"));
    shell.ok(&command("restore copy --data-dir restored"));
    assert_eq!(
        shell.ok(&command("get large --bucket secret-bucket --data-dir restored")),
        large + "\n"
    );

    let all = [files(&shell.data()), files(&shell.path("copy"))].concat();
    let haystack: String = all
        .iter()
        .map(|(path, bytes)| format!("{path:?}{}", String::from_utf8_lossy(bytes)))
        .collect();
    NAMES.into_iter().chain(["large-value"]).filter(|name| haystack.contains(name)).collect()
}

#[test]
fn a_search_of_an_encrypted_store_and_its_backup_finds_nothing() {
    assert_eq!(found_by_search("").len(), NAMES.len() + 1, "the search works on a plain store");
    for prefix in ["FERROKV_PASSWORD=sesame", "--config aes.toml"] {
        assert_eq!(found_by_search(prefix), [""; 0]);
    }
}

#[test]
fn a_wrong_or_missing_secret_says_so_and_changes_nothing() {
    let shell = Shell::new();
    shell.ok("FERROKV_PASSWORD=sesame set k v");
    let before = files(&shell.data());
    shell.run("set k w").refused("encrypted");
    shell.run("FERROKV_PASSWORD=barley set k w").refused("wrong");
    assert!(files(&shell.data()) == before);

    shell.ok("set k v --data-dir plain");
    shell.run("FERROKV_PASSWORD=sesame get k --data-dir plain").refused("not encrypted");
}

#[test]
fn after_rekey_only_the_new_secret_opens_the_store() {
    let shell = Shell::new();
    shell.write("raw.key", [0xab; 32]);
    shell.write("hex.key", "aB".repeat(32) + "\r\n");
    shell.write("kv.toml", "key-file = \"lost.key\"");
    shell.ok("FERROKV_PASSWORD=old set k v");
    shell.run("FERROKV_PASSWORD=old rekey").refused("FERROKV_NEW_PASSWORD");

    shell.ok("FERROKV_PASSWORD=old rekey --new-key-file raw.key");
    shell.run("FERROKV_PASSWORD=old get k").exits(2);
    assert_eq!(shell.ok("FERROKV_PASSWORD=old get k --key-file hex.key --config kv.toml"), "v\n");

    let rekey = shell.run("FERROKV_NEW_PASSWORD=sesame rekey --key-file raw.key --log-level trace");
    let get = shell.run("FERROKV_PASSWORD=sesame get k --log-level trace");
    assert_eq!(get.ok(), "v\n");
    assert!(!(rekey.errors() + &get.errors()).contains("sesame"));
}
