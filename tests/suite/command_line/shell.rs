//! A scratch folder to run commands in.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use ferrokv_tests::built;
use tempfile::TempDir;

pub struct Shell {
    folder: TempDir,
}

impl Shell {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// Where commands keep their store unless told otherwise.
    pub fn data(&self) -> PathBuf {
        self.path("ferrokv-data")
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// `ferrokv` with the words of `line`. Leading `NAME=VALUE` words are variables, and `@NAME`
    /// is the built plugin of that name.
    pub fn command(&self, line: &str) -> Command {
        let mut command = built::ferrokv();
        let mut words = line.split_whitespace().peekable();
        while let Some((name, value)) = words.peek().and_then(|word| word.split_once('=')) {
            command.env(name, value);
            words.next();
        }
        let path =
            |word: &str| word.strip_prefix('@').map_or_else(|| word.into(), built::component);
        command.args(words.map(path)).current_dir(&self.folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(line).spawn().unwrap();
        // A command that refuses its arguments reads nothing.
        drop(child.stdin.take().unwrap().write_all(input.as_ref()));
        Ran(child.wait_with_output().unwrap())
    }

    pub fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    /// What a command prints, which must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).ok()
    }

    /// Starts `line`, a `run` of the idler, and returns once that has the store open.
    pub fn host(&self, line: &str) -> Host {
        let mut child =
            self.command(&format!("{line} -- read")).stderr(Stdio::inherit()).spawn().unwrap();
        let mut said = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut said).unwrap();
        let host = Host(child);
        assert_eq!(said, "reading\n");
        host
    }
}

/// A command that has ended.
pub struct Ran(pub Output);

impl Ran {
    pub fn errors(&self) -> String {
        String::from_utf8_lossy(&self.0.stderr).into_owned()
    }

    #[track_caller]
    pub fn exits(&self, status: i32) -> String {
        assert_eq!(self.0.status.code(), Some(status), "{}", self.errors());
        String::from_utf8_lossy(&self.0.stdout).into_owned()
    }

    #[track_caller]
    pub fn ok(&self) -> String {
        self.exits(0)
    }

    /// It must have failed with one message, which holds `cause`.
    #[track_caller]
    pub fn refused(&self, cause: &str) {
        assert_eq!(self.exits(2), "");
        let errors = self.errors();
        assert!(errors.starts_with("error: ") && errors.contains(cause), "{errors}");
        assert!(!errors.contains("\nerror: "), "{errors}");
    }
}

/// A running host, which is killed if it is dropped.
pub struct Host(pub Child);

impl Host {
    /// Lets its plugin end.
    pub fn finish(mut self) {
        drop(self.0.stdin.take());
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

/// Every regular file under `folder` with its contents, by path.
pub fn files(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut found = Vec::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(files(&path));
        } else if path.is_file() {
            found.push((path.clone(), std::fs::read(path).unwrap()));
        }
    }
    found.sort();
    found
}

/// JSON Lines with `count` keys in the bucket `many`, in order, as `export` prints them.
pub fn many_lines(count: usize) -> String {
    let line = |n| {
        format!(
            "{{\"bucket\":\"many\",\"key\":\"key-{n:06}\",\"type\":\"text\",\"value\":\"value {n:040}\"}}\n"
        )
    };
    (0..count).map(line).collect()
}
