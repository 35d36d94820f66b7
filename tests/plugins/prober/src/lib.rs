//! Tries what its arguments say, one action after another, and prints what it got.
//!
//! What the host refuses is printed as `error: ...`, and the next action follows. Only `fail` and
//! a mistake in the arguments make the command fail.

use std::error::Error;
use std::io::{Read, Write};

use fermyon::spin::variables;
use ferrokv::kv::kv_store::{self, Value};
use wasi::blobstore::types::OutgoingValue;
use wasi::logging::logging as unversioned;
use wasi::logging0_1_0_draft::logging::{self, Level};
use wasi::{config0_2_0_draft, config0_2_0_draft_2024_09_27, config0_2_0_rc_1};
use wasip2::cli::{environment, stdout};
use wasip2::clocks::monotonic_clock;
use wasip2::filesystem::preopens;
use wasip2::filesystem::types::{Descriptor, DescriptorFlags, OpenFlags, PathFlags};
use wasip2::http::outgoing_handler;
use wasip2::http::types::{Fields, OutgoingRequest, Scheme};

wit_bindgen::generate!({
    path: ["../../../wit/kv", "wit"],
    world: "ferrokv:prober/prober",
    generate_all,
});

type Outcome<T> = Result<T, Box<dyn Error>>;

struct Prober;
wasip2::cli::command::export!(Prober);

impl wasip2::exports::cli::run::Guest for Prober {
    fn run() -> Result<(), ()> {
        let mut words = Words(environment::get_arguments().into_iter());
        words.0.next();
        while let Some(action) = words.0.next() {
            if action == "fail" {
                return Err(());
            }
            act(&action, &mut words).map_err(|error| say(&format!("{action}: {error}")))?;
        }
        Ok(())
    }
}

/// The arguments that are left.
struct Words(std::vec::IntoIter<String>);

impl Words {
    fn text(&mut self) -> Outcome<String> {
        Ok(self.0.next().ok_or("an argument is missing")?)
    }

    fn number(&mut self) -> Outcome<usize> {
        Ok(self.text()?.parse()?)
    }

    /// The level of that name, as each of the two logging interfaces has it.
    fn level(&mut self) -> Outcome<(Level, unversioned::Level)> {
        Ok(match self.text()?.as_str() {
            "trace" => (Level::Trace, unversioned::Level::Trace),
            "debug" => (Level::Debug, unversioned::Level::Debug),
            "info" => (Level::Info, unversioned::Level::Info),
            "warn" => (Level::Warn, unversioned::Level::Warn),
            "error" => (Level::Error, unversioned::Level::Error),
            "critical" => (Level::Critical, unversioned::Level::Critical),
            _ => return Err("no such level".into()),
        })
    }
}

fn act(action: &str, words: &mut Words) -> Outcome<()> {
    match action {
        "log" => logging::log(words.level()?.0, &words.text()?, &words.text()?),
        "log-unversioned" => unversioned::log(words.level()?.1, &words.text()?, &words.text()?),
        "flood" => {
            let count = words.number()?;
            let message = "x".repeat(words.number()?);
            for _ in 0..count {
                logging::log(Level::Warn, "flood", &message);
            }
        }
        "log-variable" => logging::log(Level::Warn, "variable", &variables::get(&words.text()?)?),
        "variable" => variable(&words.text()?),
        "variables" => match config0_2_0_rc_1::store::get_all() {
            Ok(pairs) => say_pairs(pairs),
            Err(error) => report(Err(error.into())),
        },
        "env" => say_pairs(environment::get_environment()),
        "dirs" => preopens::get_directories().iter().for_each(|(_, name)| say(name)),
        "read" => report(read(&words.text()?)),
        "write" => report(write(&words.text()?)),
        "fetch" => report(fetch(&words.text()?)),
        "open" => report(open(&words.text()?)),
        "increment" => report(increment(&words.text()?, &words.text()?)),
        "hold" => report(hold(&words.text()?, &words.text()?)),
        "sleep" => monotonic_clock::subscribe_duration(words.number()? as u64 * 1_000_000).block(),
        "spin" => loop {
            std::hint::spin_loop();
        },
        "allocate" => loop {
            std::mem::forget(std::hint::black_box(vec![1_u8; 1 << 20]));
        },
        "print" => say(&words.text()?),
        "trap" => std::process::abort(),
        "blobstore" => {
            let stream = OutgoingValue::new_outgoing_value().outgoing_value_write_body();
            say(if stream.is_ok() { "ok" } else { "error: no stream" });
        }
        _ => return Err("no such action".into()),
    }
    Ok(())
}

