//! Puts a project's commands into words, for the terminal and for its README.

use std::path::Path;

use anyhow::{Result, bail};

use super::project::Project;
use crate::output;

struct Step {
    purpose: &'static str,
    commands: Vec<String>,
}

fn steps(project: &Project) -> [Step; 3] {
    let owned = |commands: &[&str]| commands.iter().map(|&command| command.to_owned()).collect();
    let run = format!("ferrokv run {} --grant default", project.product);
    [
        Step { purpose: "Install its tools, once", commands: owned(project.install) },
        Step { purpose: "Build it", commands: owned(project.build) },
        Step { purpose: "Run it", commands: vec![run] },
    ]
}

/// Each step follows an empty line.
pub fn listing(project: &Project) -> String {
    let show = |step: Step| format!("\n\n{}:\n  {}", step.purpose, step.commands.join("\n  "));
    steps(project).map(show).concat()
}

pub fn readme(project: &Project) -> String {
    let show =
        |step: Step| format!("\n{}:\n\n```sh\n{}\n```\n", step.purpose, step.commands.join("\n"));
    format!(
        "# A ferrokv plugin in {}\n\nIt counts its runs in the bucket `default`. The files in \
         `{}` document the store's calls.\n{}",
        project.language,
        project.wit,
        steps(project).map(show).concat()
    )
}

/// The step into `folder`, as a POSIX shell reads it.
pub fn go_to(folder: &Path) -> Result<String> {
    let Some(name) = folder.to_str().filter(|name| output::escape(name) == *name) else {
        bail!("a terminal cannot show the name {folder:?} as it is\n  Choose a plainer one.");
    };
    // `cd` takes these for an option, or for a folder that it was in before.
    let prefix = if name.starts_with(['-', '+']) { "./" } else { "" };
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "+-./_".contains(c));
    let word = if is_plain { name.into() } else { format!("'{}'", name.replace('\'', r"'\''")) };
    Ok(format!("Go there:\n  cd {prefix}{word}"))
}
