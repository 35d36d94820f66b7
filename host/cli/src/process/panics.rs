//! Turns a panic for want of a thread, a descriptor or memory into an error like any other.
//!
//! tokio, wasmtime and the standard library all have places where they panic for that.

use std::any::Any;
use std::cell::Cell;
use std::io;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Result, anyhow};
use rustix::io::Errno;

use super::failure;

const SHORTAGES: [(Errno, &str); 4] = [
    (Errno::AGAIN, "start a thread"),
    (Errno::NOMEM, "get memory"),
    (Errno::MFILE, "open a descriptor"),
    (Errno::NFILE, "open a descriptor"),
];

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// From now on such a panic is silent in [`catch_shortage`], and elsewhere ends the process.
/// Any other is a bug, and is reported as before.
pub fn explain_shortages() {
    let report_bug = panic::take_hook();
    panic::set_hook(Box::new(move |panic| match shortage(panic.payload()) {
        None => report_bug(panic),
        Some(_) if IS_CATCHING.get() => {}
        Some(error) => failure::exit(&error),
    }));
}

/// Gives such a panic in `work` as an error, so that the store can still be closed.
pub fn catch_shortage<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    IS_CATCHING.set(true);
    let caught = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(false);
    caught.unwrap_or_else(|panic| {
        Err(shortage(&*panic).unwrap_or_else(|| panic::resume_unwind(panic)))
    })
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
