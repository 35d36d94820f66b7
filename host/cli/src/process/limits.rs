//! Names the limits of the process that an error may come from.

use rustix::process::{Resource, getrlimit};

use crate::output;

/// A limit that an error may come from.
struct Limit {
    resource: Resource,
    /// What the system says when it is reached, in lower case.
    symptoms: &'static [&'static str],
    show: fn(u64) -> String,
}

const NO_MEMORY: &str = "cannot allocate memory";
/// A thread needs memory for its stack too, so this has several causes.
const NO_THREAD: &str = "resource temporarily unavailable";
const MEMORY_SYMPTOMS: &[&str] =
    &[NO_MEMORY, NO_THREAD, "out of memory", "failed to allocate", "engine was restarted"];

const LIMITS: [Limit; 5] = [
    Limit {
        resource: Resource::As,
        symptoms: MEMORY_SYMPTOMS,
        show: |bytes| format!("{} of address space (`ulimit -v`)", output::size(bytes)),
    },
    Limit {
        resource: Resource::Data,
        symptoms: MEMORY_SYMPTOMS,
        show: |bytes| format!("{} of data (`ulimit -d`)", output::size(bytes)),
    },
    Limit {
        resource: Resource::Nproc,
        symptoms: &[NO_THREAD],
        show: |threads| format!("{} for its user (`ulimit -u`)", output::count(threads, "thread")),
    },
    Limit {
        resource: Resource::Nofile,
        symptoms: &["too many open files", "too many files are open"],
        show: |files| format!("{} (`ulimit -n`)", output::count(files, "open file")),
    },
    Limit {
        resource: Resource::Fsize,
        symptoms: &["too large", "limit on file size"],
        show: |bytes| format!("files of {} (`ulimit -f`)", output::size(bytes)),
    },
];

/// Names the limits that may be behind `message`. It goes by the text, since that is all that
/// comes through the engine, the operator socket or a panic.
pub(super) fn advice(message: &str) -> Option<String> {
    let in_force = |limit: &Limit| getrlimit(limit.resource).current.map(limit.show);
    let message = message.to_lowercase();
    let is_suspect =
        |limit: &&Limit| limit.symptoms.iter().any(|symptom| message.contains(symptom));
    let limits: Vec<_> = LIMITS.iter().filter(is_suspect).filter_map(in_force).collect();
    (!limits.is_empty()).then(|| format!("This process is limited to {}.", limits.join(", and ")))
}
