//! Look-ups and scans, answered as packed pages.

use std::ops::ControlFlow;

use ferrokv_protocol::control::{self, Handle, Target, encode_into};
use ferrokv_protocol::range::{Bounds, Order};
use ferrokv_protocol::{ErrorCode, Result, limits, page};

use super::Engine;
use super::leases::{Cursor, Kind, Lease, ended};
use super::reader::{Found, Reader};
use crate::ids::Seq;
use crate::key::{self, Span};
use crate::table::{ColdBlock, Referral, out_of_order};

/// A page ends with the entry that takes it past this many bytes.
const PAGE_SIZE: usize = 256 << 10;

impl Engine {
    /// Answers one key, or with `may_refer` perhaps hands out a referral for it.
    #[inline]
    pub fn get(&self, target: Target<'_>, key: &str, may_refer: bool) -> Result<Vec<u8>> {
        let reader = self.reader(target.view, Seq::MAX)?;
        let key = &key::join(target.bucket.as_bytes(), key.as_bytes());
        let reply = |block: Option<control::Unread<'_>>, size: usize| {
            encode_into(&block, Vec::with_capacity(size + page::ENTRY_OVERHEAD + 1))
        };
        let answer = |found: Found<'_>| {
            let mut reply = reply(None, found.item.value_size().min(PAGE_SIZE as u64) as usize)?;
            put_entry(&mut reply, &reader, &[], found, true).map(|()| reply)
        };
        let refer = |ColdBlock { table, extent }, erased| {
            let (path, offset, length) = (table.reader.path.as_str(), extent.offset, extent.length);
            let (keyring, file) = (self.keyring.clone(), table.reader.id());
            let reply =
                reply(Some(control::Unread { path, offset, length }), 2 * path.len() + key.len())?;
            encode_into(&Referral { keyring, file, offset, key, seq: reader.seq, erased }, reply)
        };
        match reader.get_or_refer(key, answer, may_refer.then_some(&refer))? {
            Some(reply) => Ok(reply),
            None => {
                let mut reply = reply(None, 0)?;
                page::put_absent(&mut reply);
                Ok(reply)
            }
        }
    }

    /// Answers each of `keys`.
    pub fn get_many(&self, target: Target<'_>, keys: &[&str]) -> Result<Vec<u8>> {
        let reader = self.reader(target.view, Seq::MAX)?;
        let (mut page, mut joined, mut size) = (Vec::new(), Vec::with_capacity(64), 0_usize);
        for key in keys {
            key::join_into(&mut joined, target.bucket.as_bytes(), key.as_bytes());
            let found = reader.get(&joined, |found| {
                size = size.saturating_add(found.item.value_size() as usize);
                // Past the limit the sizes are only added up, for the error.
                if size > limits::BATCH {
                    Ok(())
                } else {
                    put_entry(&mut page, &reader, &[], found, true)
                }
            })?;
            if found.is_none() {
                page::put_absent(&mut page);
            }
        }
        limits::check("the answer", size, limits::BATCH)?;
        Ok(page)
    }

    pub fn contains(&self, target: Target<'_>, key: &str) -> Result<bool> {
        let key = key::join(target.bucket.as_bytes(), key.as_bytes());
        Ok(self.reader(target.view, Seq::MAX)?.get(&key, |_| Ok(()))?.is_some())
    }

    pub fn scan(
        &mut self,
        target: Target<'_>,
        bounds: &Bounds,
        order: Order,
        max_age_ms: Option<u64>,
    ) -> Result<Handle> {
        let whole = Span::of_bounds(target.bucket, bounds);
        let prefix = target.bucket.len() + 1;
        let mut cursor = Box::new(Cursor {
            parent: target.view,
            step: Seq::ZERO,
            order,
            rest: whole.clone(),
            whole,
            prefix,
        });
        let Some(parent) = target.view else {
            return Ok(self.lease_now(Kind::Cursor(cursor), max_age_ms));
        };
        self.check_view(target.view)?;
        if let Kind::Transaction(transaction) = self.leases.get_mut(parent)? {
            transaction.scanned = transaction.writes.last();
            cursor.step = transaction.scanned;
        }
        Ok(self.leases.grant(Kind::Cursor(cursor), None, None))
    }

    /// The next page of a cursor. It is empty only at the end.
    pub fn next(&mut self, handle: Handle, limit: u32) -> Result<Vec<u8>> {
        limits::check_page_limit(limit)?;
        let Lease { seq, kind: Kind::Cursor(cursor), .. } = self.lease(handle)? else {
            return Err(ended());
        };
        let reader = match seq {
            Some(seq) => Reader::new(&self.data, *seq),
            None => self.reader(cursor.parent, cursor.step)?,
        };
        let (page, rest) = read_page(&reader, cursor, limit)?;
        if let Some(Lease { kind: Kind::Transaction(transaction), .. }) =
            cursor.parent.and_then(|parent| self.lease(parent).ok())
        {
            let covered = match cursor.order {
                _ if rest.is_empty() => cursor.whole.clone(),
                Order::Descending => {
                    Span { start: rest.end.clone(), end: cursor.whole.end.clone() }
                }
                _ => Span { start: cursor.whole.start.clone(), end: rest.start.clone() },
            };
            transaction.reads.borrow_mut().note_span(handle, covered);
        }
        if rest.is_empty() {
            self.leases.stop_reading(handle);
        }
        if let Kind::Cursor(cursor) = self.leases.get_mut(handle)? {
            cursor.rest = rest;
        }
        Ok(page)
    }

    /// How many keys it holds, those that have expired among them.
    pub fn count_keys(&self) -> Result<u64> {
        let mut count = 0;
        Reader::new(&self.data, self.visible).at_time(0).walk(
            &Span::everything(),
            Order::Ascending,
            |_, _| {
                count += 1;
                Ok(ControlFlow::Continue(()))
            },
        )?;
        Ok(count)
    }

    /// The buckets that hold a live key, in order.
    pub fn buckets(&self) -> Result<Vec<String>> {
        live_buckets(&Reader::new(&self.data, self.visible))
    }
}

