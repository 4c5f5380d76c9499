//! The caller's system as it stands, and the measures that decide success.
//!
//! Everything here uses the caller's own matrix in the caller's numbering. So no fault in a renumbering, a block or a
//! preconditioner can make a wrong answer pass.

use std::sync::Arc;

use super::task::Detected;
use crate::detect::{Role, RowInfo};
use crate::error::Result;
use crate::input::{CallbackMatrix, CallbackOperator, Snapshot};
use crate::kernel::{MAX_WIDTH, Operator, Panel, Scalars};
use crate::runtime::{memory, parallel, world};
use crate::sparse::{Csr, SparseOperator};

/// Computes residuals and their norms. Its functions are collective.
pub struct ResidualCheck {
    pub snapshot: Snapshot,
    pub row_info: Arc<RowInfo>,
    k: Arc<SparseOperator>,
    callback: Option<CallbackMatrix>,
    /// The rows whose unknowns start from `bᵢ / kᵢᵢ`, if there are any on any rank.
    pub presets: Option<Vec<u32>>,
    /// The penalty rows and their entries off the diagonal, if there are any on any rank.
    pub penalties: Option<(Vec<u32>, SparseOperator)>,
    /// Equilibrates the rows, so that a prescribed row measures the error of its unknown.
    pub natural: Vec<f64>,
    /// The weights of the second test. Prescribed rows that are solved apart have none.
    pub weights: Vec<f64>,
}

/// The two norms of each column.
#[derive(Clone, Copy)]
pub struct Norms {
    pub plain: Scalars,
    pub weighted: Scalars,
}

impl ResidualCheck {
    /// With `preset`, prescribed unknowns are solved for apart from the iteration.
    pub fn new(matrix: &Detected, preset: bool) -> Self {
        let Detected { snapshot, row_info, .. } = matrix.clone();
        let RowInfo { roles, diagonal, typical, fields, .. } = &*row_info;
        let natural = parallel::tabulate(roles.len(), |i| {
            let own = || (1.0 / typical[fields[i] as usize] / diagonal[i].abs()).min(1e150);
            match roles[i] {
                // A negative penalty can pass for a constraint, so take the lesser weight of the two fields.
                Role::Penalty if !preset => own().min(1.0 / typical[0] / diagonal[i].abs()),
                Role::Penalty | Role::Identity => own(),
                // Without a preset, its share of `b` would stay in the second test's reference.
                Role::Dominant if !preset => own().min(row_info.weights[i]),
                Role::Dominant | Role::Free => row_info.weights[i],
            }
        });
        let weights =
            parallel::tabulate(roles.len(), |i| if preset && roles[i].is_prescribed() { 0.0 } else { natural[i] });
        let rows_with = |test: &dyn Fn(Role) -> bool| {
            let rows = memory::collect((0..roles.len() as u32).filter(|&i| preset && test(roles[i as usize])));
            world::any(!rows.is_empty()).then_some(rows)
        };
        let penalties = rows_with(&|role| role == Role::Penalty).map(|rows| {
            let others = |k: usize| {
                let i = rows[k] as usize;
                snapshot.k.row(i).filter(move |entry| entry.0 != i)
            };
            let entries = Csr::from_rows(rows.len(), snapshot.k.cols, others).with_halo_of(&snapshot.k);
            (rows, SparseOperator::new(entries))
        });
        let k = Arc::new(SparseOperator::new(snapshot.k.clone()));
        let callback = snapshot.callback.clone().map(|callback| CallbackMatrix {
            order: callback.order,
            callback: CallbackOperator::new(callback.multiply),
            rest: k.clone(),
        });
        Self {
            presets: rows_with(&|role| role != Role::Free),
            snapshot,
            row_info,
            k,
            callback,
            penalties,
            natural,
            weights,
        }
    }

    pub fn rows(&self) -> usize {
        self.weights.len()
    }

    /// `r −= K x`.
    pub fn subtract_product(&self, x: &Panel, r: &mut Panel) -> Result<()> {
        match &self.callback {
            Some(k) => r.add_scaled(-1.0, &k.image(x)?),
            None => self.k.add(-1.0, x, r),
        }
        Ok(())
    }

    /// The norms of `r`. The plain ones are multiplied by `units` first, so that their squares stay in range.
    pub fn norms(&self, r: &Panel, units: &Scalars) -> Norms {
        self.weigh(r, units, |i| self.weights[i])
    }

