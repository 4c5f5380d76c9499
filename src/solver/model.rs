//! The caller's system as it stands, and the measures that decide success.
//!
//! Everything here uses the caller's own matrix in the caller's numbering. So no fault in a renumbering, a block or a
//! preconditioner can make a wrong answer pass.

use std::sync::Arc;

use crate::error::Result;
use crate::kernel::{MAX_WIDTH, Operator, Panel, Scalars, memory, parallel, world};
use crate::sparse::{Csr, Multiplier};
use crate::system::{Analysis, Foreign, Input, Leading, Role};

pub struct Model {
    pub input: Input,
    pub analysis: Arc<Analysis>,
    k: Arc<Multiplier>,
    callback: Option<Leading>,
    /// The rows whose unknowns start from `bᵢ / kᵢᵢ`, if there are any on any rank.
    pub presets: Option<Vec<u32>>,
    /// The penalty rows and their entries off the diagonal, if there are any on any rank.
    pub penalties: Option<(Vec<u32>, Multiplier)>,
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

impl Model {
    /// With `preset`, prescribed unknowns are solved for apart from the iteration.
    pub fn new(input: Input, preset: bool) -> Result<Self> {
        let analysis = Arc::new(Analysis::new(&input)?);
        let Analysis { roles, diagonal, typical, fields, .. } = &*analysis;
        let natural = parallel::tabulate(roles.len(), |i| match roles[i].is_prescribed() {
            true => (1.0 / typical[fields[i] as usize] / diagonal[i].abs()).min(1e150),
            false => analysis.weights[i],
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
                input.k.row(i).filter(move |entry| entry.0 != i)
            };
            let entries = Csr::from_rows(rows.len(), input.k.cols, others).with_halo_of(&input.k);
            (rows, Multiplier::new(entries))
        });
        let k = Arc::new(Multiplier::new(input.k.clone()));
        let callback = input.implicit.clone().map(|implicit| Leading {
            order: implicit.order,
            callback: Foreign::new(implicit.multiply),
            rest: k.clone(),
        });
        Ok(Self {
            presets: rows_with(&|role| role != Role::Free),
            input,
            analysis,
            k,
            callback,
            penalties,
            natural,
            weights,
        })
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
        self.weigh(r, units, |weight| weight)
    }

    /// The equilibrated norms of the unknowns that are not prescribed.
    pub fn sizes(&self, x: &Panel) -> Scalars {
        self.weigh(x, &Scalars::ZERO, |weight| if weight > 0.0 { 1.0 / weight } else { 0.0 }).weighted
    }

    fn weigh(&self, r: &Panel, units: &Scalars, factor: impl Fn(f64) -> f64 + Sync) -> Norms {
        let (width, values) = (r.width(), r.values::<f64>());
        let parts = parallel::map_ranges(self.rows(), parallel::GRAIN, |rows| {
            let (mut plain, mut weighted) = ([0.0; MAX_WIDTH], [0.0; MAX_WIDTH]);
            for (row, weight) in values[rows.start * width..]
                .chunks_exact(width)
                .zip(self.weights[rows].iter().map(|&weight| factor(weight)))
            {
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
        let (k, width, hidden) = (&self.input.k, x.width(), self.callback.as_ref().map_or(0, |k| k.order));
        let ghosts = k.halo.as_ref().map(|halo| halo.import(x, &mut || ()));
        let (x, ghosts) = (x.values::<f64>(), ghosts.as_ref().map_or(&[][..], |ghosts| ghosts.values::<f64>()));
        r.fill_rows(|i, row| {
            row.iter_mut().for_each(|b| *b = b.abs());
            for (j, value) in k.row(i).chain((i < hidden).then(|| (i, 4.0 * self.analysis.diagonal[i]))) {
                let source = if j < k.cols { &x[j * width..] } else { &ghosts[(j - k.cols) * width..] };
                row.iter_mut().zip(source).for_each(|(sum, x)| *sum += (value * x).abs());
            }
            row.iter_mut().for_each(|sum| *sum *= 4.0 * f64::EPSILON);
        });
        self.norms(r, units)
    }
}
