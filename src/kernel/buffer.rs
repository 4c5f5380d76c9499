//! Cache-aligned storage that returns to its context when dropped, so that iterations reuse it.

use super::{context, memory};

const LINE: usize = 64;

pub struct Buffer {
    words: Vec<f64>,
    bytes: usize,
}

impl Buffer {
    /// The contents are whatever the last user left.
    pub fn take(bytes: usize) -> Self {
        let needed = bytes.saturating_add(LINE).div_ceil(8);
        let reused = context::with(|context| {
            let mut spare = context?.spare.borrow_mut();
            // A small request must not walk off with a buffer that a large one is about to ask for.
            let fits = |k: &usize| (needed..=needed.saturating_mul(4)).contains(&spare[*k].len());
            let best = (0..spare.len()).rev().filter(fits).min_by_key(|&k| spare[k].len())?;
            Some(spare.remove(best))
        });
        Self { words: reused.unwrap_or_else(|| memory::zeros(needed)), bytes }
    }

    fn span(&self) -> std::ops::Range<usize> {
        let start = self.words.as_ptr().addr().wrapping_neg() % LINE;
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
        context::with(|context| {
            context.map(|context| context.spare.borrow_mut().push(std::mem::take(&mut self.words)))
        });
    }
}
