//! What the simulation keeps of a snapshot, a cursor or a transaction that is open.

use ferrokv_protocol::control::writer::Handle;
use ferrokv_protocol::page::Entry;
use ferrokv_protocol::range::KeyRange;

use super::model::{Change, Model};

pub enum Client {
    Snapshot(Handle, Model),
    /// With the entries still to come.
    Cursor(Handle, Vec<Entry>),
    /// With its view, the version at which it began, and all that it has done.
    Transaction(Handle, Model, u64, Vec<Deed>),
}

/// A call in a transaction, at a time, with what it gave.
pub enum Deed {
    Get(&'static str, String, u64, Option<Entry>),
    Scan(&'static str, KeyRange, u64, Vec<Entry>),
    Apply(&'static str, Vec<Change>, u64, i64),
}
