//! Builds, tests and measures ferrokv.

mod browser;
mod c_bindings;
mod checkout;
mod components;
mod cross;
mod dependencies;
mod etcd;
mod fingerprint;
mod first_plugin;
mod floors;
mod header;
mod install;
mod lint;
mod native;
mod package;
mod peers;
mod prebuilt;
mod s3;
mod shared_build;
mod shell;
mod simulate;
mod test;
mod test_engine;

use anyhow::Result;
use clap::Parser;

use crate::shell::Run;

/// Builds, tests and measures ferrokv. Each task installs the tools that it needs.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Builds everything and runs every test
    Test {
        /// For `cargo test`, such as a part of a test's name
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Builds the native code of the tests, which is what takes `test` longest
    Build,
    /// Runs the native tests of the engine, less the slowest, and builds no wasmtime or component
    TestEngine {
        /// Runs the tests that have this in their names, even the slowest
        filter: Option<String>,
    },
    /// Runs the tests of continuous backup on SeaweedFS, which it gets with micromamba
    TestSeaweedfs,
    /// Cuts the power of a simulated disk, many times over, and checks that nothing is lost
    Simulate(simulate::Simulate),
    /// Opens the gateway example's page in Chromium, checks it, and writes docs/gateway.png
    Browser,
    /// Runs the formatters' checks, clippy, rustdoc, ruff, mypy and ESLint
    Lint,
    /// Makes archives for ARM boards and tests them under qemu, and compiles for macOS and Android
    Cross(cross::Cross),
    /// Checks that `cargo run --release` and the tests share one build of their dependencies
    SharedBuild,
    /// Checks the licences of dependencies, and finds those that are there twice or unused
    Dependencies,
    /// Checks that folders use only lower floors, and that no files form a cycle
    Floors,
    /// Builds the engine and the plugins into target/components
    Components {
        /// With no name, builds all and refreshes the committed prebuilts
        names: Vec<String>,
        /// Also refreshes the committed prebuilts of those named
        #[arg(long)]
        prebuilt: bool,
    },
    /// Writes the header of the C library
    Header,
    /// Writes the bindings of the WIT that a plugin in C starts with
    CBindings,
    /// Runs the benchmark
    #[command(disable_help_flag = true)]
    Bench {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Installs the last commit from git and from its packaged crates, and tries what comes out
    Package,
}

fn main() -> Result<()> {
    std::env::set_current_dir(checkout::root())?;
    match Task::parse() {
        Task::Test { arguments } => test::run(&arguments),
        Task::TestEngine { filter } => test_engine::run(filter.as_deref()),
        Task::Build => test::build_native(),
        Task::TestSeaweedfs => test::run_on_seaweedfs(),
        Task::Simulate(simulate) => simulate.run(),
        Task::Browser => browser::run(),
        Task::Lint => lint::run(),
        Task::Cross(cross) => cross.run(),
        Task::SharedBuild => shared_build::check(),
        Task::Dependencies => dependencies::check(),
        Task::Floors => floors::check(),
        Task::Components { names, prebuilt } => {
            components::build(&names)?;
            if prebuilt || names.is_empty() { prebuilt::refresh(&names) } else { Ok(()) }
        }
        Task::Header => header::refresh(),
        Task::CBindings => c_bindings::refresh(),
        Task::Bench { arguments } => {
            components::build(&["bench", "bench-flat", "neighbour"].map(String::from))?;
            if arguments
                .iter()
                .any(|argument| argument.contains("remote") || argument.contains("mirror"))
            {
                etcd::fetch()?;
            }
            if arguments.iter().any(|argument| argument.contains("backup")) {
                s3::install()?;
            }
            if arguments.iter().any(|argument| argument.contains("small")) {
                native::build_small()?;
            }
            if let Err(error) = peers::install() {
                eprintln!("RocksDB and LMDB are not installed: {error:#}");
            }
            native::build(&["--bin=ferrokv-bench"])?;
            native::program("ferrokv-bench").args(arguments).run()
        }
        Task::Package => package::run(),
    }
}
