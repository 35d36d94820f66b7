//! The `ferrokv` command of one kind of processor, and how to run it here.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::board::{AddressSpace, Board};
use crate::checkout;

pub struct Machine<'a> {
    program: PathBuf,
    /// The folder of its compiled code.
    code: PathBuf,
    emulated: Option<&'a Board>,
}

impl<'a> Machine<'a> {
    pub fn here(program: PathBuf) -> Self {
        Self { program, code: checkout::target("compile-cache"), emulated: None }
    }

    /// `folder` holds what was in the archive for `board`.
    pub fn emulated(board: &'a Board, folder: &Path) -> Self {
        Self { program: folder.join("ferrokv"), code: folder.join("code"), emulated: Some(board) }
    }

    pub fn name(&self) -> &'static str {
        self.emulated.map_or(std::env::consts::ARCH, |board| board.triple)
    }

    /// The command, with none of the user's own settings, in `folder`.
    pub fn ferrokv_in(&self, folder: &Path, address_space: AddressSpace) -> Command {
        let mut command = match self.emulated {
            Some(board) => {
                let mut emulator = Command::new(board.emulator);
                board.set_up_emulator(emulator.arg(&self.program), address_space);
                emulator
            }
            None => Command::new(&self.program),
        };
        for variable in ["FERROKV_CONFIG", "FERROKV_DATA_DIR", "FERROKV_PASSWORD"] {
            command.env_remove(variable);
        }
        command.current_dir(folder).env("FERROKV_CACHE_DIR", &self.code);
        command
    }
}
