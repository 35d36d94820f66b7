//! Turns a batch into plain writes and erasures: checks are judged, sums added up, expiries fixed.

use ferrokv_protocol::batch::{self, Expiry, Step, Steps};
use ferrokv_protocol::value::{self, Value};
use ferrokv_protocol::{ErrorCode, Result};

use super::reader::Reader;
use crate::ids::Seq;
use crate::item::{self, Content, Item, Version};
use crate::key::{self, Span};
use crate::log::{Changes, Mutation};
use crate::memtable::Memtable;

/// The changes that `steps` make to `bucket`, and the result of their last increment.
///
/// With `distinct`, no key is written twice.
pub fn resolve(
    reader: &Reader<'_>,
    bucket: &str,
    steps: Steps<'_>,
    distinct: bool,
) -> Result<(Vec<Changes>, i64)> {
    let mut changes = Changes::new(bucket, steps.0.len());
    let mut packed = Vec::new();
    let mut blind = !distinct;
    for step in steps {
        match step? {
            (key, Step::Check(version)) => {
                check(reader, &key::join(bucket.as_bytes(), key), version)?
            }
            (key, Step::Set(value, expiry)) if blind && expiry != Expiry::Keep => {
                changes.push(Mutation::Write(key, pack(&mut packed, reader, value, expiry, None)));
            }
            (key, Step::Delete) if blind => changes.push(Mutation::Write(key, item::DELETED)),
            _ => blind = false,
        }
    }
    match blind {
        true => Ok((if changes.is_empty() { Vec::new() } else { vec![changes] }, 0)),
        false => resolve_in_order(reader, bucket.as_bytes(), steps),
    }
}

/// For steps that depend on what is stored, or on each other.
fn resolve_in_order(
    reader: &Reader<'_>,
    bucket: &[u8],
    steps: Steps<'_>,
) -> Result<(Vec<Changes>, i64)> {
    let (mut staged, mut packed, mut sum) = (Memtable::default(), Vec::new(), 0);
    for (step, seq) in steps.zip((1..).map(Seq)) {
        let (key, step) = step?;
        let key = key::join(bucket, key);
        let item = match step {
            Step::Check(_) => continue,
            Step::DeleteRange(start, end) => {
                staged.erase(&Span::in_bucket(bucket, start, end), seq, &|_, _| false);
                continue;
            }
            Step::Delete => item::DELETED,
            Step::Set(value, Expiry::Keep) => {
                let before = current(reader, &staged, &key, false)?.and_then(|(_, expiry)| expiry);
                pack(&mut packed, reader, value, Expiry::Keep, before)
            }
            Step::Set(value, expiry) => pack(&mut packed, reader, value, expiry, None),
            Step::Increment(delta, expiry) => {
                let (before, expiry, kept) = match current(reader, &staged, &key, true)? {
                    Some((value, kept)) => (value, Expiry::Keep, kept),
                    None => (None, expiry, None),
                };
                sum = batch::add(before, delta)?;
                let mut value = Vec::new();
                value::pack(&Value::Integer(sum), &mut value);
                pack(&mut packed, reader, &value, expiry, kept)
            }
        };
        staged.insert(&key, Version { seq, item });
    }
    Ok((net_changes(&staged), sum))
}

/// The expiry that `key` has after the steps so far, and if `with_value` its value.
fn current(
    reader: &Reader<'_>,
    staged: &Memtable,
    key: &[u8],
    with_value: bool,
) -> Result<Option<(Option<Value>, Option<u64>)>> {
    let unpack = |packed: &[u8]| with_value.then(|| value::unpack(packed)).transpose();
    let Some(version) = staged.get(key, Seq::MAX) else {
        return reader.get(key, |found| {
            let value = if with_value { reader.with_value(found, false, unpack)?? } else { None };
            Ok((value, found.item.expires_at_ms))
        });
    };
    match Item::unpack(version.item)? {
        Some(Item { content: Content::Inline(value), expires_at_ms }) => {
            Ok(Some((unpack(value)?, expires_at_ms)))
        }
        _ => Ok(None),
    }
}

fn check(reader: &Reader<'_>, key: &[u8], expected: Option<u64>) -> Result<()> {
    let found = reader.get(key, |found| Ok(found.version))?;
    if found == expected {
        return Ok(());
    }
    let state = |version: Option<u64>| {
        version.map_or("absent".into(), |version| format!("at version {version}"))
    };
    let key = String::from_utf8_lossy(key::split(key).1);
    Err(ErrorCode::Conflict.because(format!(
        "the key {key:?} is {}, not {}",
        state(found),
        state(expected)
    )))
}

/// Packs the item that stores `value`, which is a tombstone if it has expired already.
#[inline]
fn pack<'p>(
    packed: &'p mut Vec<u8>,
    reader: &Reader<'_>,
    value: &[u8],
    expiry: Expiry,
    before: Option<u64>,
) -> &'p [u8] {
    let expires_at_ms = if expiry == Expiry::Never {
        None
    } else {
        batch::expires_at_ms(expiry, reader.now_ms(), before)
    };
    if expires_at_ms.is_some_and(|time| time <= reader.now_ms()) {
        return item::DELETED;
    }
    packed.clear();
    Item { content: Content::Inline(value), expires_at_ms }.pack(packed);
    packed
}

/// The sum of the steps in `staged`, by bucket: its erasures, and then the writes that outlived them.
pub fn net_changes(staged: &Memtable) -> Vec<Changes> {
    let mut by_bucket = std::collections::BTreeMap::new();
    let mut push = |bucket: &[u8], mutation: Mutation<'_>| match by_bucket.get_mut(bucket) {
        Some(changes) => Changes::push(changes, mutation),
        None => by_bucket
            .entry(bucket.to_vec())
            .or_insert(Changes::new(String::from_utf8_lossy(bucket), 0))
            .push(mutation),
    };
    for joined in
        staged.erasures().fragments.chunk_by(|earlier, later| earlier.span.end == later.span.start)
    {
        let ((bucket, start), end) =
            (key::split(&joined[0].span.start), &joined[joined.len() - 1].span.end);
        // The end of a bucket is shorter than any key in it.
        push(bucket, Mutation::Erase(start, end.get(bucket.len() + 1..)));
    }
    let mut cursor = staged.cursor(&[], ferrokv_protocol::range::Order::Ascending);
    while let Some(joined) = cursor.key() {
        let erased = staged.erasures().latest(joined, Seq::MAX).unwrap_or_default();
        if let Some(version) = cursor.versions().next().filter(|version| version.seq >= erased) {
            let (bucket, key) = key::split(joined);
            push(bucket, Mutation::Write(key, version.item));
        }
        cursor.advance();
    }
    by_bucket.into_values().collect()
}
