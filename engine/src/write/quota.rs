//! Quotas on live keys and values.
//!
//! Use is never stored. It is counted by a scan when it is first needed, so it is right after any
//! crash, and from then on each commit adjusts it. Keys that cannot be read do not count.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::ControlFlow;

use ferrokv_protocol::range::Order;
use ferrokv_protocol::stats::QuotaStats;
use ferrokv_protocol::{Error, ErrorCode, Pattern, Result};

use crate::base::commit::{Changes, Mutation};
use crate::base::item::Item;
use crate::base::key::{self, Span};
use crate::read::{ReadState, ReadView};

/// How many times of expiry a quota keeps track of. Beyond the last of them it counts again.
const MOST_EXPIRIES: usize = 4096;

pub struct Quotas(Vec<Quota>);

struct Quota {
    buckets: Pattern,
    limit: u64,
    /// Missing until it has been counted.
    usage: Option<Usage>,
}

/// Bytes, with when they stop counting. In a commit's charge they may be negative.
#[derive(Default)]
struct Usage {
    bytes: i64,
    expiring: BTreeMap<u64, i64>,
    /// `expiring` knows nothing from this time on.
    blind_from_ms: Option<u64>,
    /// The time up to which expired keys have been taken off.
    now_ms: u64,
}

/// What a commit does to one quota.
pub struct Charge {
    quota: usize,
    /// Missing if that is not known.
    change: Option<Usage>,
}

impl Usage {
    fn add(&mut self, bytes: i64, expires_at_ms: Option<u64>) {
        self.bytes += bytes;
        let Some(time) =
            expires_at_ms.filter(|&time| self.blind_from_ms.is_none_or(|blind| time < blind))
        else {
            return;
        };
        *self.expiring.entry(time).or_default() += bytes;
        if self.expiring.len() > MOST_EXPIRIES {
            self.blind_from_ms = self.expiring.pop_last().map(|(time, _)| time);
        }
        debug_assert!(self.expiring.len() <= MOST_EXPIRIES);
    }

    fn add_item(&mut self, sign: i64, key: &[u8], item: Item<'_>) {
        self.add(sign * (key.len() as i64 + item.value_size() as i64), item.expires_at_ms);
    }

    /// Passes over what cannot be read. Returns the first such failure that is not damage, and so
    /// may be gone at the next attempt.
    fn add_span(&mut self, sign: i64, view: &ReadView<'_>, span: &Span) -> Result<Option<Error>> {
        let losses = RefCell::new(Vec::new());
        let _ = view.salvaging(&losses).walk(span, Order::Ascending, |key, found| {
            self.add_item(sign, key::split(key).1, found.item);
            Ok(ControlFlow::Continue(()))
        })?;
        let mut errors = losses.into_inner().into_iter().map(|loss| loss.error);
        Ok(errors.find(|error| error.code() != ErrorCode::Corrupt))
    }

    /// Counts the keys of `span`. What fails to read twice, on a device that otherwise works, is
    /// taken for damage.
    fn count(view: &ReadView<'_>, span: &Span) -> Result<Self> {
        let attempt = || -> Result<_> {
            let mut usage = Self { now_ms: view.now_ms(), ..Self::default() };
            let failure = usage.add_span(1, view, span)?;
            Ok((usage, failure))
        };
        match attempt()? {
            (usage, None) => Ok(usage),
            (_, Some(_)) => {
                let (usage, _) = attempt()?;
                view.check_device().map(|()| usage)
            }
        }
    }

    /// Adds what `changes` do, which name no key twice and put their range deletes first.
    fn add_changes(&mut self, view: &ReadView<'_>, changes: &Changes) -> Result<()> {
        let (bucket, mut deleted) = (changes.bucket.as_bytes(), Vec::new());
        for mutation in changes.mutations() {
            match mutation? {
                Mutation::DeleteRange(start, end) => {
                    deleted.push(Span::in_bucket(bucket, start, end));
                    if let Some(error) = self.add_span(-1, view, &deleted[deleted.len() - 1])? {
                        return Err(error);
                    }
                }
                Mutation::Write(key, item) => {
                    let joined = key::join(bucket, key);
                    let around = deleted.get(deleted.partition_point(|span| span.end <= joined));
                    if !around.is_some_and(|span| span.contains(&joined)) {
                        let replaced = view.get(&joined, |old| {
                            self.add_item(-1, key, old.item);
                            Ok(())
                        });
                        match replaced {
                            Err(error) if error.code() != ErrorCode::Corrupt => return Err(error),
                            _ => {}
                        }
                    }
                    Item::unpack(item)?.into_iter().for_each(|new| self.add_item(1, key, new));
                }
            }
        }
        Ok(())
    }

