//! A plugin as its file holds it: a component, or a core module that is wrapped when it is compiled.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use ferrokv_protocol::{Error, ErrorCode, Result};
use wasmparser::{Parser, Payload, Validator, WasmFeatures};

use super::recipe::Role;
use crate::base::printable;

/// Many times a plugin that carries an interpreter, so that naming the wrong file costs little.
const LARGEST: u64 = 1 << 30;

pub(crate) struct PluginFile {
    /// The path, for messages.
    name: String,
    wasm: Vec<u8>,
}

impl PluginFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let name = printable(path);
        let refuse = |cause: &str| ErrorCode::InvalidArgument.because(format!("{name} {cause}"));
        let unreadable = |error| refuse(&format!("cannot be read: {error}"));
        let mut file = File::open(path).map_err(unreadable)?.take(8);
        let mut wasm = Vec::new();
        file.read_to_end(&mut wasm).map_err(unreadable)?;
        if !matches!(wasm.as_slice(), [0, b'a', b's', b'm', _, _, 0 | 1, 0]) {
            return Err(refuse("is not a WebAssembly component"));
        }
        file.set_limit(LARGEST);
        file.read_to_end(&mut wasm).map_err(unreadable)?;
        if file.limit() == 0 {
            return Err(refuse(&format!("is larger than {LARGEST} bytes")));
        }
        Ok(Self { name, wasm })
    }

    pub(crate) fn wasm(&self) -> &[u8] {
        &self.wasm
    }

    #[cfg(feature = "runner")]
    pub(crate) fn is_core_module(&self) -> bool {
        Parser::is_core_wasm(&self.wasm)
    }

    /// `error`, with the file's name before it.
    pub(super) fn blame(&self, error: &Error) -> Error {
        error.code().because(format!("{}: {error}", self.name))
    }

    pub(crate) fn role(&self) -> Role {
        match cfg!(feature = "concurrent") && needs_concurrency(&self.wasm) {
            true => Role::ConcurrentPlugin,
            false => Role::Plugin,
        }
    }
}

/// Whether `wasm` uses the component model's `async`, or WASI 0.3, which is served only with that.
fn needs_concurrency(wasm: &[u8]) -> bool {
    if Parser::is_component(wasm) {
        return !is_valid_without_async(wasm) || imports_wasi_0_3(wasm);
    }
    // A core module carries its WIT as components that have nothing but types.
    Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| match payload {
        Payload::CustomSection(section) if section.name().starts_with("component-type") => {
            !is_valid_without_async(section.data())
        }
        Payload::ImportSection(section) => section
            .into_imports()
            .map_while(Result::ok)
            .any(|import| is_wasi_0_3(import.module) || import.name.starts_with("[async")),
        Payload::ExportSection(section) => {
            section.into_iter().map_while(Result::ok).any(|it| it.name.starts_with("[async"))
        }
        _ => false,
    })
}

/// It passes over the bodies of functions, which are nearly all of the work.
fn is_valid_without_async(wasm: &[u8]) -> bool {
    let mut validator = Validator::new_with_features(WasmFeatures::all() - WasmFeatures::CM_ASYNC);
    let mut payloads = Parser::new(0).parse_all(wasm);
    payloads.all(|payload| payload.is_ok_and(|payload| validator.payload(&payload).is_ok()))
}

fn imports_wasi_0_3(component: &[u8]) -> bool {
    Parser::new(0).parse_all(component).map_while(Result::ok).any(|payload| {
        let Payload::ComponentImportSection(section) = payload else { return false };
        section.into_iter().map_while(Result::ok).any(|import| is_wasi_0_3(import.name.name))
    })
}

fn is_wasi_0_3(interface: &str) -> bool {
    interface.starts_with("wasi:") && interface.contains("@0.3.")
}