fn variable(name: &str) {
    fn show(found: Result<Option<String>, impl Error + 'static>) {
        report(found.map(|value| value.unwrap_or_else(|| "none".into())).map_err(Box::from));
    }
    show(match variables::get(name) {
        Err(variables::Error::Undefined(_)) => Ok(None),
        found => found.map(Some),
    });
    show(config0_2_0_rc_1::store::get(name));
    show(config0_2_0_draft_2024_09_27::store::get(name));
    show(config0_2_0_draft::runtime::get(name));
    show(config0_2_0_draft::store::get(name));
}

/// Opens `path` in the folder with the longest name that it starts with. The rest of the path goes
/// to the host as it is, `..` and all.
fn open_file(path: &str, how: OpenFlags, access: DescriptorFlags) -> Outcome<Descriptor> {
    let folders = preopens::get_directories();
    let inside = folders.iter().filter_map(|(folder, name)| {
        Some((folder, path.strip_prefix(name.trim_end_matches('/'))?.strip_prefix('/')?))
    });
    let (folder, rest) = inside.min_by_key(|(_, rest)| rest.len()).ok_or("no such folder")?;
    Ok(folder.open_at(PathFlags::SYMLINK_FOLLOW, rest, how, access).map_err(|code| code.name())?)
}

fn read(path: &str) -> Outcome<String> {
    let file = open_file(path, OpenFlags::empty(), DescriptorFlags::READ)?;
    let mut contents = String::new();
    file.read_via_stream(0).map_err(|code| code.name())?.read_to_string(&mut contents)?;
    Ok(contents.trim_end().to_owned())
}

fn write(path: &str) -> Outcome<String> {
    let file = open_file(path, OpenFlags::CREATE, DescriptorFlags::WRITE)?;
    file.write(b"overwritten", 0).map_err(|code| code.name())?;
    Ok("ok".into())
}

fn fetch(authority: &str) -> Outcome<String> {
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).map_err(|()| "bad scheme")?;
    request.set_authority(Some(authority)).map_err(|()| "bad authority")?;
    request.set_path_with_query(Some("/")).map_err(|()| "bad path")?;
    let pending = outgoing_handler::handle(request, None)?;
    pending.subscribe().block();
    let response = pending.get().and_then(Result::ok).ok_or("no response")??;
    Ok(response.status().to_string())
}

fn open(bucket: &str) -> Outcome<String> {
    kv_store::open(bucket)?;
    Ok("ok".into())
}

fn increment(bucket: &str, key: &str) -> Outcome<String> {
    Ok(kv_store::open(bucket)?.increment(key, 1)?.to_string())
}

/// Leaves a transaction open, with a write in it, for as long as the instance lives.
fn hold(bucket: &str, key: &str) -> Outcome<String> {
    let transaction = kv_store::begin()?;
    transaction.open(bucket)?.set(key, &Value::Text("held".into()))?;
    std::mem::forget(transaction);
    Ok("holding".into())
}

fn report(outcome: Outcome<String>) {
    say(&outcome.unwrap_or_else(|error| format!("error: {error}")));
}

fn say_pairs(mut pairs: Vec<(String, String)>) {
    pairs.sort();
    for (name, value) in pairs {
        say(&format!("{name}={value}"));
    }
}

fn say(line: &str) {
    let mut out = stdout::get_stdout();
    // With the output closed, there is nobody left to tell.
    drop(out.write_all(format!("{line}\n").as_bytes()).and_then(|()| Write::flush(&mut out)));
}
