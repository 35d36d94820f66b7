//! An outbox: an order and the message about it commit together, and a relay sends the messages.

use std::error::Error;
use std::io::Write;

use ferrokv::kv::kv_store::{self, Bucket, ErrorCode, KeyRange, Order, Value};
use ferrokv::kv::watch;
use wasip2::cli::{environment, stderr, stdout};

wit_bindgen::generate!({ path: "../../wit/kv", world: "plugin" });

const EVERYTHING: KeyRange = KeyRange { prefix: None, start: None, end: None };

fn run() -> Result<(), Box<dyn Error>> {
    match environment::get_arguments().get(1..) {
        Some([command, item]) if command == "order" => loop {
            match order(item) {
                Err(error) if error.code == ErrorCode::Conflict => {}
                number => return say(&format!("took order {}", number?)),
            }
        },
        Some([command, seconds]) if command == "relay" => relay(seconds.parse()?),
        _ => Err("usage: outbox order ITEM | outbox relay IDLE_SECONDS".into()),
    }
}

/// After any crash there is either an order with its message, or neither.
fn order(item: &str) -> Result<i64, kv_store::Error> {
    let transaction = kv_store::begin()?;
    let orders = transaction.open("orders")?;
    let number = orders.increment("count", 1)?;
    // Keys sort by their bytes, so the zeros keep the queue in order.
    let key = format!("{number:019}");
    orders.set(&key, &Value::Text(item.into()))?;
    transaction.open("outbox")?.set(&key, &Value::Text(format!("order {number}: {item}")))?;
    transaction.commit()?;
    Ok(number)
}

/// Sends messages as they come, until none has come for `idle_seconds`.
fn relay(idle_seconds: u32) -> Result<(), Box<dyn Error>> {
    let outbox = kv_store::open("outbox")?;
    // Subscribing comes first, so that no message can slip in between a scan and the wait.
    let watcher = watch::subscribe(&outbox, &EVERYTHING)?;
    loop {
        while send_oldest(&outbox)? > 0 {}
        if watcher.next(u64::from(idle_seconds) * 1000)?.is_empty() {
            return Ok(());
        }
    }
}

/// A message is deleted only once it is sent: a crash may repeat it, but cannot lose it.
fn send_oldest(outbox: &Bucket) -> Result<usize, Box<dyn Error>> {
    let messages = outbox.scan(&EVERYTHING, Order::Ascending)?.next(100)?;
    for message in &messages {
        let Value::Text(text) = &message.value else {
            return Err(format!("the message {:?} is not text", message.key).into());
        };
        say(&format!("sent {text:?}"))?;
        outbox.delete(&message.key)?;
    }
    Ok(messages.len())
}

fn say(line: &str) -> Result<(), Box<dyn Error>> {
    let mut out = stdout::get_stdout();
    writeln!(out, "{line}")?;
    Ok(out.flush()?)
}

struct Outbox;
wasip2::cli::command::export!(Outbox);

impl wasip2::exports::cli::run::Guest for Outbox {
    fn run() -> Result<(), ()> {
        run().map_err(|error| {
            let store_error = error.downcast_ref::<kv_store::Error>();
            let message = store_error.map_or(error.to_string(), |error| error.message.clone());
            writeln!(stderr::get_stderr(), "outbox: {message}").ok();
        })
    }
}
