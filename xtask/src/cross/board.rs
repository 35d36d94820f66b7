//! A kind of ARM board, with Debian's tools for building and emulating its programs.

use std::process::Command;

use anyhow::Result;

use crate::install;
use crate::shell::Run;

pub struct Board {
    /// Rust's name for it.
    pub triple: &'static str,
    /// GCC's name for it.
    gnu_triple: &'static str,
    /// Debian's name for it.
    architecture: &'static str,
    pub emulator: &'static str,
    /// The oldest processor of the kind that is in wide use, so that newer instructions fail.
    processor: &'static str,
    is_64_bit: bool,
}

/// How much of it an emulated 64-bit process gets. qemu keeps a record of each page that is
/// reserved, so with no limit it would run out of memory when the host measures what it has.
#[derive(Clone, Copy)]
pub enum AddressSpace {
    /// As on a kernel with 39-bit addresses: only plugins have bounds checks.
    Large,
    /// The engine has them too, and an instance of it starts much sooner under qemu.
    Small,
}

impl Board {
    pub const AARCH64: Self = Self {
        triple: "aarch64-unknown-linux-gnu",
        gnu_triple: "aarch64-linux-gnu",
        architecture: "arm64",
        emulator: "qemu-aarch64",
        processor: "cortex-a53",
        is_64_bit: true,
    };
    pub const ARMV7: Self = Self {
        triple: "armv7-unknown-linux-gnueabihf",
        gnu_triple: "arm-linux-gnueabihf",
        architecture: "armhf",
        emulator: "qemu-arm",
        processor: "cortex-a7",
        is_64_bit: false,
    };

    pub fn install_compilers(&self) -> Result<()> {
        install::require_rust_target(self.triple)?;
        let has_c_library = std::fs::exists(format!("{}/include/stdlib.h", self.libraries()))?;
        if !has_c_library || !Command::new(self.tool("gcc")).arg("--version").succeeds() {
            let c_library = format!("libc6-dev-{}-cross", self.architecture);
            install::debian(&[&format!("gcc-{}", self.gnu_triple), &c_library])?;
        }
        install::native_tools()
    }

    pub fn install_emulator(&self) -> Result<()> {
        install::debian_program(self.emulator, "--version", "qemu-user")
    }

    /// The name of a program such as `gcc` or `strip` that works on this board's files.
    pub fn tool(&self, name: &str) -> String {
        format!("{}-{name}", self.gnu_triple)
    }

    /// Has `cargo` build for this board, and run its tests under the emulator.
    pub fn aim(&self, cargo: &mut Command) {
        let prefix = format!("CARGO_TARGET_{}", self.triple.to_uppercase().replace('-', "_"));
        cargo.env(format!("{prefix}_LINKER"), self.tool("gcc"));
        cargo.env(format!("{prefix}_RUNNER"), self.emulator);
        cargo.args(["--target", self.triple]);
    }

    /// Sets up the emulator for `command` and for all that it starts.
    pub fn set_up_emulator(&self, command: &mut Command, address_space: AddressSpace) {
        command.env("QEMU_LD_PREFIX", self.libraries()).env("QEMU_CPU", self.processor);
        // Otherwise `ferrokv up` would start itself again to set this, outside the emulator.
        command.env("MALLOC_ARENA_MAX", "2");
        if self.is_64_bit {
            let size = match address_space {
                AddressSpace::Large => "256G",
                AddressSpace::Small => "16G",
            };
            command.env("QEMU_RESERVED_VA", size);
        }
    }

    fn libraries(&self) -> String {
        format!("/usr/{}", self.gnu_triple)
    }
}
