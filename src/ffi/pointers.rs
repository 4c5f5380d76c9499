//! Every conversion from the caller's pointers. Each function relies on the contract of [`super`].

use std::borrow::Cow;
use std::ffi::{CStr, OsStr, c_char};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use super::guard::guard;
use super::status::saddle_status;
use crate::error::{Result, refuse};
use crate::runtime::memory;
use crate::sparse::columns::extent;

fn check<T>(name: &str, start: *const T, len: usize) -> Result<()> {
    if start.is_null() {
        refuse!(BadArgument, "{name} is null");
    }
    if !start.is_aligned() {
        refuse!(BadArgument, "{name} = {start:p}, expected an address that is a multiple of {}", align_of::<T>());
    }
    if len > isize::MAX as usize / size_of::<T>() {
        refuse!(BadArgument, "{name} would have {len} items, which exceeds the address space");
    }
    Ok(())
}

/// A size that may not be negative.
pub fn count(name: &str, value: i64) -> Result<usize> {
    let Ok(count) = value.try_into() else { refuse!(BadArgument, "{name} = {value}, expected 0 or more") };
    Ok(count)
}

/// An array that is read. An empty one may be null.
pub unsafe fn array<'a, T>(name: &str, start: *const T, len: usize) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    check(name, start, len)?;
    // SAFETY: the caller's array has `len` items.
    Ok(unsafe { std::slice::from_raw_parts(start, len) })
}

/// An array that is written. An empty one may be null.
pub unsafe fn array_mut<'a, T>(name: &str, start: *mut T, len: usize) -> Result<&'a mut [T]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check(name, start, len)?;
    // SAFETY: the caller's array has `len` items, and no other slice of it is alive.
    Ok(unsafe { std::slice::from_raw_parts_mut(start, len) })
}

/// Column-major columns that are read, and their leading dimension.
pub unsafe fn columns<'a>(
    name: &str,
    rows: usize,
    cols: usize,
    start: *const f64,
    ld: i64,
) -> Result<(&'a [f64], usize)> {
    let ld = count(&format!("ld{name}"), ld)?;
    // SAFETY: the caller's array holds these columns.
    Ok((unsafe { array(name, start, extent(name, rows, cols, ld)?) }?, ld))
}

/// Column-major columns that are written, and their leading dimension.
pub unsafe fn columns_mut<'a>(
    name: &str,
    rows: usize,
    cols: usize,
    start: *mut f64,
    ld: i64,
) -> Result<(&'a mut [f64], usize)> {
    let ld = count(&format!("ld{name}"), ld)?;
    // SAFETY: the caller's array holds these columns.
    Ok((unsafe { array_mut(name, start, extent(name, rows, cols, ld)?) }?, ld))
}

/// The columns that a call reads and those that it writes, which in C may overlap.
pub struct Transfer<'a> {
    pub nrhs: usize,
    /// `None` when the input is the output. An input that overlaps it in any other way is a copy.
    pub input: Option<(Cow<'a, [f64]>, usize)>,
    pub output: &'a mut [f64],
    pub ld: usize,
}

impl Transfer<'_> {
    /// Each side is a name, a number of rows, an address and a leading dimension.
    pub unsafe fn new(
        nrhs: i64,
        from: (&str, usize, *const f64, i64),
        to: (&str, usize, *mut f64, i64),
    ) -> Result<Self> {
        let nrhs = count("nrhs", nrhs)?;
        // SAFETY: the caller's arrays hold these columns. No slice of the input outlives the start of one that
        // writes to the same memory.
        unsafe {
            let (read, ld_read) = columns(from.0, from.1, nrhs, from.2, from.3)?;
            let (a, b) = (read.as_ptr_range(), columns(to.0, to.1, nrhs, to.2, to.3)?.0.as_ptr_range());
            let input = if a == b && from.3 == to.3 {
                None
            } else if a.start < b.end && b.start < a.end {
                Some((Cow::Owned(memory::copied(read)), ld_read))
            } else {
                Some((Cow::Borrowed(read), ld_read))
            };
            let (output, ld) = columns_mut(to.0, to.1, nrhs, to.2, to.3)?;
            Ok(Self { nrhs, input, output, ld })
        }
    }
}

unsafe fn bytes<'a>(name: &str, start: *const c_char) -> Result<&'a [u8]> {
    check(name, start, 1)?;
    // SAFETY: the caller's string ends in a zero.
    Ok(unsafe { CStr::from_ptr(start) }.to_bytes())
}

/// A string, where null stands for the empty one.
pub unsafe fn text<'a>(name: &str, start: *const c_char) -> Result<&'a str> {
    // SAFETY: passed on.
    let bytes = if start.is_null() { &[] } else { unsafe { bytes(name, start) }? };
    let Ok(text) = std::str::from_utf8(bytes) else {
        refuse!(BadArgument, "{name} = \"{}\", expected UTF-8 text", bytes.escape_ascii());
    };
    Ok(text)
}

pub unsafe fn path<'a>(start: *const c_char) -> Result<&'a Path> {
    // SAFETY: passed on.
    Ok(Path::new(OsStr::from_bytes(unsafe { bytes("path", start) }?)))
}

/// A share of a handle, which keeps it alive even if a callback frees it during the call.
pub unsafe fn handle<T>(name: &str, handle: *const T) -> Result<Arc<T>> {
    check(name, handle, 1)?;
    // SAFETY: a live handle came from `Arc::into_raw` in `create`.
    unsafe {
        Arc::increment_strong_count(handle);
        Ok(Arc::from_raw(handle))
    }
}

/// The whole of an entry point that makes a handle. `*out` is null after a failure.
pub unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T>) -> saddle_status {
    // SAFETY: passed on.
    unsafe { create_together(out, |room| room.and_then(|()| make())) }
}

/// [`create`] for a collective call. `make` hears whether `out` is sound, so that it can tell the other ranks.
pub unsafe fn create_together<T>(out: *mut *mut T, make: impl FnOnce(Result<()>) -> Result<T>) -> saddle_status {
    guard(|| {
        if let Err(error) = check("out", out, 1) {
            return make(Err(error.clone())).and(Err(error));
        }
        let (made, result) = match crate::runtime::guest::protect(|| make(Ok(()))) {
            Ok(made) => (Arc::into_raw(Arc::new(made)).cast_mut(), Ok(())),
            Err(error) => (std::ptr::null_mut(), Err(error)),
        };
        // SAFETY: `out` points to the caller's variable.
        unsafe { out.write(made) };
        result
    })
}

/// The whole of an entry point that frees a handle.
pub unsafe fn free<T>(handle: *mut T) {
    if !handle.is_null() {
        guard(|| {
            // SAFETY: a live handle came from `Arc::into_raw` in `create`, and the caller gives up its share.
            drop(unsafe { Arc::from_raw(handle) });
            Ok(())
        });
    }
}
