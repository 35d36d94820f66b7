//! `increment`, for interfaces that know only bytes.

use ferrokv_protocol::batch::{self, Batch, Expiry};
use ferrokv_protocol::page::Entry;
use ferrokv_protocol::value::Value;
use ferrokv_protocol::{Error, ErrorCode, Result};

use crate::api::Bucket;
use crate::plugin::session::{Dialect, Session};

/// Adds to an integer or to one in ASCII decimal, which must be `least` or more.
pub(super) fn increment(bucket: &Bucket, key: &str, delta: i64, least: i64) -> Result<i64> {
    loop {
        let added = add_to_integer(bucket, key, bucket.get_entry(key)?, delta, least);
        if !was_overtaken(&added) {
            return added?;
        }
    }
}

/// Adds to a signed counter, in the form that the plugin's dialect gives it.
pub(super) fn increment_signed(
    session: &Session,
    bucket: &Bucket,
    key: &str,
    delta: i64,
) -> Result<i64> {
    if session.dialect == Dialect::Ours {
        return increment(bucket, key, delta, i64::MIN);
    }
    loop {
        let added = match bucket.get_entry(key)? {
            None => add_to_bytes(bucket, key, None, &[0; 8], delta),
            Some(Entry { value: Value::Bytes(bytes), version, .. }) => {
                add_to_bytes(bucket, key, Some(version), &bytes, delta)
            }
            typed => add_to_integer(bucket, key, typed, delta, i64::MIN),
        };
        if !was_overtaken(&added) {
            return added?;
        }
        session.deadline().check()?;
    }
}

/// One try at an increment. The outer error is about the value that was read, and the inner one
/// is the write's.
type Attempt = Result<Result<i64>>;

/// Whether somebody wrote the key since it was read.
fn was_overtaken(attempt: &Attempt) -> bool {
    let code = attempt.as_ref().map(|written| written.as_ref().map_err(Error::code));
    matches!(code, Ok(Err(ErrorCode::Conflict | ErrorCode::TypeMismatch)))
}

fn add_to_integer(
    bucket: &Bucket,
    key: &str,
    entry: Option<Entry>,
    delta: i64,
    least: i64,
) -> Attempt {
    let current = entry.as_ref().map_or(Ok(0), |entry| number_in(&entry.value))?;
    if current < least {
        return Err(ErrorCode::InvalidArgument
            .because(format!("the counter is {current}, and must be at least {least}")));
    }
    let Some(digits) = entry.filter(|entry| !matches!(entry.value, Value::Integer(_))) else {
        // The store's own increment never conflicts, however many plugins share the counter.
        return Ok(bucket.increment(key, delta));
    };
    let sum = batch::add(Some(current.into()), delta)?;
    Ok(replace(bucket, key, Some(digits.version), sum.into()).map(|()| sum))
}

fn add_to_bytes(
    bucket: &Bucket,
    key: &str,
    version: Option<u64>,
    bytes: &[u8],
    delta: i64,
) -> Attempt {
    let current = bytes.try_into().map(i64::from_le_bytes).map_err(|_| {
        ErrorCode::TypeMismatch.because(format!(
            "the key holds {} bytes, and a counter of a Spin app has 8",
            bytes.len()
        ))
    })?;
    let sum = batch::add(Some(current.into()), delta)?;
    Ok(replace(bucket, key, version, Value::Bytes(sum.to_le_bytes().into())).map(|()| sum))
}

fn replace(bucket: &Bucket, key: &str, version: Option<u64>, value: Value) -> Result<()> {
    bucket.apply(Batch::new().check(key, version).set_expiring(key, value, Expiry::Keep)).map(drop)
}

fn number_in(value: &Value) -> Result<i64> {
    let number = match value {
        Value::Integer(integer) => Some(*integer),
        Value::Text(text) => text.parse().ok(),
        Value::Bytes(bytes) => str::from_utf8(bytes).ok().and_then(|text| text.parse().ok()),
        _ => None,
    };
    number.ok_or_else(|| {
        ErrorCode::TypeMismatch.because(format!(
            "the key holds a value of type {} that is no 64-bit integer in decimal",
            value.type_name()
        ))
    })
}
