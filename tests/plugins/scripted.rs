//! Lets a test hand its crate's `command` a list of words, by a call or as the plugin's arguments.

use std::io::Write;

use wasip2::cli::{environment, stderr, stdout};

wit_bindgen::generate!({
    inline: "
        package ferrokv:tests;

        world scripted {
            export call: func(words: list<string>) -> result<list<string>, string>;
        }
    ",
});

pub type Reply = Result<Vec<String>, Failure>;

/// What went wrong, as its `Debug` form.
pub struct Failure(String);

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(format!("{error:?}"))
    }
}

#[allow(dead_code, reason = "not every plugin shows values")]
pub fn shown(value: Option<Vec<u8>>) -> String {
    value.map_or_else(|| "absent".into(), |bytes| bytes.escape_ascii().to_string())
}

struct Plugin;
export!(Plugin);
wasip2::cli::command::export!(Plugin);

impl Guest for Plugin {
    fn call(words: Vec<String>) -> Result<Vec<String>, String> {
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        crate::command(&words).map_err(|Failure(cause)| cause)
    }
}

impl wasip2::exports::cli::run::Guest for Plugin {
    fn run() -> Result<(), ()> {
        let reply = Self::call(environment::get_arguments().split_off(1));
        let (mut stream, line) = match &reply {
            Ok(words) => (stdout::get_stdout(), &words.join(" ")),
            Err(cause) => (stderr::get_stderr(), cause),
        };
        writeln!(stream, "{line}").and_then(|()| Write::flush(&mut stream)).map_err(drop)?;
        reply.map(drop).map_err(drop)
    }
}
