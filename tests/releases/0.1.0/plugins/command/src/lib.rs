//! A plugin that does what its arguments say.
//!
//! It is a `wasi:cli` command. A host with no WASI calls the export `act` instead.

mod every_call;

use std::io::{Read, Write};

use ferrokv::kv::kv_store::{self, KeyRange, Value};
use ferrokv::kv::watch;
use wasip2::cli::{environment, stderr, stdin, stdout};

wit_bindgen::generate!({
    path: "../wit",
    inline: "
        package ferrokv:pinned;

        world command {
            include ferrokv:kv/plugin@0.1.0;

            export act: func(words: list<string>) -> result<string, string>;
        }
    ",
    additional_derives: [PartialEq],
    generate_all,
});

const ALL: KeyRange = KeyRange { prefix: None, start: None, end: None };

struct Command;

export!(Command);
wasip2::cli::command::export!(Command);

impl wasip2::exports::cli::run::Guest for Command {
    fn run() -> Result<(), ()> {
        match Self::act(environment::get_arguments().split_off(1)) {
            Ok(answer) => Ok(say(stdout::get_stdout(), &answer)),
            Err(cause) => Err(say(stderr::get_stderr(), &cause)),
        }
    }
}

impl Guest for Command {
    fn act(words: Vec<String>) -> Result<String, String> {
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let number = |word: &str| word.parse::<usize>().unwrap();
        match words[..] {
            ["every-call"] => every_call::check().map(|()| "every call works".into()),
            ["increment", bucket] => answer(increment(bucket)),
            ["contains", bucket] => answer(contains(bucket)),
            ["open-handles", count] => answer(open_handles(number(count))),
            ["transact", bytes] => answer(transact(number(bytes))),
            ["outlive-snapshot"] => answer(outlive_snapshot()),
            ["echo", ..] => Ok(words[1..].join("|")),
            ["copy-input"] => Ok(copy_input()),
            ["allocate", mib] => {
                let memory = std::hint::black_box(Vec::<u8>::with_capacity(number(mib) << 20));
                Ok((memory.capacity() >> 20).to_string())
            }
            ["spin"] => loop {
                std::hint::spin_loop();
            },
            ["trap"] => panic!("asked to"),
            _ => Err("no such action".into()),
        }
    }
}

/// A failure is told by its code, since the wording of messages may change.
fn answer(outcome: Result<impl ToString, kv_store::Error>) -> Result<String, String> {
    outcome.map(|done| done.to_string()).map_err(|error| format!("{:?}", error.code))
}

fn increment(bucket: &str) -> Result<i64, kv_store::Error> {
    kv_store::open(bucket)?.increment("count", 1)
}

fn contains(bucket: &str) -> Result<bool, kv_store::Error> {
    kv_store::open(bucket)?.contains("count")
}

fn open_handles(count: usize) -> Result<usize, kv_store::Error> {
    let handles: Result<Vec<_>, _> = (0..count).map(|_| kv_store::open("default")).collect();
    Ok(handles?.len())
}

fn transact(bytes: usize) -> Result<usize, kv_store::Error> {
    let transaction = kv_store::begin()?;
    transaction.open("default")?.set("large", &Value::Bytes(vec![7; bytes]))?;
    transaction.commit().map(|_| bytes)
}

/// Reads from a snapshot until that fails, or for a minute.
fn outlive_snapshot() -> Result<&'static str, kv_store::Error> {
    let snapshot = kv_store::take_snapshot()?;
    let quiet = watch::subscribe(&kv_store::open("default")?, &ALL)?;
    for _ in 0..3000 {
        snapshot.open("default")?.contains("count")?;
        quiet.next(20)?;
    }
    Ok("the snapshot never ended")
}

/// Says that the host is up, and keeps it so until the input ends.
fn copy_input() -> String {
    say(stdout::get_stdout(), "ready");
    let mut input = String::new();
    stdin::get_stdin().read_to_string(&mut input).unwrap();
    input
}

fn say(mut stream: impl Write, line: &str) {
    writeln!(stream, "{line}").and_then(|()| stream.flush()).unwrap();
}
