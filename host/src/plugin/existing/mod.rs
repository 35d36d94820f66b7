//! The key-value interfaces of other projects, which plugins in the field already import.

mod bookmarks;
mod draft;
mod draft2;
mod found;
mod mapping;
mod spin;

pub(crate) use bookmarks::Bookmarks;

use super::Binder;

pub(super) fn bind<T>(binder: &mut Binder<'_, T>) -> wasmtime::Result<()> {
    draft::bind(binder)?;
    draft2::bind(binder)?;
    spin::bind(binder)
}
