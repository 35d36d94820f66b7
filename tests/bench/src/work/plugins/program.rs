//! A process of the `ferrokv` command, and the lines that it prints.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rustix::process::{Pid, Signal, kill_process};

use crate::process::Usage;

const PATIENCE: Duration = Duration::from_secs(120);
/// How many of the last lines an error shows.
const LINES_SHOWN: usize = 10;

/// It is killed when dropped: a clean close is not measured, and the store is thrown away.
pub struct Program {
    process: Child,
    /// Standard output and standard error together.
    lines: Receiver<String>,
}

impl Program {
    pub fn start(mut command: Command) -> Result<Self> {
        let (output, input) = std::io::pipe()?;
        let process =
            command.stdin(Stdio::null()).stdout(input.try_clone()?).stderr(input).spawn()?;
        let (sender, lines) = channel();
        // The pipe is always read, so that the program never waits for its log.
        std::thread::spawn(move || {
            let mut lines = BufReader::new(output).lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });
        Ok(Self { process, lines })
    }

    /// Skips to the next line with `text` in it, and returns what follows that.
    pub fn await_line(&self, text: &str) -> Result<String> {
        let deadline = Instant::now() + PATIENCE;
        let mut skipped = VecDeque::new();
        while let Some(left) = deadline.checked_duration_since(Instant::now())
            && let Ok(line) = self.lines.recv_timeout(left)
        {
            if let Some((_, rest)) = line.split_once(text) {
                return Ok(rest.to_owned());
            }
            if skipped.len() == LINES_SHOWN {
                skipped.pop_front();
            }
            skipped.push_back(line);
        }
        bail!("ferrokv never said {text:?}. Its last lines:\n{}", Vec::from(skipped).join("\n"))
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.process), signal)?)
    }

    pub fn usage(&self) -> Result<Usage> {
        Usage::of(self.process.id())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        drop(self.process.kill().and_then(|()| self.process.wait()));
    }
}
