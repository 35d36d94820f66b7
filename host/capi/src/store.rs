use std::ffi::c_char;
use std::ptr::null;

use ferrokv::{Options, Secret};

use crate::slice::c_string;
use crate::status::{Status, guard, hand_out};

/// An open store.
pub struct Store(pub(crate) ferrokv::Store);

/// Opens the store in `directory`, and creates it if need be. Free it with `ferrokv_close`.
///
/// Fails at once with FERROKV_UNAVAILABLE if the store is open elsewhere.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_open(
    directory: *const c_char,
    store: Option<&mut *mut Store>,
) -> Status {
    // SAFETY: C lends the string for the call.
    unsafe { ferrokv_open_with(directory, null(), null(), store) }
}

/// Like `ferrokv_open`, under the settings in a TOML file, and with a password that encrypts a new
/// store or unlocks an encrypted one. `settings_file` and `password` may each be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_open_with(
    directory: *const c_char,
    settings_file: *const c_char,
    password: *const c_char,
    store: Option<&mut *mut Store>,
) -> Status {
    // SAFETY: C lends the strings for the call.
    hand_out(store, || unsafe { open(directory, settings_file, password, |options| options) })
}

/// Like `ferrokv_open_with`, for reading only. It writes nothing, so it works on a read-only or
/// full disk, and a write gives FERROKV_ACCESS_DENIED. Readers share a store, and keep writers out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ferrokv_open_read_only(
    directory: *const c_char,
    settings_file: *const c_char,
    password: *const c_char,
    store: Option<&mut *mut Store>,
) -> Status {
    let read_only = |options: Options| options.read_only(true);
    // SAFETY: C lends the strings for the call.
    hand_out(store, || unsafe { open(directory, settings_file, password, read_only) })
}

/// `adjust` has the last word on the options.
///
/// # Safety
///
/// Each pointer is NULL, or leads to a C string that lasts for the call.
unsafe fn open(
    directory: *const c_char,
    settings_file: *const c_char,
    password: *const c_char,
    adjust: impl FnOnce(Options) -> Options,
) -> ferrokv::Result<Option<Store>> {
    // SAFETY: the caller vouches for the strings.
    let read = |string, what| unsafe { c_string(string, what) };
    let mut options = Options::new();
    if !password.is_null() {
        options = options.secret(Secret::password(read(password, "the password")?));
    }
    if !settings_file.is_null() {
        options = options.with_file(read(settings_file, "the settings file's path")?)?;
    }
    adjust(options).open(read(directory, "the directory")?).map(Store).map(Some)
}

/// Closes the store and frees `store`, whatever the status. Its other handles then give
/// FERROKV_UNAVAILABLE, and must still be freed.
#[unsafe(no_mangle)]
pub extern "C" fn ferrokv_close(store: Option<Box<Store>>) -> Status {
    guard(|| store.map_or(Ok(()), |store| store.0.close()))
}
