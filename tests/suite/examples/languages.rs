use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::time::Duration;

use ferrokv::{Store, Value};

use crate::command_line::shell::Shell;

fn store(shell: &Shell) -> Store {
    Store::open(shell.data()).unwrap()
}

/// What a plugin that fails by itself gives as the cause.
#[track_caller]
fn complaint(shell: &Shell, line: &str) -> String {
    let ran = shell.run(line);
    assert_eq!(ran.exits(1), "");
    ran.errors()
}

#[test]
fn each_language_reads_every_type_that_the_others_wrote() {
    let languages = ["c", "javascript", "python", "rust"];
    let samples = [
        Value::Integer(i64::MIN + 1),
        Value::Float(0.1 + 0.2),
        Value::from("é\0世🦀"),
        Value::Boolean(true),
        Value::from(&[0x00, 0x80, 0xff]),
    ];
    let keys_of = |language| samples.iter().map(move |it| format!("{language}/{}", it.type_name()));
    let shell = Shell::new();
    let recognised_by = |language| -> BTreeSet<String> {
        let keys = shell.ok(&format!("run @values-{language} --grant values"));
        keys.lines().map(str::to_owned).collect()
    };

    // In the first round each sees those before it, and in the second all.
    let mut written = BTreeSet::new();
    for language in languages.repeat(2) {
        written.extend(keys_of(language));
        assert_eq!(recognised_by(language), written, "as {language} reads them");
    }
    let values = store(&shell).bucket("values").unwrap();
    for (key, sample) in languages.iter().flat_map(|language| keys_of(language).zip(&samples)) {
        assert_eq!(values.get(&key).unwrap().as_ref(), Some(sample), "{key}");
    }
}

#[test]
fn python_rate_limiter_denies_a_client_until_its_window_ends() {
    let shell = Shell::new();
    let request = |arguments| format!("run @rate-limiter --grant requests -- {arguments}");

    assert_eq!(shell.ok(&request("north 2 3600")), "allowed\n");
    assert_eq!(shell.ok(&request("north 2 3600")), "allowed\n");
    assert!(complaint(&shell, &request("north 2 3600")).starts_with("denied: try again in 3"));

    assert_eq!(shell.ok(&request("south 1 1")), "allowed\n");
    std::thread::sleep(Duration::from_millis(1100));
    assert_eq!(shell.ok(&request("south 1 1")), "allowed\n");
    assert!(complaint(&shell, &request("south many 1")).starts_with("usage:"));
}

#[test]
fn c_boot_counter_counts_starts_and_reads_each_type_of_setting() {
    let shell = Shell::new();
    let boot = "run @boot-counter --grant state --grant config:ro";
    assert_eq!(shell.ok(boot), "boot 1\n");

    let config = store(&shell).bucket("config").unwrap();
    config.set("baud", 9600).unwrap();
    config.set("debug", false).unwrap();
    config.set("gain", 1.5).unwrap();
    config.set("name", "pump\x1b").unwrap();
    config.set("salt", b"abc").unwrap();
    drop(config);

    assert!(complaint(&shell, "run @boot-counter --grant state").contains("config"));
    assert_eq!(
        shell.ok(boot),
        "boot 2\nbaud = 9600\ndebug = false\ngain = 1.5\nname = pump?\nsalt = 3 bytes\n"
    );
}

#[test]
fn rust_outbox_keeps_no_order_without_its_message() {
    let shell = Shell::new();
    let order = |grant| format!("run @outbox --grant orders --grant {grant} -- order bolts");
    assert!(complaint(&shell, &order("outbox:ro")).contains("read"));
    assert!(store(&shell).buckets().unwrap().is_empty());
    assert_eq!(shell.ok(&order("outbox")), "took order 1\n");
    assert_eq!(store(&shell).buckets().unwrap(), ["orders", "outbox"]);
}

#[test]
fn rust_outbox_relays_the_queue_in_order_and_then_what_arrives() {
    let shell = Shell::new();
    shell.ok("run @outbox --grant orders --grant outbox -- order bolts");
    shell.ok("run @outbox --grant orders --grant outbox -- order nuts");

    let mut relay = shell.command("run @outbox --grant outbox -- relay 5").spawn().unwrap();
    let mut sent = BufReader::new(relay.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(sent.next().unwrap(), r#"sent "order 1: bolts""#);
    assert_eq!(sent.next().unwrap(), r#"sent "order 2: nuts""#);
    shell.ok("set --bucket outbox late washers");
    assert_eq!(sent.collect::<Vec<_>>(), [r#"sent "washers""#]);
    assert!(relay.wait().unwrap().success());
    assert_eq!(store(&shell).buckets().unwrap(), ["orders"]);
}
