//! What a commit does to one quota.

use ferrokv_protocol::{ErrorCode, Result};

use super::recount::walk_readable;
use super::usage::Usage;
use crate::base::commit::{Changes, Mutation};
use crate::base::item::Item;
use crate::base::key::{self, Span, is_below};
use crate::read::ReadView;

#[derive(Default)]
pub struct Charge {
    pub whole: Usage,
    /// The part for the keys that a recount has passed.
    pub counted: Usage,
    /// Whether it frees more than it says.
    pub is_partial: bool,
}

/// How a charge is worked out.
pub struct Assessor<'a> {
    pub view: &'a ReadView<'a>,
    /// The key that a recount has reached. With none under way, the empty one.
    pub counted_below: &'a [u8],
    pub counts_buckets: bool,
    /// Of those that range deletes remove, how many it may look at.
    pub most_keys: usize,
}

impl Charge {
    /// That of a commit which only deletes, and of which nothing more is known.
    pub fn unknown() -> Self {
        let mut charge = Self::default();
        charge.give_up();
        charge
    }

    fn give_up(&mut self) {
        self.whole.loosen();
        self.is_partial = true;
    }
}

impl Assessor<'_> {
    /// The changes name no key twice, and put their range deletes first.
    pub fn assess(mut self, commit: &[&Changes]) -> Result<Charge> {
        let mut charge = Charge::default();
        for changes in commit {
            self.add(&mut charge, changes)?;
        }
        Ok(charge)
    }

    fn add(&mut self, charge: &mut Charge, changes: &Changes) -> Result<()> {
        let bucket = changes.bucket.as_bytes();
        let mut deleted = Vec::new();
        let mut has_replaced = false;
        for mutation in changes.mutations() {
            match mutation? {
                Mutation::DeleteRange(start, end) => {
                    let span = Span::in_bucket(bucket, start, end);
                    self.remove_span(charge, &span)?;
                    deleted.push(span);
                }
                Mutation::Write(key, item) => {
                    let joined = key::join(bucket, key);
                    let around = deleted.get(deleted.partition_point(|span| span.end <= joined));
                    if !around.is_some_and(|span| span.contains(&joined)) {
                        has_replaced |= self.remove_key(charge, &joined)?;
                    }
                    match Item::unpack(item)? {
                        Some(new) => self.apply(charge, &joined, |usage| usage.add_item(key, new)),
                        None => {
                            self.apply(charge, &joined, |usage| usage.may_have_fewer_buckets = true)
                        }
                    }
                }
            }
        }
        if self.counts_buckets && !has_replaced && changes.stores() {
            let whole = Span::in_bucket(bucket, &[], None);
            if walk_readable(self.view, &whole, 0, |_, _| {})?.stopped_at.is_none() {
                self.apply(charge, &whole.start, |usage| usage.buckets += 1);
            }
        }
        Ok(())
    }

    fn apply(&self, charge: &mut Charge, joined: &[u8], change: impl Fn(&mut Usage)) {
        change(&mut charge.whole);
        if is_below(joined, self.counted_below) {
            change(&mut charge.counted);
        }
    }

    /// Returns whether the key was live.
    fn remove_key(&self, charge: &mut Charge, joined: &[u8]) -> Result<bool> {
        let removed = self.view.get(joined, |old| {
            self.apply(charge, joined, |usage| usage.remove_item(key::split(joined).1, old.item));
            Ok(())
        });
        match removed {
            Err(error) if error.code() == ErrorCode::Corrupt => Ok(false),
            removed => removed.map(|removed| removed.is_some()),
        }
    }

    fn remove_span(&mut self, charge: &mut Charge, span: &Span) -> Result<()> {
        let mut keys = 0;
        let walked = walk_readable(self.view, span, self.most_keys, |joined, item| {
            keys += 1;
            self.apply(charge, joined, |usage| {
                usage.remove_item(key::split(joined).1, item);
                usage.may_have_fewer_buckets = true;
            });
        })?;
        self.most_keys -= keys;
        if walked.stopped_at.is_some() {
            charge.give_up();
        }
        walked.failure.map_or(Ok(()), Err)
    }
}
