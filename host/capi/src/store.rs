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
    let read = |string, what| unsafe { c_string(string, what) };
    hand_out(store, || {
        let mut options = Options::new();
        if !password.is_null() {
            options = options.secret(Secret::password(read(password, "the password")?));
        }
        if !settings_file.is_null() {
            options = options.with_file(read(settings_file, "the settings file's path")?)?;
        }
        options.open(read(directory, "the directory")?).map(Store).map(Some)
    })
}

/// Closes the store and frees `store`, whatever the status. Its other handles then give
/// FERROKV_UNAVAILABLE, and must still be freed.
#[unsafe(no_mangle)]
pub extern "C" fn ferrokv_close(store: Option<Box<Store>>) -> Status {
    guard(|| store.map_or(Ok(()), |store| store.0.close()))
}
