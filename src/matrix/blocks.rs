//! Saddle point matrices from their blocks.

use std::sync::Arc;

use super::Matrix;
use super::entries::{Entries, lock};
use crate::error::{Result, refuse};
use crate::runtime::{guest, memory};
use crate::sparse::Csr;
use crate::sparse::import::dimension;

/// A matrix, or its transpose, times a sign, placed with its first entry at `corner`.
pub struct Block {
    pub entries: Arc<Entries>,
    corner: (usize, usize),
    sign: f64,
    transposed: bool,
}

impl Block {
    fn new(matrix: &Matrix, corner: (usize, usize), sign: f64) -> Self {
        Self { entries: matrix.entries.clone(), corner, sign, transposed: false }
    }

    fn transposed(self) -> Self {
        Self { transposed: true, ..self }
    }

    fn place(&self, csr: &Csr, mut visit: impl FnMut(usize, usize, f64)) {
        for i in 0..csr.rows() {
            for (j, value) in csr.row(i) {
                let (i, j) = if self.transposed { (j, i) } else { (i, j) };
                visit(self.corner.0 + i, self.corner.1 + j, self.sign * value);
            }
        }
    }
}

/// Joins blocks that do not overlap. Those that share rows are listed from left to right.
pub fn join(order: usize, blocks: &[(&Block, &Csr)]) -> Csr {
    let mut ptr: Vec<usize> = memory::zeros(order + 1);
    blocks.iter().for_each(|(block, csr)| block.place(csr, |i, _, _| ptr[i + 1] += 1));
    (0..order).for_each(|i| ptr[i + 1] += ptr[i]);
    let (mut end, mut idx, mut val) = (memory::copied(&ptr), memory::zeros(ptr[order]), memory::zeros(ptr[order]));
    for (block, csr) in blocks {
        block.place(csr, |i, j, value| {
            (idx[end[i]], val[end[i]]) = (j as u32, value);
            end[i] += 1;
        });
    }
    Csr::new(order, ptr, idx, val)
}

fn require_shape(name: &str, block: &Matrix, rows: usize, cols: usize) -> Result<()> {
    block.require_one_rank("a matrix of blocks")?;
    if (block.rows(), block.cols()) != (rows, cols) {
        refuse!(BadArgument, "{name} is {} x {}, expected {rows} x {cols}", block.rows(), block.cols());
    }
    if name != "a" && block.entries.implicit.is_some() {
        refuse!(BadArgument, "{name} is a callback matrix, expected stored entries; only a may be a callback");
    }
    Ok(())
}

/// The blocks A, Bᵀ and `sign` B, and the sign as a number.
fn leading_blocks(a: &Matrix, b: &Matrix, sign: i32) -> Result<(Vec<Block>, f64)> {
    if sign != 1 && sign != -1 {
        refuse!(BadArgument, "sign = {sign}, expected 1 or -1");
    }
    let (n, sign) = (a.rows(), f64::from(sign));
    require_shape("a", a, n, n)?;
    require_shape("b", b, b.rows(), n)?;
    Ok((vec![Block::new(a, (0, 0), 1.0), Block::new(b, (0, n), 1.0).transposed(), Block::new(b, (n, 0), sign)], sign))
}

impl Matrix {
    /// Builds `[A Bᵀ; sign·B −sign·C]`, with `sign` 1 or −1, and sets its fields.
    ///
    /// A is n x n and may be a callback matrix, B is m x n, and C is m x m or absent. For a stabilised problem C is
    /// positive semidefinite with either sign. The blocks stay linked: new values in them reach this matrix.
    pub fn from_blocks(a: &Matrix, b: &Matrix, c: Option<&Matrix>, sign: i32) -> Result<Self> {
        guest::protect(|| {
            let ((mut blocks, sign), n, m) = (leading_blocks(a, b, sign)?, a.rows(), b.rows());
            if let Some(c) = c {
                require_shape("c", c, m, m)?;
                blocks.push(Block::new(c, (n, n), -sign));
            }
            Self::of_blocks(a, blocks, &[n, m])
        })
    }

    /// Builds `[A Bᵀ 0; sign·B 0 sign·Cᵀ; 0 C 0]`, with `sign` 1 or −1, and sets its three fields.
    ///
    /// A is n x n and may be a callback matrix, B is m x n, and C is l x m. The blocks stay linked.
    pub fn from_double_blocks(a: &Matrix, b: &Matrix, c: &Matrix, sign: i32) -> Result<Self> {
        guest::protect(|| {
            let ((mut blocks, sign), n, m) = (leading_blocks(a, b, sign)?, a.rows(), b.rows());
            require_shape("c", c, c.rows(), m)?;
            blocks.extend([Block::new(c, (n, n + m), sign).transposed(), Block::new(c, (n + m, n), 1.0)]);
            Self::of_blocks(a, blocks, &[n, m, c.rows()])
        })
    }

    fn of_blocks(a: &Matrix, blocks: Vec<Block>, field_sizes: &[usize]) -> Result<Self> {
        let order = dimension("the sum of the blocks' rows", field_sizes.iter().sum::<usize>())?;
        memory::expect_rows(order);
        let fields = field_sizes.iter().zip(0..).flat_map(|(&size, field)| std::iter::repeat_n(field, size));
        let matrix = Self::new(Entries::of_blocks(order, blocks, a.entries.implicit.clone()));
        lock(&matrix.notes).known.fields = Some(Arc::new(memory::collect(fields)));
        Ok(matrix)
    }
}
