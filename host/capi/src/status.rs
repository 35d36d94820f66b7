//! How a call ends, and the guard that every call runs under.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use ferrokv::{Error, ErrorCode, Result};

/// How a call ended. Errors are negative, and `ferrokv_error_message` gives their cause.
pub type Status = i32;

/// The call succeeded.
pub const FERROKV_OK: Status = 0;
/// The key is absent, or the scan has ended. This is no error.
pub const FERROKV_ABSENT: Status = 1;
/// The key or password is wrong, or the bucket cannot be written to.
pub const FERROKV_ACCESS_DENIED: Status = -1;
/// A check failed, or another commit changed what the transaction read. Try again.
pub const FERROKV_CONFLICT: Status = -2;
/// The key holds a value of another type than the call works on.
pub const FERROKV_TYPE_MISMATCH: Status = -3;
/// The request makes no sense: a null pointer, bad UTF-8, a sum that would overflow.
pub const FERROKV_INVALID_ARGUMENT: Status = -4;
/// The request passes a fixed limit, such as the size of a key.
pub const FERROKV_LIMIT_EXCEEDED: Status = -5;
/// The quota or the disk is full. Reads and deletes still work.
pub const FERROKV_STORAGE_FULL: Status = -6;
/// The handle has ended, or the transaction that it came from has.
pub const FERROKV_CLOSED: Status = -7;
/// Stored data failed its checksum.
pub const FERROKV_CORRUPT: Status = -8;
/// The store is locked, closed or out of reach. Nothing was written.
pub const FERROKV_UNAVAILABLE: Status = -9;
/// The device or the network failed. A write may or may not have been stored.
pub const FERROKV_IO: Status = -10;
/// The store behind this bucket cannot do what was asked.
pub const FERROKV_UNSUPPORTED: Status = -11;
/// None of the above, such as a panic inside the library.
pub const FERROKV_OTHER: Status = -12;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// The cause of the last error on this thread, for a person to read. Never NULL.
///
/// The library owns the text, which lasts until this thread's next error or its end.
#[unsafe(no_mangle)]
pub extern "C" fn ferrokv_error_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(crate) fn guard(call: impl FnOnce() -> Result<()>) -> Status {
    catch(|| call().map(|()| FERROKV_OK))
}

/// Runs a call that hands something out, if it finds anything.
pub(crate) fn hand_out<T>(
    out: Option<&mut *mut T>,
    call: impl FnOnce() -> Result<Option<T>>,
) -> Status {
    catch(|| {
        let out = required(out, "the place for the result")?;
        *out = ptr::null_mut();
        Ok(call()?.map_or(FERROKV_ABSENT, |made| {
            *out = Box::into_raw(Box::new(made));
            FERROKV_OK
        }))
    })
}

/// Drops a handle, which may have work to do and so may panic.
pub(crate) fn free<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}

pub(crate) fn required<T>(pointer: Option<T>, what: &str) -> Result<T> {
    pointer.ok_or_else(|| ErrorCode::InvalidArgument.because(format!("{what} is a null pointer")))
}

/// Fills in a result that the caller is free not to ask for.
pub(crate) fn tell<T>(out: Option<&mut T>, result: T) {
    if let Some(out) = out {
        *out = result;
    }
}

fn catch(call: impl FnOnce() -> Result<Status>) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(panic.downcast_ref().copied()).unwrap_or("no cause given");
        Err(ErrorCode::Other.because(format!("ferrokv panicked: {cause}")))
    });
    outcome.unwrap_or_else(|error| report(&error))
}

fn report(error: &Error) -> Status {
    let text = CString::new(error.message().replace('\0', "\\0")).unwrap_or_default();
    // A thread that is ending has no place for a message, and still gets the status.
    MESSAGE.try_with(|message| message.replace(text)).ok();
    match error.code() {
        ErrorCode::AccessDenied => FERROKV_ACCESS_DENIED,
        ErrorCode::Conflict => FERROKV_CONFLICT,
        ErrorCode::TypeMismatch => FERROKV_TYPE_MISMATCH,
        ErrorCode::InvalidArgument => FERROKV_INVALID_ARGUMENT,
        ErrorCode::LimitExceeded => FERROKV_LIMIT_EXCEEDED,
        ErrorCode::StorageFull => FERROKV_STORAGE_FULL,
        ErrorCode::Closed => FERROKV_CLOSED,
        ErrorCode::Corrupt => FERROKV_CORRUPT,
        ErrorCode::Unavailable => FERROKV_UNAVAILABLE,
        ErrorCode::Io => FERROKV_IO,
        ErrorCode::Unsupported => FERROKV_UNSUPPORTED,
        _ => FERROKV_OTHER,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn panic_becomes_an_error_with_its_message() {
        let mut out = ptr::dangling_mut::<u8>();
        assert_eq!(hand_out(Some(&mut out), || panic!("a bug")), FERROKV_OTHER);
        assert!(out.is_null());
        assert_eq!(MESSAGE.take().to_str(), Ok("ferrokv panicked: a bug"));
    }
}
