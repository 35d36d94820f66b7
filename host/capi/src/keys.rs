//! Which keys a handle takes and gives.

use ferrokv::{ErrorCode, Result};

use crate::slice::{self, Slice};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keys {
    Text,
    Binary,
}

impl Keys {
    /// Reads a key or a bound from C.
    pub(crate) unsafe fn read<'a>(self, key: Slice, what: &str) -> Result<&'a [u8]> {
        // SAFETY: this function asks the same of its caller.
        let key = unsafe { key.bytes(what) }?;
        if self == Self::Text {
            slice::text(key, what).map_err(|error| {
                error.code().because(format!(
                    "{error}; a handle from `ferrokv_bucket_binary` or `ferrokv_batch_new_binary` \
                     takes any bytes"
                ))
            })?;
        }
        Ok(key)
    }

    /// Refuses to give C a stored key that it would take for text, and is none.
    pub(crate) fn check_stored(self, key: &[u8]) -> Result<()> {
        if self == Self::Binary || str::from_utf8(key).is_ok() {
            return Ok(());
        }
        Err(ErrorCode::TypeMismatch.because(format!(
            "the key \"{}\" is not UTF-8, and this cursor gives keys as text; get them as bytes by \
             scanning the handle from `ferrokv_bucket_binary`",
            key.escape_ascii()
        )))
    }
}
