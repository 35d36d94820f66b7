//! Progress bars, on standard error and only if that is a terminal.

use ferrokv::Progress;
use ferrokv_transfer::{Counter, Stage};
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

/// Shows a stage of an import or an export.
pub fn show_stage(stage: Stage) -> Counter {
    let share_of = |label, length| {
        let bar = share(label);
        bar.set_length(length);
        bar
    };
    let bar = match stage {
        Stage::Checking => keys("Checking"),
        Stage::LookingForDuplicates { keys } => share_of("Looking for duplicates", keys),
        Stage::Importing { keys } => share_of("Importing", keys),
        Stage::Exporting => keys("Exporting"),
    };
    Box::new(move || bar.inc(1))
}

pub fn hide_stage(_: Stage) -> Counter {
    Box::new(|| ())
}
