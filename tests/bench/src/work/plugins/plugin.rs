//! A plugin with its settings.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use ferrokv_workload::Plan;

use crate::contestants::host::BUCKET;
use crate::process::built;

/// What a part of the plugin `neighbour` says when it has begun, if it does not end by itself.
pub const UNDER_WAY: &str = "under way";

pub struct Plugin {
    pub file: PathBuf,
    pub bucket: &'static str,
    pub arguments: Vec<String>,
    /// Further lines for its table in the settings file.
    settings: String,
}

impl Plugin {
    /// Runs the rows `put`, `load` and `get`.
    pub fn bench(plan: &Plan) -> Result<Self> {
        Ok(Self {
            file: built("components/bench.wasm")?,
            bucket: BUCKET,
            arguments: [plan.keys, plan.puts, plan.reads].map(|size| size.to_string()).into(),
            settings: String::new(),
        })
    }

    /// Plays the part that the words of `part` name.
    pub fn neighbour(part: &str) -> Result<Self> {
        Ok(Self {
            file: built("components/neighbour.wasm")?,
            bucket: "neighbours",
            arguments: part.split_whitespace().map(String::from).collect(),
            settings: String::new(),
        })
    }

    /// Plays the part PART for each request to `/prefix/PART`.
    pub fn handler(prefix: &str) -> Result<Self> {
        Ok(Self::neighbour("")?.with(&format!("route = '/{prefix}/...'")))
    }

    pub fn with(mut self, setting: &str) -> Self {
        self.settings += setting;
        self.settings.push('\n');
        self
    }

    /// Writes it to `file` with `mark` in a custom section. To a host, each mark is other code.
    pub fn copied_to(self, file: &Path, mark: u32) -> Result<Self> {
        // The section's kind and size, and its name after the name's size.
        let head = [0, 9, 4, b'm', b'a', b'r', b'k'];
        fs::write(file, [&fs::read(&self.file)?[..], &head, &mark.to_le_bytes()].concat())?;
        Ok(Self { file: file.to_owned(), ..self })
    }

    /// Its part of a settings file.
    pub fn table(&self, name: &str) -> String {
        let Self { file, bucket, arguments, settings } = self;
        format!(
            "[plugins.{name}]\nfile = {file:?}\ngrants = [{bucket:?}]\nargs = {arguments:?}\n{settings}"
        )
    }
}
