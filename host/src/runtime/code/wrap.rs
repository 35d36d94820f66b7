//! Makes a component of a core module, as `wasm-tools component new` would.

use std::borrow::Cow;
use std::panic::catch_unwind;

use ferrokv_protocol::{ErrorCode, Result};
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME as PREVIEW_1,
    WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER as COMMAND_ADAPTER,
    WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as REACTOR_ADAPTER,
};
use wasmparser::{Parser, Payload};
use wit_component::ComponentEncoder;

/// `wasm` itself if it is a component.
pub(super) fn as_component(wasm: &[u8]) -> Result<Cow<'_, [u8]>> {
    if Parser::is_component(wasm) {
        return Ok(wasm.into());
    }
    // An adapter that the module does not call is left out.
    let adapter = if is_command(wasm) { COMMAND_ADAPTER } else { REACTOR_ADAPTER };
    let encode = || ComponentEncoder::default().module(wasm)?.adapter(PREVIEW_1, adapter)?.encode();
    // The encoder is made for build tools, and asserts some things of its input.
    let cause = match catch_unwind(encode) {
        Ok(Ok(component)) => return Ok(component.into()),
        Ok(Err(error)) => format!("{error:#}"),
        Err(_) => "its WIT does not fit its code".into(),
    };
    Err(ErrorCode::InvalidArgument.because(format!(
        "cannot make a component of this core module, which must carry the WIT of all that it \
         imports beside {PREVIEW_1}: {}",
        cause.escape_debug()
    )))
}

/// Whether the module has a `main`, which the adapter then exports as `wasi:cli/run`.
fn is_command(module: &[u8]) -> bool {
    Parser::new(0).parse_all(module).map_while(Result::ok).any(|payload| {
        let Payload::ExportSection(section) = payload else { return false };
        section.into_iter().map_while(Result::ok).any(|export| export.name == "_start")
    })
}

/// The start of `component`, up to its last import. That is a component too, with the same imports
/// and most often no code.
#[cfg(feature = "runner")]
pub(super) fn up_to_last_import(component: &[u8]) -> &[u8] {
    const HEADER: usize = 8;
    let mut end = HEADER;
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(component) {
        match payload {
            Ok(Payload::Version { .. }) => depth += 1,
            Ok(Payload::End(_)) => depth -= 1,
            Ok(Payload::ComponentImportSection(section)) if depth == 1 => end = section.range().end,
            Ok(_) => {}
            // The compiler will say what is wrong with it.
            Err(_) => return component,
        }
    }
    component.get(..end).unwrap_or(component)
}
