//! Memory that comes straight from the system, in huge pages where it has them.

use std::ptr::NonNull;

pub const HUGE_PAGE: usize = 2 << 20;
/// A multiple of every system's page size.
const PAGE: usize = 64 << 10;

/// Zeros that start at a huge page. `None` if the system refuses them.
pub fn map(bytes: usize) -> Option<NonNull<u8>> {
    let bytes = bytes.checked_next_multiple_of(PAGE)?;
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a fresh anonymous mapping overlaps nothing, and only its own two ends are given back.
    unsafe {
        let whole = libc::mmap(std::ptr::null_mut(), bytes.checked_add(HUGE_PAGE)?, access, kind, -1, 0);
        if whole == libc::MAP_FAILED {
            return None;
        }
        let skipped = whole.align_offset(HUGE_PAGE);
        let start = whole.byte_add(skipped);
        if skipped > 0 {
            libc::munmap(whole, skipped);
        }
        libc::munmap(start.byte_add(bytes), HUGE_PAGE - skipped);
        #[cfg(target_os = "linux")]
        libc::madvise(start, bytes, libc::MADV_HUGEPAGE);
        NonNull::new(start.cast())
    }
}

/// Gives back what [`map`] has returned for so many bytes.
///
/// # Safety
/// Nothing may use that memory any more.
pub unsafe fn unmap(start: *mut u8, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(start.cast(), bytes.next_multiple_of(PAGE)) };
}

/// Gives back one huge page's memory and keeps its addresses. Says whether it now reads as zeros.
///
/// # Safety
/// It must come from [`map`], and nothing may use it.
pub unsafe fn discard(page: *mut u8) -> bool {
    // SAFETY: the caller's promise.
    cfg!(target_os = "linux") && unsafe { libc::madvise(page.cast(), HUGE_PAGE, libc::MADV_DONTNEED) } == 0
}
