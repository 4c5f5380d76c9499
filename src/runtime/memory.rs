//! Allocation that fails with a status instead of aborting the host.
//!
//! Rust aborts when an ordinary allocation fails. So every array whose size follows the number of entries or columns
//! comes from here, and unwinds with [`OutOfMemory`] to [`super::guest::protect`]. Each such allocation also checks
//! that some headroom is left, which covers the small vectors that are allocated in the ordinary way.

use std::cell::Cell;
use std::collections::BinaryHeap;

/// The payload that unwinds when this many bytes could not be had.
pub struct OutOfMemory(pub usize);

const LEAST_HEADROOM: usize = 4 << 20;
const HEADROOM_PER_ROW: usize = 160;
const PROBE_FROM: usize = 32 << 10;

thread_local! {
    static HEADROOM: Cell<usize> = const { Cell::new(LEAST_HEADROOM) };
    static ALLOWANCE: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// Sizes this thread's headroom for work on a matrix of so many rows, and checks that it is there.
pub fn expect_rows(rows: usize) {
    HEADROOM.set(LEAST_HEADROOM.saturating_add(rows.saturating_mul(HEADROOM_PER_ROW)));
    ensure(0);
}

/// Runs `work` with an [`allowance`] of at most so many bytes on this thread.
pub fn within<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    struct Restore(usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            ALLOWANCE.set(self.0);
        }
    }
    let _restore = Restore(ALLOWANCE.replace(bytes.min(allowance())));
    work()
}

/// What a matrix may take whose size is not known until it is built, such as a product.
pub fn allowance() -> usize {
    ALLOWANCE.get()
}

/// Unwinds without running the panic hook, so nothing is printed.
pub fn exhausted(bytes: usize) -> ! {
    std::panic::resume_unwind(Box::new(OutOfMemory(bytes)))
}

/// Checks that `bytes` more can be allocated. Call it before code that allocates infallibly, such as a dependency's.
pub fn ensure(bytes: usize) {
    if !has_room(bytes) {
        exhausted(bytes.saturating_add(HEADROOM.get()));
    }
}

/// Whether `bytes` more can be allocated beside the headroom.
pub fn has_room(bytes: usize) -> bool {
    let wanted = bytes.saturating_add(HEADROOM.get());
    // Asking the system directly leaves the thresholds of the host's malloc as they are.
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a fresh anonymous mapping is released at once and never touched.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), wanted, access, kind, -1, 0);
        probe != libc::MAP_FAILED && libc::munmap(probe, wanted) == 0
    }
}

/// Makes room for `additional` more items, growing geometrically.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, additional: usize) {
    if vector.capacity() - vector.len() < additional {
        grow(vector, additional);
    }
}

#[cold]
fn grow<T>(vector: &mut Vec<T>, additional: usize) {
    if vector.try_reserve(additional).is_err() {
        exhausted(vector.len().saturating_add(additional).saturating_mul(size_of::<T>()));
    }
    settle(vector.capacity() * size_of::<T>());
}

/// Checks the headroom after an allocation.
pub(super) fn settle(bytes: usize) {
    if bytes >= PROBE_FROM {
        ensure(0);
    }
}

/// An empty vector with room for `capacity` items.
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity);
    vector
}

/// `len` zeros. Large arrays stay untouched until the threads that fill them get there.
pub fn zeros<T: bytemuck::Zeroable>(len: usize) -> Vec<T> {
    let bytes = len.saturating_mul(size_of::<T>());
    let vector: Vec<T> = bytemuck::allocation::try_zeroed_vec(len).unwrap_or_else(|()| exhausted(bytes));
    settle(bytes);
    vector
}

/// `len` copies of `value`.
pub fn filled<T: Clone>(len: usize, value: T) -> Vec<T> {
    let mut vector = with_capacity(len);
    vector.resize(len, value);
    vector
}

/// A copy of `items`.
pub fn copied<T: Clone>(items: &[T]) -> Vec<T> {
    let mut vector = with_capacity(items.len());
    vector.extend_from_slice(items);
    vector
}

/// Appends one item.
#[inline]
pub fn push<T>(vector: &mut Vec<T>, item: T) {
    reserve(vector, 1);
    vector.push(item);
}

/// Appends copies of `items`.
pub fn extend<T: Clone>(vector: &mut Vec<T>, items: &[T]) {
    reserve(vector, items.len());
    vector.extend_from_slice(items);
}

/// Adds one item to a heap.
#[inline]
pub fn enqueue<T: Ord>(heap: &mut BinaryHeap<T>, item: T) {
    if heap.try_reserve(1).is_err() {
        exhausted(2 * heap.len() * size_of::<T>());
    }
    heap.push(item);
}

/// Collects an iterator.
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let items = items.into_iter();
    let mut vector = with_capacity(items.size_hint().0);
    items.for_each(|item| push(&mut vector, item));
    vector
}
