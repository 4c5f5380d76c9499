//! Dense lower triangles, stored column after column from the diagonal down.

use std::ops::Range;

/// The numbers in the first `columns` columns of a triangle of this order.
#[inline(always)]
pub fn packed_len(order: usize, columns: usize) -> usize {
    columns * (2 * order + 1 - columns) / 2
}

/// Some neighbouring columns of a packed triangle.
pub struct PackedColumns<'a, T> {
    pub order: usize,
    pub range: Range<usize>,
    values: &'a mut [T],
}

impl<'a, T: Copy> PackedColumns<'a, T> {
    /// The numbers that these columns have.
    pub fn len(order: usize, range: &Range<usize>) -> usize {
        packed_len(order, range.end) - packed_len(order, range.start)
    }

    /// Lays the columns over the start of `values`.
    pub fn new(order: usize, range: Range<usize>, values: &'a mut [T]) -> Self {
        Self { values: &mut values[..Self::len(order, &range)], order, range }
    }

    #[inline(always)]
    fn start(&self, j: usize) -> usize {
        packed_len(self.order, j) - packed_len(self.order, self.range.start)
    }

    /// Column `j` from the diagonal down.
    #[inline(always)]
    pub fn column(&self, j: usize) -> &[T] {
        &self.values[self.start(j)..][..self.order - j]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, j: usize) -> &mut [T] {
        let start = self.start(j);
        &mut self.values[start..][..self.order - j]
    }

    /// The entry in row `i ≥ j` of column `j`.
    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> T {
        self.values[self.start(j) + i - j]
    }

    #[inline(always)]
    pub fn get_mut(&mut self, i: usize, j: usize) -> &mut T {
        let start = self.start(j);
        &mut self.values[start + i - j]
    }

    /// All the numbers from row `i` of column `j` on.
    #[inline(always)]
    pub fn tail_mut(&mut self, i: usize, j: usize) -> &mut [T] {
        let start = self.start(j);
        &mut self.values[start + i - j..]
    }

    pub fn fill(&mut self, value: T) {
        self.values.fill(value);
    }

    /// The same columns, for a shorter time.
    pub fn borrow(&mut self) -> PackedColumns<'_, T> {
        PackedColumns { order: self.order, range: self.range.clone(), values: self.values }
    }

    /// The columns before `j`, and the rest. Either may be none.
    pub fn split_at(self, j: usize) -> (Self, Self) {
        let j = j.clamp(self.range.start, self.range.end);
        let middle = self.start(j);
        let Self { order, range, values } = self;
        let (before, after) = values.split_at_mut(middle);
        (Self { order, range: range.start..j, values: before }, Self { order, range: j..range.end, values: after })
    }
}
