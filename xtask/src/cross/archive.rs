//! The archive that is copied to a board.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

use super::board::{AddressSpace, Board};
use super::machine::Machine;
use crate::shell::{self, Run};
use crate::{checkout, native};

const EXAMPLE: &str = "guest-examples/sensor-log/sensor-log.wasm";
/// What it holds beside the command and the folder `code`.
const FILES: [&str; 5] = [
    "host/cli/ferrokv.service",
    EXAMPLE,
    "guest-examples/sensor-log/sample.csv",
    "LICENSE-APACHE",
    "LICENSE-MIT",
];

/// Builds the command for each of `boards`, and returns the paths of their archives.
pub fn make(boards: &[Board]) -> Result<Vec<PathBuf>> {
    // One board alone would leave a core idle for minutes.
    let mut build = shell::cargo();
    build.args(["build", "--release", "--locked", "--features=etcd"]);
    for board in boards {
        board.install_compilers()?;
        board.aim(&mut build);
    }
    build.run()?;
    // This machine's own command compiles the engine for them.
    native::build(&[])?;
    boards.iter().map(pack).collect()
}

fn pack(board: &Board) -> Result<PathBuf> {
    let name = name(board);
    let folder = checkout::scratch(Path::new("cross/packed").join(&name))?;
    let program = checkout::target(board.triple).join("release/ferrokv");
    Command::new(board.tool("strip")).arg("-o").arg(folder.join("ferrokv")).arg(program).run()?;
    for file in FILES.map(Path::new) {
        fs::copy(file, folder.join(file.file_name().context("a file has no name")?))?;
    }
    let mut precompile = native::program("ferrokv");
    precompile.args(["precompile", EXAMPLE, "--target", board.triple, "--to"]);
    precompile.arg(folder.join("code")).read()?;

    let archive = checkout::target(format!("cross/{name}.tar.gz"));
    let mut tar = Command::new("tar");
    // A board trusts only code that is root's or its own user's, and that nobody else can write.
    tar.args(["--owner=root:0", "--group=root:0", "--mode=u+rw,go=rX", "--sort=name", "-czf"]);
    tar.arg(&archive).arg("-C").arg(checkout::target("cross/packed")).arg(name).run()?;
    Ok(archive)
}

/// Unpacks `archive`, and runs its example twice, as a user would on the board.
pub fn try_out<'a>(board: &'a Board, archive: &Path) -> Result<Machine<'a>> {
    let place = checkout::scratch(Path::new("cross/unpacked").join(board.triple))?;
    Command::new("tar").current_dir(&place).arg("-xzf").arg(archive).run()?;
    let folder = place.join(name(board));
    let machine = Machine::emulated(board, &folder);

    let shipped_code = times_of_change(&folder.join("code"))?;
    let starts = [
        (AddressSpace::Large, "before: count 0\nstored: 24\n"),
        // On aarch64, this one takes the archive's other kind of code.
        (AddressSpace::Small, "before: count 24,"),
    ];
    for (address_space, wanted) in starts {
        let mut run = machine.ferrokv_in(&folder, address_space);
        run.args(["run", "sensor-log.wasm", "--grant", "readings"]);
        let report = run.stdin(File::open(folder.join("sample.csv"))?).read()?;
        ensure!(report.starts_with(wanted), "on {}, the example reported:\n{report}", board.triple);
    }
    ensure!(
        times_of_change(&folder.join("code"))? == shipped_code,
        "{} compiled code of its own, in place of that in the archive",
        board.triple
    );
    eprintln!("the example runs on {}, with the archive's code", board.triple);
    Ok(machine)
}

fn name(board: &Board) -> String {
    format!("ferrokv-{}-{}", env!("CARGO_PKG_VERSION"), board.triple)
}

fn times_of_change(folder: &Path) -> Result<Vec<SystemTime>> {
    checkout::files(folder)?.iter().map(|file| Ok(file.metadata()?.modified()?)).collect()
}
