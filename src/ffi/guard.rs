//! What surrounds every entry point: no panic leaves it, and a non-zero status leaves a message.

use std::cell::Cell;
use std::ffi::c_char;
use std::sync::Once;

use super::status::saddle_status;
use crate::error::{Result, Status};
use crate::runtime::guest;

const MESSAGE_BYTES: usize = 2048;

thread_local! {
    /// A plain array needs no destructor, so it still works in the host's exit handlers.
    static LAST_ERROR: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
}

pub fn last_error() -> *const c_char {
    LAST_ERROR.with(|text| text.as_ptr().cast())
}

pub fn set_last_error(message: &str) {
    let len = (0..=message.len().min(MESSAGE_BYTES - 1)).rfind(|&len| message.is_char_boundary(len)).unwrap_or(0);
    let mut text = [0; MESSAGE_BYTES];
    text[..len].copy_from_slice(&message.as_bytes()[..len]);
    LAST_ERROR.set(text);
}

/// Keeps a panic that will become a status from being printed. Other panics go to the hook that was there before.
fn silence_caught_panics() {
    static HOOK: Once = Once::new();
    if !std::thread::panicking() {
        HOOK.call_once(|| {
            let previous = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                if !guest::is_protected() {
                    previous(panic);
                }
            }));
        });
    }
}

/// Runs an entry point. An error leaves its message, and comes back as its status.
pub fn attempt<T>(work: impl FnOnce() -> Result<T>) -> std::result::Result<T, Status> {
    silence_caught_panics();
    guest::protect(work).map_err(|error| {
        set_last_error(&error.to_string());
        error.status()
    })
}

/// Runs an entry point that returns a status and nothing else.
pub fn guard(work: impl FnOnce() -> Result<()>) -> saddle_status {
    attempt(work).err().unwrap_or(Status::Ok).code()
}

/// Runs an entry point that returns a count, or a negative status.
pub fn guard_count(work: impl FnOnce() -> Result<usize>) -> i64 {
    attempt(work).map_or_else(|status| status.code().into(), |count| count as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message() -> String {
        // SAFETY: the buffer always ends in a zero.
        unsafe { std::ffi::CStr::from_ptr(last_error()) }.to_str().unwrap().into()
    }

    #[test]
    fn a_panic_becomes_a_status_with_its_text() {
        assert_eq!(guard(|| panic!("broken invariant")), Status::Internal.code());
        assert!(message().contains("broken invariant"));
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        set_last_error(&"é".repeat(MESSAGE_BYTES));
        assert_eq!(message(), "é".repeat(MESSAGE_BYTES / 2 - 1));
    }
}
