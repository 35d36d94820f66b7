//! WASI 0.3 under the names of its last release candidate, which Spin 4.0's SDKs import.
//!
//! These are the functions of 0.3.0. Linking compares their types with the plugin's, as ever.

use wasmtime::component::Linker;
use wasmtime_wasi::cli::{WasiCli, WasiCliView};
use wasmtime_wasi::clocks::{WasiClocks, WasiClocksView};
use wasmtime_wasi::filesystem::{WasiFilesystem, WasiFilesystemView};
use wasmtime_wasi::p3::bindings::{cli, clocks, filesystem, random, sockets};
use wasmtime_wasi::random::{WasiRandom, WasiRandomView};
use wasmtime_wasi::sockets::{WasiSockets, WasiSocketsView};
use wasmtime_wasi_http::p3::bindings::http;
use wasmtime_wasi_http::{WasiHttp, WasiHttpView};

use crate::runner::state::State;

pub(crate) const CANDIDATE: &str = "0.3.0-rc-2026-03-15";

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    /// Each package and interface is named as its Rust module is, but for the hyphens.
    macro_rules! add {
        ($package:ident as $data:ty: $($interface:ident),+) => {$(
            let interface = stringify!($interface).replace('_', "-");
            let name = format!("wasi:{}/{interface}@{CANDIDATE}", stringify!($package));
            $package::$interface::add_to_linker_instance::<_, $data>(
                &mut linker.instance(&name)?,
                State::$package,
            )?;
        )+};
    }
    add!(cli as WasiCli: environment, exit, stderr, stdin, stdout);
    add!(cli as WasiCli: terminal_input, terminal_output);
    add!(cli as WasiCli: terminal_stderr, terminal_stdin, terminal_stdout);
    add!(clocks as WasiClocks: monotonic_clock, system_clock, types);
    add!(filesystem as WasiFilesystem: preopens, types);
    add!(http as WasiHttp: client, types);
    add!(random as WasiRandom: insecure, insecure_seed, random);
    add!(sockets as WasiSockets: ip_name_lookup, types);
    Ok(())
}
