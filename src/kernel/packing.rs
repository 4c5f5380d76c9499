//! The packing buffer of faer's dense products.
//!
//! A thread's first product reserves addresses for twice the last-level cache, and aborts if it cannot. Only the part
//! that a product uses is ever touched.

use std::cell::Cell;

use faer::linalg::matmul::triangular::{BlockStructure::Rectangular, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use crate::runtime::memory;

/// For a system that does not name its cache, and the least that is assumed.
const USUAL_CACHE: usize = 16 << 20;

thread_local! {
    static CLAIMED: Cell<bool> = const { Cell::new(false) };
}

fn cache_bytes() -> usize {
    let size = std::fs::read_to_string("/sys/devices/system/cpu/cpu0/cache/index3/size").unwrap_or_default();
    size.trim().trim_end_matches('K').parse::<usize>().map_or(0, |size| size << 10).max(USUAL_CACHE)
}

/// Has this thread's buffer allocated now, where a lack of memory is still a status. Call it before a product.
pub fn claim() {
    if !CLAIMED.get() {
        // Room for two, as another thread may be at the same point.
        memory::ensure(4 * cache_bytes());
        let (ones, mut product) = ([1.0; 64], [0.0; 64]);
        let (a, y) = (MatRef::from_row_major_slice(&ones, 8, 8), MatMut::from_row_major_slice_mut(&mut product, 8, 8));
        matmul(y, Rectangular, Accum::Add, a, Rectangular, a, Rectangular, 1.0, Par::Seq);
        CLAIMED.set(true);
    }
}
