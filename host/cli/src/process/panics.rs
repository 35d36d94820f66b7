//! Turns a panic for want of a thread, a descriptor or memory into an error like any other.
//!
//! tokio, wasmtime and the standard library all have places where they panic for that.

use std::any::Any;
use std::{io, panic, thread};

use anyhow::anyhow;
use ferrokv::runner::Instance;
use rustix::io::Errno;

use super::failure;

const SHORTAGES: [(Errno, &str); 4] = [
    (Errno::AGAIN, "start a thread"),
    (Errno::NOMEM, "get memory"),
    (Errno::MFILE, "open a descriptor"),
    (Errno::NFILE, "open a descriptor"),
];

/// From now on such a panic ends the process, but on a plugin's thread: there the runner makes an
/// error of it, so that the store can still be closed. Any other panic is a bug, and is reported as
/// before.
pub fn explain_shortages() {
    let report_bug = panic::take_hook();
    panic::set_hook(Box::new(move |panic| match shortage(panic.payload()) {
        None => report_bug(panic),
        Some(_) if thread::current().name() == Some(Instance::THREAD_NAME) => {}
        Some(error) => failure::exit(&error),
    }));
}

fn shortage(payload: &(dyn Any + Send)) -> Option<anyhow::Error> {
    let text = payload.downcast_ref::<String>()?;
    let tells_of = |errno: Errno| {
        let error = io::Error::from(errno);
        // `unwrap` and `expect` give the second form.
        text.contains(&error.to_string()) || text.contains(&format!("{error:?}"))
    };
    let (errno, attempt) = SHORTAGES.into_iter().find(|&(errno, _)| tells_of(errno))?;
    Some(anyhow!("cannot {attempt}: {errno}"))
}
