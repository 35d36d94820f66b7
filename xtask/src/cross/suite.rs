//! Runs a part of the end-to-end tests, built for a board, under its emulator.

use std::os::unix::fs::symlink;
use std::process::Command;

use anyhow::{Result, ensure};

use super::board::{AddressSpace, Board};
use crate::shell::Run;
use crate::{checkout, components, native};

/// How the names of the tests start.
pub const TESTS: [&str; 3] = ["storage::", "plugins::crashes::", "examples::gateway::"];
/// The plugins that those tests run.
const PLUGINS: [&str; 1] = ["relay"];
/// It measures the memory of its process, which would be the emulator's.
const LEFT_OUT: &str = "storage::sizes::store_far_larger_than_its_memory_works_within_it";

/// Runs the tests whose names start with one of `prefixes`.
pub fn run(boards: &[Board], prefixes: &[String]) -> Result<()> {
    components::build(&PLUGINS.map(String::from))?;
    let mut build = native::cargo("build");
    boards.iter().for_each(|board| board.aim(&mut build));
    build.arg("--test=suite").run()?;
    boards.iter().try_for_each(|board| run_on(board, prefixes))
}

fn run_on(board: &Board, prefixes: &[String]) -> Result<()> {
    // The tests look for the plugins beside the folder of their own profile.
    let plugins = checkout::target(board.triple).join("components");
    if !plugins.is_symlink() {
        symlink("../components", plugins)?;
    }
    let listed = suite(board).arg("--list").read()?;
    let names = listed.lines().filter_map(|line| line.strip_suffix(": test"));
    let mut chosen = Vec::new();
    for prefix in prefixes {
        let before = chosen.len();
        chosen.extend(names.clone().filter(|&name| name.starts_with(prefix) && name != LEFT_OUT));
        ensure!(chosen.len() > before, "no test has a name that starts with `{prefix}`");
    }
    suite(board).arg("--exact").args(chosen).run()
}

/// Further arguments go to the test harness.
fn suite(board: &Board) -> Command {
    let mut test = native::cargo("test");
    board.aim(&mut test);
    board.set_up_emulator(&mut test, AddressSpace::Small);
    test.env("FERROKV_TEST_EMULATOR", board.emulator);
    test.env("FERROKV_CACHE_DIR", checkout::target(board.triple).join("compile-cache"));
    test.args(["--test=suite", "--"]);
    test
}
