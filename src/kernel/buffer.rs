//! Cache-aligned storage that returns to its context when dropped, so that iterations reuse it.

use super::lanes::CACHE_LINE;
use crate::runtime::{context, memory};

/// Large buffers start at one of so many lines. In huge pages they would otherwise all compete for the same sets of a cache.
const STARTS: usize = 1021;
const LEAST_STAGGERED: usize = 1 << 20;

/// The lines that a buffer of so many bytes may start at.
fn starts(bytes: usize) -> usize {
    if bytes < LEAST_STAGGERED { 1 } else { STARTS }
}

/// Bytes that start at a cache line.
pub struct Buffer {
    words: Vec<f64>,
    bytes: usize,
}

impl Buffer {
    /// The contents are whatever the last user left.
    pub fn take(bytes: usize) -> Self {
        let needed = bytes.saturating_add(CACHE_LINE * starts(bytes)).div_ceil(8);
        Self { words: context::take_spare(needed).unwrap_or_else(|| memory::zeros(needed)), bytes }
    }

    fn span(&self) -> std::ops::Range<usize> {
        let address = self.words.as_ptr().addr();
        let line = if starts(self.bytes) == 1 { 0 } else { (address >> 12) * 389 % STARTS };
        let start = address.wrapping_neg() % CACHE_LINE + CACHE_LINE * line;
        start..start + self.bytes
    }

    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[self.span()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let span = self.span();
        &mut bytemuck::cast_slice_mut(&mut self.words)[span]
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        context::keep_spare(std::mem::take(&mut self.words));
    }
}
