//! Strings and bytes from C.

use std::ffi::{CStr, c_char};

use ferrokv::{ErrorCode, Result};

use crate::status::required;

/// A key, text or bytes. It may hold NUL bytes, and need not end in one.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Slice {
    /// Not NULL, even where the size is 0.
    pub data: *const c_char,
    /// In bytes.
    pub size: usize,
}

/// Makes a slice of a C string, without a copy. NULL gives a slice whose `data` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_string(string: *const c_char) -> Slice {
    // SAFETY: a C string that is not null ends in a NUL.
    let size = if string.is_null() { 0 } else { unsafe { CStr::from_ptr(string) }.count_bytes() };
    Slice { data: string, size }
}

/// Reads a path or a name.
pub(crate) unsafe fn c_string<'a>(string: *const c_char, what: &str) -> Result<&'a str> {
    // SAFETY: the caller passes a C string or null, and the slice covers just that string.
    unsafe { ferrokv_string(string).text(what) }
}

impl Slice {
    pub(crate) const NULL: Self = Self { data: std::ptr::null(), size: 0 };

    pub(crate) unsafe fn bytes<'a>(self, what: &str) -> Result<&'a [u8]> {
        let data = required(Some(self.data).filter(|data| !data.is_null()), what)?;
        if isize::try_from(self.size).is_err() {
            return Err(ErrorCode::InvalidArgument.because(format!("{what} has a negative size")));
        }
        // SAFETY: the caller of the library lends `size` bytes at `data` for the call.
        Ok(unsafe { std::slice::from_raw_parts(data.cast(), self.size) })
    }

    pub(crate) unsafe fn text<'a>(self, what: &str) -> Result<&'a str> {
        // SAFETY: this function asks the same of its caller.
        text(unsafe { self.bytes(what) }?, what)
    }
}

pub(crate) fn text<'a>(bytes: &'a [u8], what: &str) -> Result<&'a str> {
    str::from_utf8(bytes).map_err(|error| {
        let at = error.valid_up_to();
        ErrorCode::InvalidArgument.because(format!("{what} is not UTF-8 at byte {at}"))
    })
}
