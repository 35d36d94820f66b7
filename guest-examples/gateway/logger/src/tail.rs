//! Reads the lines of a file as they are added, as `tail -F` does.

use wasip2::filesystem::preopens;
use wasip2::filesystem::types::{Descriptor, DescriptorFlags, ErrorCode, OpenFlags, PathFlags};

/// The most that is read at once, which holds fewer than a thousand readings.
const CHUNK: u64 = 16 << 10;
/// The most that is kept of one line, so that a file with no newlines cannot fill the memory.
const LONGEST_LINE: usize = 1 << 10;

pub struct Line {
    /// Counts from 1.
    pub number: u64,
    pub text: String,
    /// A last line with no newline is not. It comes again, with what has been added to it.
    pub is_whole: bool,
}

pub struct Tail {
    folder: Descriptor,
    name: String,
    position: Position,
}

#[derive(Default)]
struct Position {
    /// The file's first bytes. If they change, another file has taken its name.
    head: Vec<u8>,
    size: u64,
    offset: u64,
    lines: u64,
    /// The start of a line whose newline is yet to come.
    unfinished: Vec<u8>,
}

impl Position {
    fn line_so_far(&self) -> Line {
        let text = String::from_utf8_lossy(&self.unfinished).into_owned();
        Line { number: self.lines + 1, text, is_whole: false }
    }
}

impl Tail {
    /// `path` lies in one of the folders that the plugin was given.
    pub fn new(path: &str) -> Result<Self, String> {
        for (folder, prefix) in preopens::get_directories() {
            let rest = path.strip_prefix(prefix.trim_end_matches('/'));
            if let Some(name) = rest.and_then(|rest| rest.strip_prefix('/')) {
                return Ok(Self { folder, name: name.into(), position: Position::default() });
            }
        }
        Err(format!("{path} is in none of the folders of `dirs`"))
    }

    /// The next lines, or `None` at the end of the file.
    pub fn read(&mut self) -> Result<Option<Vec<Line>>, String> {
        let chunk = self.read_chunk();
        let chunk = chunk.map_err(|code| format!("cannot read {}: {}", self.name, code.name()))?;
        if chunk.is_empty() {
            return Ok(None);
        }
        let position = &mut self.position;
        let mut lines = Vec::new();
        for byte in chunk {
            if byte == b'\n' {
                lines.push(Line { is_whole: true, ..position.line_so_far() });
                position.lines += 1;
                position.unfinished.clear();
            } else if position.unfinished.len() < LONGEST_LINE {
                position.unfinished.push(byte);
            }
        }
        if position.offset >= position.size {
            lines.push(position.line_so_far());
        }
        Ok(Some(lines))
    }

    /// Opens the file anew each time, since it may have been rotated.
    fn read_chunk(&mut self) -> Result<Vec<u8>, ErrorCode> {
        let (follow, access) = (PathFlags::SYMLINK_FOLLOW, DescriptorFlags::READ);
        let file = self.folder.open_at(follow, &self.name, OpenFlags::empty(), access)?;
        let (head, _) = file.read(LONGEST_LINE as u64, 0)?;
        let size = file.stat()?.size;
        if !head.starts_with(&self.position.head) || size < self.position.offset {
            self.position = Position::default();
        }
        self.position.head = head;
        self.position.size = size;
        let (chunk, _) = file.read(CHUNK, self.position.offset)?;
        self.position.offset += chunk.len() as u64;
        Ok(chunk)
    }
}
