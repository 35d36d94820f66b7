//! Switches off a sync or a comparison of checksums, to show that a test then fails.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::panic::Location;

/// A place in the engine's source.
pub type Site = &'static Location<'static>;

#[derive(Clone, Copy, PartialEq)]
pub enum Skip {
    Nothing,
    One(Site),
    /// So that damage reaches the parsers behind the checksums.
    All,
}

thread_local! {
    pub static SKIP: Cell<Skip> = const { Cell::new(Skip::Nothing) };
    pub static REACHED: RefCell<BTreeSet<Site>> = const { RefCell::new(BTreeSet::new()) };
    static LATEST: Cell<Option<Site>> = const { Cell::new(None) };
}

/// Whether the call that led here is to be left out.
#[track_caller]
pub fn skips_caller() -> bool {
    let site = Location::caller();
    if !LATEST.replace(Some(site)).is_some_and(|latest| std::ptr::eq(latest, site)) {
        REACHED.with_borrow_mut(|reached| reached.insert(site));
    }
    SKIP.get() == Skip::All || SKIP.get() == Skip::One(site)
}
