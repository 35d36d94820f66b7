//! A plugin's standard output or error, sent to the log a line at a time.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tracing::Level;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

use super::activity::Activity;

/// The most that a plugin may write in one call.
const LARGEST_WRITE: usize = 64 << 10;

/// Clones write to the same line.
#[derive(Clone)]
pub(super) struct LoggedOutput(Arc<Mutex<Line>>);

struct Line {
    activity: Arc<Activity>,
    level: Level,
    /// The start of a line that has not ended yet. What the log would cut off is not kept.
    start: Vec<u8>,
}

impl LoggedOutput {
    pub(super) fn new(activity: &Arc<Activity>, level: Level) -> Self {
        Self(Arc::new(Mutex::new(Line { activity: activity.clone(), level, start: Vec::new() })))
    }

    fn take(&self, bytes: &[u8]) {
        let mut line = self.0.lock();
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let room = line.activity.log.bytes_needed() - line.start.len();
            line.start.extend(piece.iter().take(room));
            if piece.ends_with(b"\n") {
                line.end();
            }
        }
    }
}

impl Line {
    fn end(&mut self) {
        let text = String::from_utf8_lossy(self.start.trim_ascii_end());
        if !text.is_empty() {
            self.activity.log.plugin_says(self.level, "", &text);
        }
        self.start.clear();
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.end();
    }
}

impl IsTerminal for LoggedOutput {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for LoggedOutput {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

impl OutputStream for LoggedOutput {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.take(&bytes);
        Ok(())
    }

    /// Half a line stays, since it may end in half a secret.
    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(LARGEST_WRITE)
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for LoggedOutput {
    async fn ready(&mut self) {}
}

impl AsyncWrite for LoggedOutput {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let taken = bytes.len().min(LARGEST_WRITE);
        self.take(&bytes[..taken]);
        Poll::Ready(Ok(taken))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
