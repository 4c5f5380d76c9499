//! The pivots, and solves with one of the three factors. Between two of those the rows are in the order of elimination.

use super::factors::Factors;
use super::solver::{Direct, StoredFactors, with_factors};
use crate::kernel::{Panel, Real};
use crate::runtime::memory;
use crate::sparse::NONE;

/// One of the factors `L D U`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Lower,
    Diagonal,
    Upper,
}

impl Direct {
    /// The unknowns in the order of elimination.
    pub fn order(&self) -> Vec<u32> {
        with_factors!(&self.factors, factors => {
            memory::collect(factors.sides[factors.sides.len() - 1].unknown_of_row.iter().copied().filter(|&i| i != NONE))
        })
    }

    /// The diagonal of `D` in that order, as the factors of the scaled matrix have it. Where `D` has a 2x2 block, these are
    /// its two diagonal entries.
    pub fn scaled_pivots(&self) -> Vec<f64> {
        with_factors!(&self.factors, factors => {
            memory::collect(factors.branches.iter().flat_map(|branch| &branch.pivots).map(|pivot| pivot.diagonal))
        })
    }

    /// The same for the caller's matrix.
    pub fn pivots(&self) -> Vec<f64> {
        let rows =
            with_factors!(&self.factors, factors => &factors.sides[0].unknown_of_row).iter().filter(|&&i| i != NONE);
        let units = rows.zip(self.order()).map(|(&i, j)| self.scaling[0][i as usize] * self.scaling[1][j as usize]);
        memory::collect(self.scaled_pivots().into_iter().zip(units).map(|(pivot, unit)| pivot / unit))
    }

    /// Solves with one factor. The three in turn solve with the matrix, or with its transpose, without refinement.
    pub fn solve_part(&self, part: Part, transposed: bool, b: &Panel) -> Panel<'static> {
        with_factors!(&self.factors, factors => self.part_of(factors, part, transposed, b))
    }

    fn part_of<T: Real>(&self, factors: &Factors<T>, part: Part, transposed: bool, b: &Panel) -> Panel<'static> {
        // The side and the scaling of the rows, and then of the columns.
        let mut ends = [(0, &self.scaling[0]), (factors.sides.len() - 1, &self.scaling[1])];
        if transposed {
            ends.reverse();
        }
        let (side, scaling) = ends[usize::from(part == Part::Upper)];
        let (panel_rows, width) = (&factors.sides[side], b.width());
        let pivot_rows =
            memory::collect((0..).zip(&panel_rows.unknown_of_row).filter(|row| *row.1 != NONE).map(|row| row.0));
        let mut y = Panel::scratch(panel_rows.unknown_of_row.len(), width, T::PRECISION);
        y.fill_rows(|k, row| match panel_rows.unknown_of_row[k] {
            NONE => row.fill(0.0),
            i if part == Part::Lower => {
                b.read_row(i as usize, row);
                row.iter_mut().for_each(|entry| *entry *= scaling[i as usize]);
            }
            _ => b.read_row(pivot_rows.partition_point(|&other| other < k), row),
        });
        match part {
            Part::Lower => factors.forward(side, &mut y),
            Part::Diagonal => factors.divide(&mut y),
            Part::Upper => factors.backward(side, false, &mut y),
        }
        let mut x = b.like();
        x.fill_rows(|i, row| {
            if part == Part::Upper {
                y.read_row(panel_rows.row_of_unknown[i] as usize, row);
                row.iter_mut().for_each(|entry| *entry *= scaling[i]);
            } else {
                y.read_row(pivot_rows[i], row);
            }
        });
        x
    }
}
