//! Progress bars, on standard error and only if that is a terminal.

use ferrokv::Progress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar that counts in the unit that `counter` shows, and is wiped when it is dropped.
fn bar(label: &'static str, counter: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{msg}} {counter}"));
    ProgressBar::no_length()
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(label)
        .with_finish(ProgressFinish::AndClear)
}

/// A bar for work whose length is known.
pub fn share(label: &'static str) -> ProgressBar {
    bar(label, "{wide_bar} {percent:>3}% {eta:>4}")
}

/// A counter for keys whose number is not known.
pub fn keys(label: &'static str) -> ProgressBar {
    bar(label, "{human_pos} keys")
}

/// A bar that follows the library's reports.
pub fn follow(label: &'static str) -> impl FnMut(Progress) {
    let bar = share(label);
    move |reached| {
        bar.set_length(reached.total);
        bar.set_position(reached.done);
    }
}
