//! The key-value interfaces of other projects, which plugins in the field already import.
//!
//! It uses `api`, and the `binder`, `session` and `limits` of `plugin`.

mod counter;
mod draft;
mod draft2;
mod found;
mod mapping;
mod spin;
#[cfg(feature = "concurrent")]
mod spin3;

use crate::plugin::binder::Binder;

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    draft::bind(binder)?;
    draft2::bind(binder)?;
    #[cfg(feature = "concurrent")]
    if binder.is_concurrent() {
        spin3::bind(binder)?;
    }
    spin::bind(binder)
}
