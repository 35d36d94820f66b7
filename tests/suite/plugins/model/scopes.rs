//! The model's snapshots and transactions.

use std::collections::BTreeSet;

use ferrokv_tests::plugins::relay::{ErrorCode, Slot};

use super::Run;
use super::dice::BUCKETS;
use super::oracle::{Contents, Stored};

/// A bucket by its index, and a key of it or else a range.
pub type Footprint = (usize, Option<String>);

pub struct Scope {
    slot: Slot,
    pub slots: [Slot; BUCKETS.len()],
    /// What it should show.
    pub buckets: [Contents; BUCKETS.len()],
    pub transaction: Option<Transaction>,
}

#[derive(Default)]
pub struct Transaction {
    /// The length of [`Run::written`] when it began.
    since: usize,
    /// What it learnt of the store. If any of it has changed, the commit must fail.
    pub seen: Vec<(usize, String, Option<Stored>)>,
    /// What it asked about. If none of it was written meanwhile, the commit must succeed.
    pub asked: Vec<Footprint>,
    /// Each key that it wrote, or that lies in a range that it deleted.
    pub own: BTreeSet<(usize, String)>,
    pub written: Vec<Footprint>,
}

impl Run<'_> {
    pub(super) fn start_or_end_scope(&mut self) {
        let index = self.model.dice.rng.usize(..4);
        if index >= self.scopes.len() {
            return self.start_scope();
        }
        let scope = self.scopes.swap_remove(index);
        match (&scope.transaction, self.model.dice.rng.u32(..8)) {
            (_, 0) => {}
            (None, _) | (_, 1) => self.plugin.end(scope.slot),
            (Some(transaction), _) => self.commit(&scope, transaction),
        }
        [scope.slot].into_iter().chain(scope.slots).for_each(|slot| self.plugin.close(slot));
    }

    fn start_scope(&mut self) {
        let transaction = (!self.model.dice.one_in(3))
            .then(|| Transaction { since: self.written.len(), ..Transaction::default() });
        let slot = match transaction {
            Some(_) => self.plugin.begin().unwrap(),
            None => self.plugin.take_snapshot().unwrap(),
        };
        let slots = BUCKETS.map(|name| self.plugin.open_in(slot, name).unwrap());
        self.scopes.push(Scope { slot, slots, buckets: self.model.buckets.clone(), transaction });
    }

    fn commit(&mut self, scope: &Scope, transaction: &Transaction) {
        let model = &mut *self.model;
        let version = match self.plugin.commit(scope.slot) {
            Ok(version) => version,
            Err(error) => {
                assert_eq!(error.code, ErrorCode::Conflict);
                let was_written = |(bucket, key): &Footprint| {
                    self.written[transaction.since..].iter().any(|(other, written)| {
                        other == bucket && (key.is_none() || written.is_none() || written == key)
                    })
                };
                return assert!(transaction.asked.iter().any(was_written), "a needless conflict");
            }
        };
        if transaction.own.is_empty() {
            return self.written.extend(transaction.written.iter().cloned());
        }
        for (bucket, key, seen) in &transaction.seen {
            let now = model.buckets[*bucket].get(key, model.now_ms);
            assert_eq!(now, seen.as_ref(), "a missed conflict on {key:?}");
        }
        model.commits += 1;
        for (bucket, key) in &transaction.own {
            let contents = &mut model.buckets[*bucket].0;
            contents.remove(key);
            if let Some(stored) = scope.buckets[*bucket].get(key, model.now_ms) {
                contents.insert(key.clone(), Stored { commit: model.commits, ..stored.clone() });
                model.versions.see(model.commits, version);
            }
        }
        self.written.extend(transaction.written.iter().cloned());
    }
}