    /// The equilibrated norms of the unknowns that their own rows do not decide.
    pub fn sizes(&self, x: &Panel) -> Scalars {
        let natural = |i: usize| self.weights[i] * self.row_info.balance[self.row_info.fields[i] as usize];
        self.weigh(x, &Scalars::ZERO, |i| if self.row_info.roles[i] == Role::Free { 1.0 / natural(i) } else { 0.0 })
            .weighted
    }

    fn weigh(&self, r: &Panel, units: &Scalars, factor: impl Fn(usize) -> f64 + Sync) -> Norms {
        let (width, values) = (r.width(), r.values::<f64>());
        let parts = parallel::map_ranges(self.rows(), parallel::GRAIN, |rows| {
            let (mut plain, mut weighted) = ([0.0; MAX_WIDTH], [0.0; MAX_WIDTH]);
            for (row, weight) in values[rows.start * width..].chunks_exact(width).zip(rows.map(&factor)) {
                for (((r, unit), plain), weighted) in row.iter().zip(&units.0).zip(&mut plain).zip(&mut weighted) {
                    *plain += (r * unit) * (r * unit);
                    *weighted += (r * weight) * (r * weight);
                }
            }
            [Scalars(plain), Scalars(weighted)]
        });
        let mut sums =
            parts.iter().fold([Scalars::ZERO; 2], |sums, part| [sums[0] + part[0], sums[1] + part[1]]).map(|sum| sum.0);
        world::reduce(sums.as_flattened_mut(), world::Reduction::Sum);
        Norms { plain: Scalars(sums[0]).sqrt(), weighted: Scalars(sums[1]).sqrt() }
    }

    /// The norms of the error that rounding alone leaves in `b − K x`. On entry `r` holds `b`.
    pub fn rounding(&self, x: &Panel, r: &mut Panel, units: &Scalars) -> Norms {
        let hidden = self.callback.as_ref().map_or(0, |k| k.order);
        self.rewrite_rows(x, r, |i, row, unknowns| {
            row.iter_mut().for_each(|b| *b = b.abs());
            for (j, value) in self.snapshot.k.row(i).chain((i < hidden).then(|| (i, 4.0 * self.row_info.diagonal[i]))) {
                row.iter_mut().zip(unknowns(j)).for_each(|(sum, x)| *sum += (value * x).abs());
            }
            row.iter_mut().for_each(|sum| *sum *= 4.0 * f64::EPSILON);
        });
        self.norms(r, units)
    }

    /// `r −= K x` as if in twice the precision (Ogita, Rump and Oishi 2005), unless K has a callback.
    pub fn subtract_product_precisely(&self, x: &Panel, r: &mut Panel) -> Result<()> {
        if self.callback.is_some() {
            return self.subtract_product(x, r);
        }
        self.rewrite_rows(x, r, |i, row, unknowns| {
            let lost = &mut [0.0; MAX_WIDTH][..row.len()];
            for (j, value) in self.snapshot.k.row(i) {
                for ((sum, lost), x) in row.iter_mut().zip(&mut *lost).zip(unknowns(j)) {
                    let term = -value * x;
                    let (next, kept) = (*sum + term, (*sum + term) - *sum);
                    *lost += (*sum - (next - kept)) + (term - kept) - value.mul_add(*x, term);
                    *sum = next;
                }
            }
            row.iter_mut().zip(lost).for_each(|(sum, lost)| *sum += *lost);
        });
        Ok(())
    }

    /// Calls `rewrite(i, row, unknowns)` on each row of `r`. `unknowns(j)` starts with the row of `x` for column `j` of K.
    fn rewrite_rows(
        &self,
        x: &Panel,
        r: &mut Panel,
        rewrite: impl for<'a> Fn(usize, &mut [f64], &'a dyn Fn(usize) -> &'a [f64]) + Sync,
    ) {
        let (k, width) = (&self.snapshot.k, x.width());
        let ghosts = k.halo.as_ref().map(|halo| halo.import(x, &mut || ()));
        let (x, ghosts) = (x.values::<f64>(), ghosts.as_ref().map_or(&[][..], |ghosts| ghosts.values::<f64>()));
        r.fill_rows(|i, row| {
            rewrite(i, row, &|j| if j < k.cols { &x[j * width..] } else { &ghosts[(j - k.cols) * width..] })
        });
    }
}