    fn absorb(&mut self, charge: Self) {
        if let Some(blind) = charge.blind_from_ms {
            self.blind_from_ms = Some(self.blind_from_ms.map_or(blind, |own| own.min(blind)));
            self.expiring.split_off(&blind);
        }
        self.bytes += charge.bytes - charge.expiring.values().sum::<i64>();
        charge.expiring.into_iter().for_each(|(time, bytes)| self.add(bytes, Some(time)));
    }

    /// Takes off what has expired. Returns false if that cannot be told, and it must be counted again.
    fn advance(&mut self, now_ms: u64) -> bool {
        while let Some(first) = self.expiring.first_entry().filter(|first| *first.key() <= now_ms) {
            self.bytes -= first.remove();
        }
        std::mem::replace(&mut self.now_ms, now_ms) <= now_ms
            && self.blind_from_ms.is_none_or(|blind| now_ms < blind)
    }
}

impl Quota {
    fn used(&mut self, view: &ReadView<'_>) -> Result<u64> {
        let usage = match &mut self.usage {
            Some(usage) => usage,
            None => self.usage.insert(Usage::count(view, &Span::of_pattern(&self.buckets))?),
        };
        Ok(usage.bytes.max(0).cast_unsigned())
    }

    fn advance(&mut self, view: &ReadView<'_>) {
        self.usage.take_if(|usage| !usage.advance(view.now_ms()));
    }
}

impl Quotas {
    pub fn new(quotas: &[(Pattern, u64)]) -> Self {
        Self(
            quotas
                .iter()
                .map(|(buckets, limit)| Quota {
                    buckets: buckets.clone(),
                    limit: *limit,
                    usage: None,
                })
                .collect(),
        )
    }

    pub fn covers(&self, bucket: &str) -> bool {
        self.0.iter().any(|quota| quota.buckets.matches(bucket))
    }

    /// Refuses a commit that would grow past a quota.
    pub fn check(&mut self, state: &ReadState, commit: &[Changes]) -> Result<Vec<Charge>> {
        let (view, mut charges) = (ReadView::latest(state), Vec::new());
        for (index, quota) in self.0.iter_mut().enumerate() {
            let own: Vec<_> =
                commit.iter().filter(|changes| quota.buckets.matches(&changes.bucket)).collect();
            if own.is_empty() {
                continue;
            }
            quota.advance(&view);
            let mut charge = Usage::default();
            let mut count =
                || own.iter().try_for_each(|changes| charge.add_changes(&view, changes));
            if !own.iter().any(|changes| changes.stores()) {
                // A delete goes through even if what it frees cannot be read.
                let known = quota.usage.is_some() && count().is_ok();
                charges.push(Charge { quota: index, change: known.then_some(charge) });
                continue;
            }
            count()?;
            let wanted = quota.used(&view)?.saturating_add_signed(charge.bytes);
            if charge.bytes > 0 && wanted > quota.limit {
                return Err(ErrorCode::StorageFull.because(format!(
                    "the write would take the quota to {wanted} bytes, and its limit is {} bytes",
                    quota.limit
                )));
            }
            charges.push(Charge { quota: index, change: Some(charge) });
        }
        Ok(charges)
    }

    pub fn charge(&mut self, charges: Vec<Charge>) {
        for Charge { quota, change } in charges {
            match (&mut self.0[quota].usage, change) {
                (Some(usage), Some(charge)) => usage.absorb(charge),
                (usage, _) => *usage = None,
            }
        }
    }

    /// Has every quota counted again, after commits were taken back.
    pub fn forget(&mut self) {
        self.0.iter_mut().for_each(|quota| quota.usage = None);
    }

    pub fn report(&mut self, state: &ReadState) -> Result<Vec<QuotaStats>> {
        let view = ReadView::latest(state);
        let report = |quota: &mut Quota| {
            quota.advance(&view);
            let mut stats = QuotaStats::default();
            stats.used = quota.used(&view)?;
            stats.limit = quota.limit;
            stats.buckets.clone_from(&quota.buckets.0);
            Ok(stats)
        };
        self.0.iter_mut().map(report).collect()
    }
}
