//! The example plugins, in four languages, under the `ferrokv` command.

mod languages;
mod link_shortener;
mod sensor_log;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use ferrokv::Store;
use ferrokv_tests::built;
use tempfile::TempDir;

/// A data directory on which plugins run, one process after another.
struct Device(TempDir);

impl Device {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn data(&self) -> PathBuf {
        self.0.path().join("data")
    }

    fn store(&self) -> Store {
        Store::open(self.data()).unwrap()
    }

    fn ferrokv(&self) -> Command {
        let mut ferrokv = built::ferrokv();
        ferrokv.arg("--data-dir").arg(self.data());
        ferrokv
    }

    fn run(&self, plugin: &Path, grants: &[&str], arguments: &[&str]) -> Command {
        let mut run = self.ferrokv();
        run.arg("run").arg(plugin).args(grants.iter().flat_map(|grant| ["--grant", grant]));
        run.arg("--").args(arguments);
        run
    }

    fn input(&self, contents: impl AsRef<[u8]>) -> File {
        let path = self.0.path().join("input");
        fs::write(&path, contents).unwrap();
        File::open(path).unwrap()
    }
}

/// The standard output of a plugin that succeeds, or the standard error of one that fails itself.
fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    match output.status.code() {
        Some(0) => Ok(out),
        Some(1) => Err(errors),
        _ => panic!("{command:?} ended with {}: {errors}", output.status),
    }
}
