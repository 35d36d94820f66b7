//! `ferrokv new`: the templates of a first plugin, and the commands that build and run it.
//!
//! The folder's name is the user's text. It goes into no file, and only into the printed `cd`.

mod project;
mod steps;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use super::embedded::{self, File, WIT};
use crate::output;
use project::Language;

/// Starts a plugin: writes a small project, and prints the commands that build and run it
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  ferrokv new python visits")]
pub struct New {
    /// The plugin's language
    language: Language,
    /// The project's folder, which must be missing or empty
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl New {
    pub fn run(self) -> Result<ExitCode> {
        let go_there = steps::go_to(&self.folder)?;
        check_is_empty(&self.folder)?;

        let project = self.language.project();
        let readme = steps::readme(&project);
        embedded::write(&self.folder, project.files)?;
        embedded::write(&self.folder, &[File { path: "README.md", contents: readme.as_bytes() }])?;
        embedded::write(&self.folder.join(project.wit), &WIT)?;

        let (language, folder) = (project.language, self.folder.display());
        output::say(format!("Wrote a plugin in {language} into {folder}."))?;
        output::say(format!("\n{go_there}{}", steps::listing(&project)))?;
        Ok(ExitCode::SUCCESS)
    }
}

fn check_is_empty(folder: &Path) -> Result<()> {
    let mut entries = match folder.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        found => {
            found.with_context(|| format!("cannot start a project in {}", folder.display()))?
        }
    };
    ensure!(
        entries.next().is_none(),
        "{} is not empty\n  Nothing was written. Name a new folder, or let `ferrokv wit DIR` add \
         the WIT to a project that you have.",
        folder.display()
    );
    Ok(())
}
