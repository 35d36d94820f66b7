//! What native code is made from.

/// A component, or a core module that makes one.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    #[cfg(feature = "compiler")]
    pub(super) wasm: &'a [u8],
    /// Bytes that differ whenever the component does.
    pub(super) identity: &'a [u8],
}

impl<'a> Source<'a> {
    pub(super) const ENGINE: Self = Self {
        #[cfg(feature = "compiler")]
        wasm: include_bytes!("../../../prebuilt/engine.wasm"),
        // The hashes of the engine and of its sources, which name its code without reading it.
        identity: include_bytes!("../../../prebuilt/engine.stamp"),
    };

    pub(super) fn of(wasm: &'a [u8]) -> Self {
        Self {
            #[cfg(feature = "compiler")]
            wasm,
            identity: wasm,
        }
    }
}
