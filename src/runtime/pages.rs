//! Large arrays that come straight from the system, and go straight back.
//!
//! The host's `malloc` may keep what is freed, and would spread a factorisation's fronts over far more memory than they
//! ever need at once.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::memory::{self, HUGE_PAGE};

/// A smaller array comes from `malloc`, which reuses its pages without a fault for each.
const LEAST_MAPPED: usize = HUGE_PAGE;

/// An array of numbers that start as zeros. Pages that are never touched cost nothing.
pub struct Pages<T> {
    small: Vec<T>,
    mapping: Option<Mapping>,
    len: usize,
}

/// Anonymous memory, with a huge page to spare so that the array can start at one.
struct Mapping {
    start: NonNull<u8>,
    bytes: usize,
}

// SAFETY: a mapping is owned as a `Vec` is, and is reached only through the `Pages` that holds it.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn new(needed: usize) -> Self {
        let bytes = needed.saturating_add(HUGE_PAGE);
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a fresh anonymous mapping overlaps nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0) };
        let Some(start) = NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED) else {
            memory::exhausted(bytes)
        };
        let mapping = Self { start, bytes };
        memory::settle(mapping.array(), needed);
        mapping
    }

    fn array(&self) -> *mut u8 {
        self.start.as_ptr().wrapping_add(self.start.align_offset(HUGE_PAGE))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is what `new` has mapped, and nothing borrows it any more.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.bytes) };
    }
}

impl<T: bytemuck::Pod> Pages<T> {
    pub fn new(len: usize) -> Self {
        match len.saturating_mul(size_of::<T>()) {
            ..LEAST_MAPPED => Self { small: memory::zeros(len), mapping: None, len },
            bytes => Self { small: Vec::new(), mapping: Some(Mapping::new(bytes)), len },
        }
    }
}

impl<T: bytemuck::Pod> Deref for Pages<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match &self.mapping {
            // SAFETY: the mapping has room for `len` items, is aligned, and any bits are a valid `T`.
            Some(mapping) => unsafe { std::slice::from_raw_parts(mapping.array().cast(), self.len) },
            None => &self.small,
        }
    }
}

impl<T: bytemuck::Pod> DerefMut for Pages<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match &self.mapping {
            // SAFETY: as in `deref`, and `self` is borrowed exclusively.
            Some(mapping) => unsafe { std::slice::from_raw_parts_mut(mapping.array().cast(), self.len) },
            None => &mut self.small,
        }
    }
}
