//! Messages and the version.

use std::ffi::c_char;

use super::guard::{guard, last_error, set_last_error};
use super::pointers::text;
use super::status::saddle_status;
use crate::error::Status;

/// Explains this thread's last non-zero status. Never null; the text changes with the next such status.
#[unsafe(no_mangle)]
pub extern "C" fn saddle_last_error() -> *const c_char {
    last_error()
}

/// Replaces this thread's last error, so that a wrapper in another language can explain its own refusals.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_set_last_error(message: *const c_char) {
    // SAFETY: the header's contract.
    guard(|| unsafe { text("message", message) }.map(str::to_owned).map(|message| set_last_error(&message)));
}

/// A word or two for a status, such as "stagnated". Never null.
#[unsafe(no_mangle)]
pub extern "C" fn saddle_status_text(status: saddle_status) -> *const c_char {
    Status::ALL.iter().find(|known| known.code() == status).map_or(c"unknown status", |known| known.text()).as_ptr()
}

/// The library's version, such as "1.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn saddle_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
