//! Builds and tests for other processors, and compiles for other systems.

mod archive;
mod board;
mod exchange;
mod machine;
mod suite;
mod system;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use crate::native;
use board::Board;
use machine::Machine;
use system::System;

#[derive(clap::Args)]
pub struct Cross {
    /// [default: all]
    targets: Vec<Target>,
    /// Makes the archives for ARM, and runs and checks nothing
    #[arg(long)]
    archives_only: bool,
    /// Under qemu, runs the tests whose names start like this
    #[arg(long, value_name = "PREFIX", value_delimiter = ',', default_values = suite::TESTS)]
    tests: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Target {
    /// Linux on 64-bit ARM
    Aarch64,
    /// Linux on 32-bit ARM, with the interpreter
    Armv7,
    /// macOS on Apple's processors: the libraries are only compiled
    Macos,
    /// Android on 64-bit ARM: the libraries are only compiled
    Android,
}

const BOARDS: [(Target, Board); 2] =
    [(Target::Aarch64, Board::AARCH64), (Target::Armv7, Board::ARMV7)];
const SYSTEMS: [(Target, System); 2] =
    [(Target::Macos, System::MACOS), (Target::Android, System::ANDROID)];

impl Cross {
    pub fn run(&self) -> Result<()> {
        let boards = self.chosen(BOARDS);
        if !boards.is_empty() {
            let archives = archive::make(&boards)?;
            archives.iter().for_each(|archive| println!("{}", archive.display()));
            if !self.archives_only {
                try_archives(&boards, &archives)?;
                suite::run(&boards, &self.tests)?;
            }
        }
        if !self.archives_only {
            self.chosen(SYSTEMS).iter().try_for_each(System::check)?;
        }
        Ok(())
    }

    fn chosen<T>(&self, all: [(Target, T); 2]) -> Vec<T> {
        let is_chosen = |target: &Target| self.targets.is_empty() || self.targets.contains(target);
        all.into_iter().filter(|(target, _)| is_chosen(target)).map(|(_, it)| it).collect()
    }
}

fn try_archives(boards: &[Board], archives: &[PathBuf]) -> Result<()> {
    let mut machines = vec![Machine::here(native::program_path("ferrokv"))];
    for (board, archive) in boards.iter().zip(archives) {
        board.install_emulator()?;
        machines.push(archive::try_out(board, archive)?);
    }
    exchange::run(&machines)
}
