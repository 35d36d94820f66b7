use std::ffi::c_char;

use ferrokv::{ErrorCode, Expiry};

use crate::slice::{Slice, c_string};
use crate::status::{Status, free, guard, hand_out, required, tell};
use crate::store::Store;
use crate::value::{self, Entry, FERROKV_ANY, Type, Value};

/// A named set of keys, which sort by their bytes. An expired key is absent to every call.
pub struct Bucket(pub(crate) ferrokv::Bucket);

/// Opens a bucket in which each write commits by itself. A new name is an empty bucket.
/// Free it with `ferrokv_bucket_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_bucket_open(
    store: Option<&Store>,
    name: *const c_char,
    bucket: Option<&mut *mut Bucket>,
) -> Status {
    hand_out(bucket, || {
        // SAFETY: C lends the string for the call.
        let name = unsafe { c_string(name, "the bucket's name") }?;
        required(store, "the store")?.0.bucket(name).map(Bucket).map(Some)
    })
}

/// Frees the handle. The keys stay.
#[unsafe(no_mangle)]
pub extern "C" fn ferrokv_bucket_free(bucket: Option<Box<Bucket>>) {
    free(bucket);
}

/// Reads a key, or returns FERROKV_ABSENT. Free the entry with `ferrokv_entry_free`.
///
/// Unless `wanted` is FERROKV_ANY, a value of another type is a FERROKV_TYPE_MISMATCH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_get(
    bucket: Option<&Bucket>,
    key: Slice,
    wanted: Type,
    entry: Option<&mut *mut Entry>,
) -> Status {
    hand_out(entry, || {
        let wanted = (wanted != FERROKV_ANY).then(|| value::type_name(wanted)).transpose()?;
        // SAFETY: C lends the key for the call.
        let key = unsafe { key.text("the key") }?;
        let Some(entry) = required(bucket, "the bucket")?.0.get_entry(key)? else {
            return Ok(None);
        };
        match (entry.value.type_name(), wanted) {
            (found, Some(wanted)) if found != wanted => Err(ErrorCode::TypeMismatch
                .because(format!("the key holds a value of type {found}, not {wanted}"))),
            _ => Entry::new(entry).map(Some),
        }
    })
}

/// Stores a value and clears any expiry.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_set(
    bucket: Option<&Bucket>,
    key: Slice,
    value: Option<&Value>,
) -> Status {
    // SAFETY: C lends the key and the value for the call.
    unsafe { set(bucket, key, value, Expiry::Never) }
}

/// Stores a value that expires after `ttl_ms` milliseconds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_set_expiring(
    bucket: Option<&Bucket>,
    key: Slice,
    value: Option<&Value>,
    ttl_ms: u64,
) -> Status {
    // SAFETY: C lends the key and the value for the call.
    unsafe { set(bucket, key, value, Expiry::AfterMs(ttl_ms)) }
}

unsafe fn set(
    bucket: Option<&Bucket>,
    key: Slice,
    value: Option<&Value>,
    expiry: Expiry,
) -> Status {
    guard(|| {
        // SAFETY: the callers pass on what C lends them.
        let (key, value) = unsafe { (key.text("the key")?, value::read(value)?) };
        required(bucket, "the bucket")?.0.set_expiring(key, value, expiry)
    })
}

/// Adds to an integer and keeps its expiry. An absent key counts as 0. `sum` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_increment(
    bucket: Option<&Bucket>,
    key: Slice,
    delta: i64,
    sum: Option<&mut i64>,
) -> Status {
    guard(|| {
        // SAFETY: C lends the key for the call.
        let key = unsafe { key.text("the key") }?;
        required(bucket, "the bucket")?.0.increment(key, delta).map(|total| tell(sum, total))
    })
}

/// Deletes a key. Deleting an absent key succeeds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_delete(bucket: Option<&Bucket>, key: Slice) -> Status {
    // SAFETY: C lends the key for the call.
    guard(|| required(bucket, "the bucket")?.0.delete(unsafe { key.text("the key") }?))
}
