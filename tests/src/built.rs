//! Where the things that `cargo xtask test` builds are found.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The root of the checkout.
pub fn checkout() -> &'static Path {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    tests.parent().unwrap_or(tests)
}

/// A file under cargo's target folder, which must be there.
pub fn artifact(relative: &str) -> PathBuf {
    let test = std::env::current_exe().unwrap_or_default();
    let path = test.ancestors().nth(3).unwrap_or(&test).join(relative);
    assert!(path.exists(), "{} is missing; `cargo xtask test` builds it", path.display());
    path
}

/// A freshly built plugin.
pub fn component(name: &str) -> PathBuf {
    artifact(&format!("components/{name}.wasm"))
}

/// The words that start `program`, which is built for the same processor as the tests.
pub fn words_to_start(program: PathBuf) -> impl Iterator<Item = OsString> {
    std::env::var_os("FERROKV_TEST_EMULATOR").into_iter().chain([program.into()])
}

/// The same as a command.
pub fn command(program: PathBuf) -> Command {
    let mut words = words_to_start(program);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command
}

/// The `ferrokv` command, with none of the variables that would set it up.
pub fn ferrokv() -> Command {
    let mut command = command(artifact("release/ferrokv"));
    for variable in ["FERROKV_CONFIG", "FERROKV_DATA_DIR", "FERROKV_PASSWORD"] {
        command.env_remove(variable);
    }
    // No test may reach a real bucket.
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"AWS_") {
            command.env_remove(name);
        }
    }
    command
}
