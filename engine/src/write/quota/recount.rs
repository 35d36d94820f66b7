//! Counts the keys under a quota, a few at a time.

use std::cell::RefCell;
use std::ops::ControlFlow;

use ferrokv_protocol::range::Order;
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::usage::Usage;
use crate::base::item::Item;
use crate::base::key::{self, Span};
use crate::read::ReadView;

/// About a millisecond's work.
pub const KEYS_PER_STEP: usize = 2_048;

/// Commits that come between its steps are charged to it for the keys that it has passed.
pub struct Recount {
    pub rest: Span,
    pub usage: Usage,
    /// That of the last key that it has passed.
    bucket: Vec<u8>,
}

impl Recount {
    pub fn new(span: Span, now_ms: u64) -> Self {
        Self { rest: span, usage: Usage::none_at(now_ms), bucket: Vec::new() }
    }

    /// Returns whether that was the last step. What fails to read twice, on a device that otherwise
    /// works, is taken for damage.
    pub fn step(&mut self, view: &ReadView<'_>) -> Result<bool> {
        let (mut step, failure) = self.try_step(view)?;
        if failure.is_some() {
            (step, _) = self.try_step(view)?;
            view.check_device()?;
        }
        self.usage.absorb(&step.usage);
        self.rest = step.rest;
        self.bucket = step.bucket;
        Ok(self.rest.is_empty())
    }

    fn try_step(&self, view: &ReadView<'_>) -> Result<(Self, Option<Error>)> {
        let mut usage = Usage::default();
        let mut bucket = self.bucket.clone();
        let walked = walk_readable(view, &self.rest, KEYS_PER_STEP, |joined, item| {
            let (name, key) = key::split(joined);
            usage.add_item(key, item);
            if name != bucket {
                name.clone_into(&mut bucket);
                usage.buckets += 1;
            }
        })?;
        let start = walked.stopped_at.unwrap_or_else(|| self.rest.end.clone());
        Ok((
            Self { rest: Span { start, end: self.rest.end.clone() }, usage, bucket },
            walked.failure,
        ))
    }
}

pub struct Walked {
    /// The first key that was left out, if there were too many.
    pub stopped_at: Option<Vec<u8>>,
    /// The first failure to read that is not damage, and so may be gone at the next attempt.
    pub failure: Option<Error>,
}

/// Gives `visit` up to `most` live keys of `span`, and passes over what cannot be read.
pub fn walk_readable(
    view: &ReadView<'_>,
    span: &Span,
    mut most: usize,
    mut visit: impl FnMut(&[u8], Item<'_>),
) -> Result<Walked> {
    let losses = RefCell::new(Vec::new());
    let mut stopped_at = None;
    let _ = view.salvaging(&losses).walk(span, Order::Ascending, |key, found| {
        let Some(fewer) = most.checked_sub(1) else {
            stopped_at = Some(key.to_vec());
            return Ok(ControlFlow::Break(()));
        };
        most = fewer;
        visit(key, found.item);
        Ok(ControlFlow::Continue(()))
    })?;
    let mut errors = losses.into_inner().into_iter().map(|loss| loss.error);
    Ok(Walked { stopped_at, failure: errors.find(|error| error.code() != ErrorCode::Corrupt) })
}
