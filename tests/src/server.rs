//! `ferrokv serve` or `ferrokv up` on loopback, and just enough of an HTTP client for it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::built;
use crate::syncs::PATIENCE;

/// A running server, which is killed when dropped.
pub struct Server {
    child: Child,
    log: NamedTempFile,
    /// Where it listens.
    pub address: SocketAddr,
}

impl Server {
    /// Serves the plugin `name` with the bucket `default`, on a free port.
    pub fn start(directory: &Path, name: &str, flags: &[&str]) -> Self {
        Self::start_by(built::ferrokv(), directory, &built::component(name), flags)
    }

    /// The same for the file `plugin`, where `serve` starts `ferrokv` and has yet to get its arguments.
    pub fn start_by(mut serve: Command, directory: &Path, plugin: &Path, flags: &[&str]) -> Self {
        serve.arg("serve").arg(plugin).arg("--data-dir").arg(directory);
        serve.args(["--grant", "default", "--addr", "127.0.0.1:0"]).args(flags);
        Self::listening(serve)
    }

    /// Starts a whole `command`, and returns once that says where it listens.
    pub fn listening(command: Command) -> Self {
        let mut server = Self::spawn(command);
        server.await_address();
        server
    }

    /// Starts a whole `command`, which may never listen.
    pub fn spawn(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let child = command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        Self { child, log, address: ([127, 0, 0, 1], 0).into() }
    }

    /// Waits until it says where it listens.
    pub fn await_address(&mut self) {
        let mut line = String::new();
        BufReader::new(self.child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        match line.trim().strip_prefix("listening on http://") {
            Some(address) => self.address = address.parse().unwrap(),
            None => panic!("the server did not start: {:?}", self.wait()),
        }
    }

    /// What it has logged so far.
    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// Waits until it has logged `text` so many times.
    #[track_caller]
    pub fn await_log(&self, text: &str, times: usize) {
        let started = Instant::now();
        while self.log().matches(text).count() < times {
            assert!(started.elapsed() < PATIENCE, "{text:?} never came:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Stops it with SIGTERM, which must go well, and returns its log.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.signal(Signal::TERM);
        let (status, log) = self.wait();
        assert!(status.success(), "{status}: {log}");
        log
    }

    /// Opens a connection.
    pub fn connect(&self) -> Client {
        Client::connect(self.address)
    }

    /// Makes one request on a connection of its own.
    pub fn get(&self, target: &str) -> (u16, String) {
        self.connect().get(target).unwrap()
    }

    /// The number of its process.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to end, and returns its status and its log.
    pub fn wait(&mut self) -> (ExitStatus, String) {
        let status = self.child.wait().unwrap();
        (status, self.log())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

/// A connection that is kept alive.
pub struct Client(BufReader<TcpStream>);

impl Client {
    /// Opens a connection.
    pub fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Makes a request, and returns the status and body of its response.
    pub fn get(&mut self, target: &str) -> io::Result<(u16, String)> {
        self.send(&format!("GET {target} HTTP/1.1\r\nhost: test\r\n\r\n"))?;
        self.response()
    }

    /// Sends any text.
    pub fn send(&mut self, text: &str) -> io::Result<()> {
        self.0.get_mut().write_all(text.as_bytes())
    }

    /// Waits until a response has begun, and reads none of it.
    pub fn await_head(&mut self) {
        self.0.fill_buf().unwrap();
    }

    /// Reads a response. One that breaks off is an error.
    pub fn response(&mut self) -> io::Result<(u16, String)> {
        let status = self.line()?.split(' ').nth(1).unwrap().parse().unwrap();
        let mut length = None;
        while let Some((name, value)) = self.line()?.split_once(": ") {
            if name == "content-length" {
                length = value.parse().ok();
            }
        }
        if let Some(length) = length.or((status == 100).then_some(0)) {
            return Ok((status, self.text(length)?));
        }
        let mut body = String::new();
        loop {
            let length = usize::from_str_radix(&self.line()?, 16).unwrap();
            body += &self.text(length)?;
            self.line()?;
            if length == 0 {
                return Ok((status, body));
            }
        }
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        Ok(line.strip_suffix("\r\n").ok_or(io::ErrorKind::UnexpectedEof)?.to_owned())
    }

    fn text(&mut self, length: usize) -> io::Result<String> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes)?;
        Ok(String::from_utf8(bytes).unwrap())
    }
}