#[inline]
fn put_entry(
    page: &mut Vec<u8>,
    reader: &Reader<'_>,
    key: &[u8],
    found: Found<'_>,
    keep: bool,
) -> Result<()> {
    reader.with_value(found, keep, |value| {
        page.reserve(key.len() + value.len() + page::ENTRY_OVERHEAD);
        page::put_entry(page, key, value, found.version, found.item.expires_at_ms);
    })
}

/// A page, and what is left of the scan after it.
fn read_page(reader: &Reader<'_>, cursor: &Cursor, limit: u32) -> Result<(Vec<u8>, Span)> {
    if cursor.rest.is_empty() {
        return Ok(Default::default());
    }
    let expected = (limit as usize).saturating_mul(128).min(PAGE_SIZE);
    let (mut page, mut last, mut count) = (Vec::with_capacity(expected), Vec::new(), 0);
    let walked = reader.walk(&cursor.rest, cursor.order, |key, found| {
        put_entry(&mut page, reader, key.get(cursor.prefix..).unwrap_or_default(), found, false)?;
        key.clone_into(&mut last);
        count += 1;
        Ok(if count < limit && page.len() < PAGE_SIZE {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    });
    match walked {
        Ok(true) => return Ok((page, Span::default())),
        // The keys before the damage are delivered; the next page starts at it, and fails.
        Err(error) if count == 0 || error.code() != ErrorCode::Corrupt => return Err(error),
        _ => {}
    }
    if !cursor.rest.contains(&last) {
        return Err(out_of_order());
    }
    let rest = match cursor.order {
        Order::Descending => Span { start: cursor.rest.start.clone(), end: last },
        _ => Span { start: key::successor(&last), end: cursor.rest.end.clone() },
    };
    Ok((page, rest))
}

pub(super) fn live_buckets(reader: &Reader<'_>) -> Result<Vec<String>> {
    let (mut names, mut rest) = (Vec::new(), Span::everything());
    loop {
        let mut name = Vec::new();
        let first = |key: &[u8], _: Found<'_>| {
            name = key::split(key).0.to_vec();
            Ok(ControlFlow::Break(()))
        };
        if reader.walk(&rest, Order::Ascending, first)? {
            names.sort_unstable();
            return Ok(names);
        }
        let next = Span::in_bucket(&name, &[], None).end;
        if next <= rest.start {
            return Err(out_of_order());
        }
        rest.start = next;
        names.push(String::from_utf8_lossy(&name).into_owned());
    }
}
