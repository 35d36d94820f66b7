//! Transactions and snapshots.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::backend::{Held, ScopeKind};
use crate::store::Place;
use crate::{Bucket, ErrorCode, Result, Store};

/// Writes that commit together or not at all, over any buckets. Dropping it rolls it back.
///
/// It is optimistic and serializable: it reads the store as it was when it began, plus its own
/// writes, and fails to commit if anything that it read has changed since.
#[derive(Debug)]
pub struct Transaction(pub(crate) Scope);

impl Transaction {
    /// Opens a bucket inside the transaction.
    pub fn bucket(&self, name: &str) -> Result<Bucket> {
        self.0.bucket(name)
    }

    /// Commits with one sync and returns the version, or fails with
    /// [`Conflict`](ErrorCode::Conflict).
    pub fn commit(self) -> Result<u64> {
        self.0.commit()
    }

    /// Discards the writes.
    pub fn rollback(self) {}
}

/// The store at one instant. It holds on to disk space until it is dropped.
#[derive(Debug)]
pub struct Snapshot(pub(crate) Scope);

impl Snapshot {
    /// Opens a bucket whose writes fail with [`AccessDenied`](ErrorCode::AccessDenied).
    pub fn bucket(&self, name: &str) -> Result<Bucket> {
        self.0.bucket(name)
    }
}

/// A transaction or a snapshot, over the backends that have joined it.
pub(crate) struct Scope {
    store: Store,
    kind: ScopeKind,
    max_age: Option<Duration>,
    /// Missing once it has ended.
    members: Mutex<Option<Members>>,
}

struct Members {
    held: Vec<(Place, Arc<dyn Held>)>,
    /// Where the first bucket that was opened lives.
    used: Option<Place>,
}

impl Scope {
    pub(crate) fn start(store: &Store, kind: ScopeKind, max_age: Option<Duration>) -> Result<Self> {
        let home = store.backend(Place::Home).start(kind, max_age)?;
        let members = Members { held: vec![(Place::Home, home)], used: None };
        Ok(Self { store: store.clone(), kind, max_age, members: Mutex::new(Some(members)) })
    }

    pub(crate) fn bucket(&self, name: &str) -> Result<Bucket> {
        let place = self.store.place_of(name)?;
        let mut members = self.members.lock();
        let members = members.as_mut().ok_or_else(|| self.ended())?;
        if self.kind == ScopeKind::Transaction && members.used.is_some_and(|used| used != place) {
            return Err(ErrorCode::Unsupported
                .because("a transaction cannot span local and remote buckets, or two remotes"));
        }
        let bucket = Bucket::held(name, self.join(members, place)?);
        members.used.get_or_insert(place);
        Ok(match self.kind {
            ScopeKind::Transaction => self.store.restrict(bucket),
            ScopeKind::Snapshot => bucket.read_only("a snapshot cannot be written to"),
        })
    }

    pub(crate) fn commit(&self) -> Result<u64> {
        let mut members = self.members.lock().take().ok_or_else(|| self.ended())?;
        let place = members.used.unwrap_or(Place::Home);
        self.join(&mut members, place)?.commit()
    }

    pub(crate) fn release(&self) {
        self.members.lock().take();
    }

    fn join(&self, members: &mut Members, place: Place) -> Result<Arc<dyn Held>> {
        if let Some((_, held)) = members.held.iter().find(|(joined, _)| *joined == place) {
            return Ok(held.clone());
        }
        let held = self.store.backend(place).start(self.kind, self.max_age)?;
        members.held.push((place, held.clone()));
        Ok(held)
    }

    fn ended(&self) -> crate::Error {
        ErrorCode::Closed.because(match self.kind {
            ScopeKind::Transaction => "the transaction has ended",
            ScopeKind::Snapshot => "the snapshot has been released",
        })
    }
}

impl Drop for Members {
    fn drop(&mut self) {
        self.held.iter().for_each(|(_, held)| held.release());
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(formatter)
    }
}
