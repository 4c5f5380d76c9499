//! From PARDISO's arrays to a real matrix.
//!
//! A complex entry becomes the block `[re −im; im re]`, so a complex array is a real one of twice the length as it stands.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::call::{Arrays, Call, Parameter};
use crate::Matrix;
use crate::error::{Result, refuse};
use crate::runtime::memory;
use crate::sparse::import::{Flags, Numbering};

/// A matrix, and a digest of the arrays that gave its pattern, so that new values are never read in an old layout.
pub struct Stored {
    pub matrix: Matrix,
    digest: u64,
}

/// The caller's `ia` and `ja`.
struct Pattern<'a, I> {
    ia: &'a [I],
    ja: &'a [I],
}

fn pattern<'a, A: Arrays>(call: &Call, arrays: &'a A) -> Result<Pattern<'a, A::Integer>> {
    let ia = arrays.ia(call.n + 1)?;
    Ok(Pattern { ia, ja: arrays.ja(Numbering { base: call.base() as usize }.span("ia", ia, call.n)?)? })
}

impl<I: Copy + Into<i64>> Pattern<'_, I> {
    /// The places in `ja` of one row.
    fn row(&self, i: usize) -> std::ops::Range<usize> {
        let start = |i: usize| (self.ia[i].into() - self.ia[0].into()) as usize;
        start(i)..start(i + 1)
    }

    fn digest(&self, call: &Call) -> u64 {
        let mut hasher = DefaultHasher::new();
        (call.kind, call.n, call.block_size(), call.base()).hash(&mut hasher);
        // FNV-1a, on whole numbers.
        let step = |hash: u64, &index: &I| (hash ^ index.into() as u64).wrapping_mul(0x100_0000_01b3);
        self.ia.iter().chain(self.ja).fold(hasher.finish(), step)
    }
}

/// Refuses columns that are out of range, and with `iparm(27)` all else that MKL's matrix checker does.
pub fn check_pattern(call: &Call, arrays: &impl Arrays) -> Result<()> {
    let (pattern, base, is_strict) = (pattern(call, arrays)?, call.base(), call.iparm[Parameter::ChecksMatrix] == 1);
    for i in 0..call.n {
        let (columns, row) = (&pattern.ja[pattern.row(i)], i as i64 + base);
        if let Some(j) = columns.iter().map(|&j| j.into()).find(|j| !(base..call.n as i64 + base).contains(j)) {
            refuse!(BadArgument, "ja has {j} in row {row}, expected {base} to {}", call.n as i64 + base - 1);
        }
        if is_strict && !columns.is_sorted_by(|&j, &k| j.into() < k.into()) {
            refuse!(BadArgument, "ja does not rise in row {row}, which iparm(27) asks to check");
        }
        if is_strict && call.kind.has_one_triangle() && columns.first().map(|&j| j.into()) != Some(row) {
            refuse!(BadArgument, "row {row} does not start at the diagonal, which iparm(27) asks to check");
        }
    }
    Ok(())
}

impl Stored {
    /// Reads the matrix into `slot`. Says whether the one that was there could take it as new values.
    pub fn load(slot: &mut Option<Self>, call: &Call, arrays: &impl Arrays) -> Result<bool> {
        let (pattern, size) = (pattern(call, arrays)?, call.block_size());
        let values = arrays.a(pattern.ja.len().saturating_mul(size * size * call.kind.parts()))?;
        let (digest, order) = (pattern.digest(call), call.order());
        let is_plain = size == 1 && call.kind.parts() == 1;
        let triplets =
            if is_plain { None } else { Some(check_pattern(call, arrays).map(|()| expand(call, &pattern, &values))?) };
        let values = triplets.as_ref().map_or(&values[..], |triplets| &triplets.values);
        if let Some(old) = slot.as_ref().filter(|old| old.digest == digest) {
            return old.matrix.set_values(values).map(|()| true);
        }
        *slot = None;
        let matrix = match &triplets {
            Some(Triplets { rows, columns, .. }) => Matrix::from_coo(order, order, rows, columns, values, Flags::NONE)?,
            None => {
                let base = if call.base() == 1 { Flags::ONE_BASED } else { Flags::NONE };
                let shape = if call.kind.has_one_triangle() { Flags::SYMMETRIC } else { Flags::NONE };
                Matrix::from_csr(order, order, pattern.ia, pattern.ja, values, base | shape)?
            }
        };
        *slot = Some(Self { matrix, digest });
        Ok(false)
    }
}

/// All entries of the real matrix.
#[derive(Default)]
struct Triplets {
    rows: Vec<i32>,
    columns: Vec<i32>,
    values: Vec<f64>,
}

impl Triplets {
    fn push(&mut self, i: usize, j: usize, value: f64) {
        memory::push(&mut self.rows, i as i32);
        memory::push(&mut self.columns, j as i32);
        memory::push(&mut self.values, value);
    }

    /// `entry` is a real number, or the two parts of a complex one.
    fn push_entry(&mut self, i: usize, j: usize, entry: &[f64], conjugates: bool) {
        let &[re, im] = entry else { return self.push(i, j, entry[0]) };
        let im = if conjugates { -im } else { im };
        for (down, right, value) in [(0, 0, re), (0, 1, -im), (1, 0, im), (1, 1, re)] {
            self.push(2 * i + down, 2 * j + right, value);
        }
    }
}

/// Writes out blocks, complex numbers and the other triangle. Blocks are stored by columns if the indices start at 1.
fn expand<I: Copy + Into<i64>>(call: &Call, pattern: &Pattern<I>, values: &[f64]) -> Triplets {
    let (size, kind, mut triplets) = (call.block_size(), call.kind, Triplets::default());
    let mut entries = values.chunks_exact(kind.parts());
    for row in 0..call.n {
        for &column in &pattern.ja[pattern.row(row)] {
            let column = (column.into() - call.base()) as usize;
            for (k, entry) in entries.by_ref().take(size * size).enumerate() {
                let (down, right) = if call.base() == 1 { (k % size, k / size) } else { (k / size, k % size) };
                let (i, j) = (row * size + down, column * size + right);
                if !kind.has_one_triangle() {
                    triplets.push_entry(i, j, entry, false);
                } else if i == j {
                    let real = [entry[0], 0.0];
                    triplets.push_entry(i, i, if kind.is_self_adjoint() { &real[..entry.len()] } else { entry }, false);
                } else if row != column || i < j {
                    triplets.push_entry(i, j, entry, false);
                    triplets.push_entry(j, i, entry, kind.is_self_adjoint());
                }
            }
        }
    }
    triplets
}
