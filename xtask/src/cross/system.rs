//! A system that the libraries are compiled for, and that nothing here can run.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::shell::{self, Run};
use crate::{checkout, install};

const ZIG: &str = "xtask/tools/zig.txt";
/// The only file of the host that may sync. `host/clippy.toml` sees to that.
const SYNC_SOURCE: &str = "host/src/base/sync.rs";

pub struct System {
    triple: &'static str,
    /// What `zig cc` compiles wasmtime's few lines of C for.
    zig_target: &'static str,
    /// The calls into the C library that `sync::data` and `sync::all` must come down to.
    sync_data: Call,
    sync_all: Call,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Call {
    Fsync,
    Fdatasync,
    /// `fcntl(F_FULLFSYNC)`
    FullFsync,
}

impl System {
    pub const MACOS: Self = Self {
        triple: "aarch64-apple-darwin",
        zig_target: "aarch64-macos",
        sync_data: Call::FullFsync,
        sync_all: Call::FullFsync,
    };
    pub const ANDROID: Self = Self {
        triple: "aarch64-linux-android",
        // Zig lacks Android's headers. That C needs only the standard types, which are the same.
        zig_target: "aarch64-linux-musl",
        sync_data: Call::Fdatasync,
        sync_all: Call::Fsync,
    };

    pub fn check(&self) -> Result<()> {
        install::require_rust_target(self.triple)?;
        for (function, wanted) in [("data", self.sync_data), ("all", self.sync_all)] {
            let made = self.calls_of(function)?;
            let triple = self.triple;
            ensure!(
                made == [wanted],
                "on {triple}, `sync::{function}` calls {made:?}, not {wanted:?}"
            );
        }
        self.compile_libraries()?;
        eprintln!(
            "the libraries compile for {}, where a commit is synced with {:?}",
            self.triple, self.sync_data
        );
        Ok(())
    }

    /// Makes the static C library, with the Rust library in it. Linking would take the system's SDK.
    fn compile_libraries(&self) -> Result<()> {
        let zig = install::python_tool_apart("python-zig", "zig", ZIG)?;
        let zig = zig.get_program().display();
        let mut cargo = shell::cargo();
        cargo.args(["rustc", "--locked", "--package=ferrokv-capi", "--crate-type=staticlib"]);
        cargo.args(["--target", self.triple]);
        // The crate `cc` would add flags for another compiler, and ask for the SDK.
        cargo.env("CRATE_CC_NO_DEFAULTS", "1");
        cargo.env("TARGET_CC", format!("{zig} cc -target {}", self.zig_target));
        cargo.env("TARGET_AR", format!("{zig} ar"));
        cargo.env("ZIG_GLOBAL_CACHE_DIR", checkout::target("tools/zig-cache")).run()
    }

    /// Compiles one function of [`SYNC_SOURCE`] with all that it uses of the standard library.
    fn calls_of(&self, function: &str) -> Result<Vec<Call>> {
        let folder = checkout::scratch("cross/sync")?;
        checkout::write(folder.join("sync.rs"), checkout::read(SYNC_SOURCE)?)?;
        let probe = format!(
            "mod sync;
             #[unsafe(no_mangle)]
             pub fn probe(file: &std::fs::File) -> bool {{ sync::{function}(file).is_ok() }}"
        );
        checkout::write(folder.join("probe.rs"), probe)?;
        let mut rustc = Command::new("rustc");
        rustc.current_dir(&folder).args(["--edition=2024", "--cap-lints=allow", "probe.rs"]);
        // The standard library's code is merged in only when there is something to link.
        rustc.args(["--crate-type=staticlib", "-O", "-Clto", "--emit=link,llvm-ir"]);
        rustc.args(["--target", self.triple]).run()?;
        Ok(sync_calls(&String::from_utf8(checkout::read(folder.join("probe.ll"))?)?))
    }
}

/// The kinds of sync that some LLVM IR calls.
fn sync_calls(ir: &str) -> Vec<Call> {
    const F_FULLFSYNC: &str = "i32 noundef 51)";
    let is_made = |call: &Call| {
        ir.lines().filter(|line| line.contains("call ")).any(|line| match call {
            Call::Fsync => line.contains("@fsync("),
            Call::Fdatasync => line.contains("@fdatasync("),
            Call::FullFsync => line.contains("@fcntl(") && line.contains(F_FULLFSYNC),
        })
    };
    [Call::Fsync, Call::Fdatasync, Call::FullFsync].into_iter().filter(is_made).collect()
}
