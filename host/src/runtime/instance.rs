//! One running instance of the engine.

use std::path::Path;
use std::sync::OnceLock;

use ferrokv_protocol::control::{self, Call, Reply, Request};
use ferrokv_protocol::{Error, ErrorCode, Result};
use wasmtime::component::{HasSelf, InstancePre, Linker, TypedFunc};

use super::directory::Directory;
use super::imports::{EngineImports, Imports};
use super::node::Node;
use super::{code, growth};
use crate::base::Env;

/// A request buffer that grew past this is not kept for the next call.
const KEPT_BUFFER: usize = 1 << 20;

/// A request of up to this many bytes crosses as numbers.
const SHORT_REQUEST: usize = size_of::<Words>();

type Words = (u64, u64, u64, u64, u64, u64, u64, u64);
/// A reply, or an error in its bytes.
type Answer = (Result<Vec<u8>, Vec<u8>>,);

/// The functions of `control`.
struct Exports {
    call: TypedFunc<(&'static [u8],), Answer>,
    call_short: TypedFunc<(u32, Words), Answer>,
}

/// The engine trapped, and its instance is of no more use.
#[derive(Debug)]
pub(crate) struct Trap(wasmtime::Error);

impl From<Trap> for Error {
    fn from(Trap(trap): Trap) -> Self {
        // Where the engine was when memory ran out is of no interest.
        if !trap.is::<growth::Refused>() {
            tracing::error!("the engine trapped: {trap:?}");
        }
        ErrorCode::Io.because(format!("the storage engine failed: {}", trap.root_cause()))
    }
}

pub(crate) struct Instance {
    store: wasmtime::Store<Imports>,
    exports: Exports,
    buffer: Vec<u8>,
    _claim: code::Claim,
}

/// The engine keeps to its own budget. This is here only to hear of growth that fails.
impl wasmtime::ResourceLimiter for Imports {
    fn memory_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(true)
    }

    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        growth::check_refusal(&error)
    }

    fn table_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(true)
    }
}

impl Instance {
    /// Starts an instance that can reach `directories` and no other file.
    pub(crate) fn new(directories: Vec<Directory>, env: &Env) -> Result<Self> {
        let cache_dir = env.cache_dir.as_deref();
        let claim = code::claim(&directories, cache_dir)?;
        let linked = linked_engine(cache_dir)?;
        let imports = Imports::new(directories, env.clone());
        let mut store = wasmtime::Store::new(linked.engine(), imports);
        store.limiter(|imports| imports);
        store.set_hostcall_fuel(usize::MAX);
        let exports = find_exports(linked, &mut store).map_err(cannot_start)?;
        Ok(Self { store, exports, buffer: Vec::new(), _claim: claim })
    }

    /// Makes a call. The inner error is the engine's own answer.
    #[inline]
    pub(crate) fn call<'a, C: Call<'a>>(&mut self, call: C) -> Result<Result<C::Reply>, Trap> {
        Ok(self.exchange(call.into())?.and_then(C::Reply::from_bytes))
    }

    /// The same for an instance that is given up after any error.
    pub(crate) fn ask<'a, C: Call<'a>>(&mut self, call: C) -> Result<C::Reply> {
        self.call(call)?
    }

    fn exchange(&mut self, request: Request<'_>) -> Result<Result<Vec<u8>>, Trap> {
        let mut buffer = match control::encode_into(&request, std::mem::take(&mut self.buffer)) {
            Ok(buffer) => buffer,
            Err(error) => return Ok(Err(error)),
        };
        let holds_key = request.holds_key();
        // It may own a large value, of which the engine is about to make copies.
        drop(request);
        // Words on the stack could not be wiped.
        let is_short = buffer.len() <= SHORT_REQUEST && !holds_key;
        let answer = if is_short { self.send_short(&buffer) } else { self.send(&buffer) };
        let (reply,) = answer.map_err(Trap)?;
        if holds_key {
            zeroize::Zeroize::zeroize(&mut buffer);
        }
        if buffer.capacity() <= KEPT_BUFFER {
            buffer.clear();
            self.buffer = buffer;
        }
        Ok(reply.map_err(|error| control::decode(&error).unwrap_or_else(|malformed| malformed)))
    }

    fn send(&mut self, request: &[u8]) -> wasmtime::Result<Answer> {
        // SAFETY: `find_exports` checked this very signature. Only the lifetime of the slice differs,
        // which a field cannot leave open.
        #[expect(unsafe_code, reason = "a type check on every call would cost as much as the call")]
        let call = unsafe { TypedFunc::new_unchecked(*self.exports.call.func()) };
        call.call(&mut self.store, (request,))
    }

    #[inline]
    fn send_short(&mut self, request: &[u8]) -> wasmtime::Result<Answer> {
        let mut words = [[0; 8]; SHORT_REQUEST / 8];
        words.as_flattened_mut()[..request.len()].copy_from_slice(request);
        let words = words.map(u64::from_le_bytes).into();
        self.exports.call_short.call(&mut self.store, (request.len() as u32, words))
    }

    /// The file that the engine has open under `path`, if it has.
    pub(crate) fn open_file(&self, path: &str) -> Option<Node> {
        self.store.data().open_file(path)
    }
}

fn find_exports(
    linked: &InstancePre<Imports>,
    store: &mut wasmtime::Store<Imports>,
) -> wasmtime::Result<Exports> {
    let instance = linked.instantiate(&mut *store)?;
    let control = instance.get_export_index(&mut *store, None, "ferrokv:engine/control@0.1.0");
    let mut find = |name| {
        let index = instance.get_export_index(&mut *store, control.as_ref(), name);
        index.ok_or_else(|| wasmtime::format_err!("it does not export `{name}` of `control`"))
    };
    let (call, call_short) = (find("call")?, find("call-short")?);
    Ok(Exports {
        call: instance.get_typed_func(&mut *store, call)?,
        call_short: instance.get_typed_func(store, call_short)?,
    })
}

/// The engine, compiled and linked once for the whole process.
fn linked_engine(cache_dir: Option<&Path>) -> Result<&'static InstancePre<Imports>> {
    static LINKED: OnceLock<InstancePre<Imports>> = OnceLock::new();
    static LINKING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

    let _only_one = LINKING.lock();
    if let Some(linked) = LINKED.get() {
        return Ok(linked);
    }
    let component = code::load_engine(cache_dir)?;
    let mut linker = Linker::new(component.engine());
    EngineImports::add_to_linker::<_, HasSelf<_>>(&mut linker, |imports| imports)
        .map_err(cannot_start)?;
    let linked = linker.instantiate_pre(&component).map_err(cannot_start)?;
    Ok(LINKED.get_or_init(|| linked))
}

fn cannot_start(error: wasmtime::Error) -> Error {
    ErrorCode::Other.because(format!("cannot start the storage engine: {error:#}"))
}
