//! The Schur complement `S = A₂₂ − A₂₁ A₁₁⁻¹ A₁₂` on the unknowns that the caller has marked, and the solves round it.

use std::sync::Arc;

use super::call::Call;
use super::factors::{Factoriser, Factors};
use crate::auto::BATCH;
use crate::direct::Part;
use crate::error::Result;
use crate::kernel::Panel;
use crate::runtime::memory;
use crate::sparse::{Csr, SparseOperator};

/// The matrix in two by two blocks, with the first factored.
pub struct Schur {
    pub inner: Factors,
    /// The unknowns of the two blocks.
    unknowns: [Vec<u32>; 2],
    upper: Arc<Csr>,
    lower: SparseOperator,
    /// S, by rows.
    pub complement: Vec<f64>,
}

fn rows_of(panel: &Panel, rows: &[u32]) -> Panel<'static> {
    let mut part = panel.with_rows(rows.len());
    part.fill_rows(|k, row| panel.read_row(rows[k] as usize, row));
    part
}

impl Schur {
    pub fn new(matrix: &Csr, is_marked: &[bool], factoriser: &Factoriser, call: &Call) -> Result<Self> {
        let unknowns = [false, true]
            .map(|marked| memory::collect((0..matrix.rows() as u32).filter(|&i| is_marked[i as usize] == marked)));
        let block = |f: usize, g: usize| matrix.select(&unknowns[f], &unknowns[g]);
        let (upper, lower, corner) = (Arc::new(block(0, 1)), SparseOperator::new(block(1, 0)), block(1, 1));
        let (inner, order) = (factoriser.factor(block(0, 0).into(), call, false)?, corner.rows());
        let mut schur = Self { inner, unknowns, upper, lower, complement: memory::zeros(order.saturating_mul(order)) };
        for first in (0..order).step_by(BATCH) {
            let columns = Panel::from_fn(schur.upper.rows(), BATCH, |i, j| schur.upper.get(i, first + j));
            let solution = schur.solve_inner(call, &columns);
            let product = schur.lower.times(&solution);
            for (i, row) in product.values::<f64>().chunks(BATCH).enumerate() {
                for j in first..order.min(first + BATCH) {
                    schur.complement[i * order + j] = corner.get(i, j) - row[j - first];
                }
            }
        }
        Ok(schur)
    }

    pub fn order(&self) -> usize {
        self.unknowns[1].len()
    }

    /// S as a sparse matrix. With `symmetric`, both its triangles are the upper one.
    pub fn as_matrix(&self, symmetric: bool) -> Csr {
        let order = self.order();
        let entry =
            move |i: usize, j: usize| self.complement[if symmetric && j < i { j * order + i } else { i * order + j }];
        Csr::from_rows(order, order, |i| (0..order).map(move |j| (j, entry(i, j))))
    }

    fn solve_inner(&mut self, call: &Call, b: &Panel) -> Panel<'static> {
        self.inner.solve(call, false, b).expect("the factors are in double precision").x
    }

    /// The lower part leaves the right-hand side for S in the marked places. The upper part takes its solution there.
    pub fn solve_part(&mut self, call: &Call, part: Part, b: &Panel) -> Panel<'static> {
        let [mut first, mut second] = self.unknowns.each_ref().map(|rows| rows_of(b, rows));
        match part {
            Part::Lower => {
                first = self.solve_inner(call, &first);
                self.lower.add(-1.0, &first, &mut second);
            }
            Part::Diagonal => (),
            Part::Upper => {
                let load = SparseOperator::new(self.upper.clone()).times(&second);
                first.add_scaled(-1.0, &self.solve_inner(call, &load));
            }
        }
        let mut x = b.like();
        x.fill_rows(|i, row| match self.unknowns[0].binary_search(&(i as u32)) {
            Ok(k) => first.read_row(k, row),
            Err(before) => second.read_row(i - before, row),
        });
        x
    }
}
