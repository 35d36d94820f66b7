//! Switches off one sync or one comparison of checksums, to show that a test then fails.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::panic::Location;

/// A place in the engine's source.
pub type Site = &'static Location<'static>;

thread_local! {
    static SKIPPED: Cell<Option<Site>> = const { Cell::new(None) };
    static REACHED: RefCell<BTreeSet<Site>> = const { RefCell::new(BTreeSet::new()) };
}

/// Whether the call that led here is the one to leave out.
#[track_caller]
pub fn skips_caller() -> bool {
    let site = Location::caller();
    REACHED.with_borrow_mut(|reached| reached.insert(site));
    SKIPPED.get() == Some(site)
}
