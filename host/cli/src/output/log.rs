//! Where the lines of the log go, and which are shown.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// The lines that wait for a reader who has stalled. Further ones are lost.
const BACKLOG: usize = 2048;
/// How long the end of the process waits for those.
const LAST_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LogStyle {
    /// Only warnings, each written at once.
    Command,
    /// What it does, too. It runs unwatched, so it never waits for whoever reads its log.
    #[cfg(feature = "serve")]
    Service,
}

/// Dropping it waits a moment for the lines that have not been written.
pub struct Log(Option<Arc<Queue>>);

impl Log {
    /// `chosen` is the level that a flag gave.
    pub fn start(style: LogStyle, chosen: Option<LevelFilter>) -> Self {
        let is_command = style == LogStyle::Command;
        let others = chosen.unwrap_or(LevelFilter::WARN);
        let news = chosen.unwrap_or(LevelFilter::INFO);
        let levels = Targets::new()
            .with_default(others)
            .with_target("ferrokv", if is_command { others } else { news })
            .with_target("plugin", news)
            // What it logs, a plugin can set off at any rate and fill with its secrets.
            .with_target("wasmtime_wasi", others.min(LevelFilter::ERROR));
        let queue = if is_command { None } else { Queue::start().ok() };
        let writer =
            queue.clone().map_or_else(|| BoxMakeWriter::new(io::stderr), BoxMakeWriter::new);
        // It would report a failed write on standard error too, and panic when that fails.
        let lines = tracing_subscriber::fmt::layer().log_internal_errors(false);
        tracing_subscriber::registry().with(levels).with(lines.with_writer(writer)).init();
        Self(queue)
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, is_done) = mpsc::channel();
        if self.0.as_ref().is_some_and(|queue| queue.0.try_send(Item::End(done)).is_ok()) {
            _ = is_done.recv_timeout(LAST_WAIT);
        }
    }
}

/// The way to a thread that writes to standard error.
struct Queue(SyncSender<Item>);

enum Item {
    Line(Vec<u8>),
    /// The thread ends, and with it this.
    End(mpsc::Sender<()>),
}

impl Queue {
    fn start() -> io::Result<Arc<Self>> {
        let (sender, items) = mpsc::sync_channel(BACKLOG);
        thread::Builder::new().name("log".into()).spawn(move || write_out(&items))?;
        Ok(Arc::new(Self(sender)))
    }
}

fn write_out(items: &Receiver<Item>) {
    for item in items {
        match item {
            Item::Line(line) => drop(io::stderr().write_all(&line)),
            Item::End(done) => return drop(done),
        }
    }
}

/// Each line comes in one write.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        drop(self.0.try_send(Item::Line(line.into())));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
