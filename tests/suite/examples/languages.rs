use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use ferrokv::Value;
use ferrokv_tests::built::component;

use super::{Device, outcome};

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
    let device = Device::new();
    let recognised_by = |language| -> BTreeSet<String> {
        let plugin = component(&format!("values-{language}"));
        let keys = outcome(&mut device.run(&plugin, &["values"], &[])).unwrap();
        keys.lines().map(str::to_owned).collect()
    };

    // In the first round each sees those before it, and in the second all.
    let mut written = BTreeSet::new();
    for language in languages.repeat(2) {
        written.extend(keys_of(language));
        assert_eq!(recognised_by(language), written, "as {language} reads them");
    }
    let values = device.store().bucket("values").unwrap();
    for (key, sample) in languages.iter().flat_map(|language| keys_of(language).zip(&samples)) {
        assert_eq!(values.get(&key).unwrap().as_ref(), Some(sample), "{key}");
    }
}

#[test]
fn python_rate_limiter_denies_a_client_until_its_window_ends() {
    let device = Device::new();
    let request = |arguments: &[&str]| {
        outcome(&mut device.run(&component("rate-limiter"), &["requests"], arguments))
    };
    let allowed = Ok("allowed\n".to_owned());

    assert_eq!(request(&["north", "2", "3600"]), allowed);
    assert_eq!(request(&["north", "2", "3600"]), allowed);
    assert!(request(&["north", "2", "3600"]).unwrap_err().starts_with("denied: try again in 3"));

    assert_eq!(request(&["south", "1", "1"]), allowed);
    std::thread::sleep(Duration::from_millis(1100));
    assert_eq!(request(&["south", "1", "1"]), allowed);
    assert!(request(&["south", "many", "1"]).unwrap_err().starts_with("usage:"));
}

#[test]
fn c_boot_counter_counts_starts_and_reads_each_type_of_setting() {
    let device = Device::new();
    let boot = |grants: &[&str]| outcome(&mut device.run(&component("boot-counter"), grants, &[]));
    assert_eq!(boot(&["state", "config:ro"]).unwrap(), "boot 1\n");

    let config = device.store().bucket("config").unwrap();
    config.set("baud", 9600).unwrap();
    config.set("debug", false).unwrap();
    config.set("gain", 1.5).unwrap();
    config.set("name", "pump\x1b").unwrap();
    config.set("salt", b"abc").unwrap();
    drop(config);

    assert!(boot(&["state"]).unwrap_err().contains("config"));
    assert_eq!(
        boot(&["state", "config:ro"]).unwrap(),
        "boot 2\nbaud = 9600\ndebug = false\ngain = 1.5\nname = pump?\nsalt = 3 bytes\n"
    );
}

#[test]
fn rust_outbox_keeps_no_order_without_its_message() {
    let device = Device::new();
    let order = |grants: &[&str]| {
        outcome(&mut device.run(&component("outbox"), grants, &["order", "bolts"]))
    };
    assert!(order(&["orders", "outbox:ro"]).is_err());
    assert!(device.store().buckets().unwrap().is_empty());
    assert_eq!(order(&["orders", "outbox"]).unwrap(), "took order 1\n");
    assert_eq!(device.store().buckets().unwrap(), ["orders", "outbox"]);
}

#[test]
fn rust_outbox_relays_the_queue_in_order_and_then_what_arrives() {
    let device = Device::new();
    let outbox = |arguments| device.run(&component("outbox"), &["orders", "outbox"], arguments);
    outcome(&mut outbox(&["order", "bolts"])).unwrap();
    outcome(&mut outbox(&["order", "nuts"])).unwrap();

    let mut relay = outbox(&["relay", "5"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut sent = BufReader::new(relay.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(sent.next().unwrap(), r#"sent "order 1: bolts""#);
    assert_eq!(sent.next().unwrap(), r#"sent "order 2: nuts""#);
    outcome(device.ferrokv().args(["set", "--bucket", "outbox", "late", "washers"])).unwrap();
    assert_eq!(sent.collect::<Vec<_>>(), [r#"sent "washers""#]);
    assert!(relay.wait().unwrap().success());
    assert_eq!(device.store().buckets().unwrap(), ["orders"]);
}
