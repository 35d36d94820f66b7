//! All the quotas of a store.

use ferrokv_protocol::stats::QuotaStats;
use ferrokv_protocol::{Pattern, Result};

use super::charge::Charge;
use super::meter::Meter;
use crate::base::commit::{Changes, Commit};
use crate::base::ids::Seq;
use crate::read::{ReadState, ReadView};
use crate::version::QuotaBound;

pub struct Quotas {
    meters: Vec<Meter>,
    /// After a step that failed, a recount goes on only for a caller, who can be told of the error.
    has_failed: bool,
}

/// What the quotas say to a commit that they do not refuse.
pub enum Verdict {
    Fits(Charges),
    AwaitRecount,
}

/// Each with the place of its quota.
pub struct Charges(Vec<(usize, Charge)>);

impl Quotas {
    /// `saved` is what the manifest has. The commits of the log must follow.
    pub fn new(quotas: &[(Pattern, u64)], saved: &[QuotaBound]) -> Self {
        let meter = |(buckets, limit): &(Pattern, u64)| {
            Meter::new(buckets.clone(), *limit, saved.iter().find(|it| it.buckets == buckets.0))
        };
        Self { meters: quotas.iter().map(meter).collect(), has_failed: false }
    }

    pub fn replay(&mut self, commit: &Commit) -> Result<()> {
        for meter in &mut self.meters {
            for changes in &commit.changes {
                if meter.buckets.matches(&changes.bucket) {
                    meter.replay(commit.seq, changes)?;
                }
            }
        }
        Ok(())
    }

    /// What a manifest should keep, in a store that has acknowledged the commits up to `visible`.
    pub fn save(&self, visible: Seq, durable: Seq) -> Vec<QuotaBound> {
        self.meters.iter().filter_map(|meter| meter.save(visible, durable)).collect()
    }

    pub fn covers(&self, bucket: &str) -> bool {
        self.meters.iter().any(|meter| meter.buckets.matches(bucket))
    }

    /// Refuses a commit that would grow past a quota.
    pub fn check(&mut self, state: &ReadState, commit: &[Changes]) -> Result<Verdict> {
        let view = ReadView::latest(state);
        let mut charges = Vec::new();
        for (index, meter) in self.meters.iter_mut().enumerate() {
            let own: Vec<_> =
                commit.iter().filter(|it| meter.buckets.matches(&it.bucket)).collect();
            if own.is_empty() {
                continue;
            }
            let Some(charge) = meter.check(&view, &own)? else {
                self.has_failed = false;
                return Ok(Verdict::AwaitRecount);
            };
            charges.push((index, charge));
        }
        Ok(Verdict::Fits(Charges(charges)))
    }

    /// Takes in the commit `seq`. No recount may have taken a step since it was checked.
    pub fn charge(&mut self, Charges(charges): Charges, seq: Seq, durable: Seq) {
        for (index, charge) in charges {
            self.meters[index].charge(&charge, seq, durable);
        }
    }

    /// Follows the taking back of the commits after `visible`.
    pub fn roll_back(&mut self, visible: Seq) {
        self.meters.iter_mut().for_each(|meter| meter.roll_back(visible));
    }

    pub fn is_counting(&self) -> bool {
        !self.has_failed && self.meters.iter().any(Meter::is_counting)
    }

    /// Takes a step of a recount, and returns whether there was one to take.
    pub fn count_some(&mut self, state: &ReadState) -> bool {
        let view = ReadView::latest(state);
        // A job may destroy what has expired by now, which must not count if the clock goes back.
        self.meters.iter_mut().for_each(|meter| meter.advance(&view));
        let counting = self.meters.iter_mut().find(|meter| meter.is_counting());
        let Some(meter) = counting.filter(|_| !self.has_failed) else { return false };
        self.has_failed = meter.count_some(&view).is_err();
        true
    }

    /// Gives the use of each quota, or `None` after a step towards that.
    pub fn report(&mut self, state: &ReadState) -> Result<Option<Vec<QuotaStats>>> {
        let view = ReadView::latest(state);
        self.meters.iter_mut().map(|meter| meter.report(&view)).collect::<Result<Option<_>>>()
    }
}
