//! Algebraic multigrid on panels: one V-cycle for all columns at once, in single precision where that is safe.

mod aggregation;
mod classical;
mod coarsest;
mod hierarchy;
mod smoother;
mod splitting;

use self::hierarchy::Hierarchy;
use self::smoother::{Kind, Smoother};
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision, in_precision};
use crate::options::Scope;
use crate::precond::block_solver::BuildContext;
use crate::runtime::world;
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};

struct Level {
    smoother: Box<dyn Smoother>,
    sweeps: usize,
    restrict: SparseOperator,
    prolong: SparseOperator,
    /// The next level's matrix, if that level is visited twice.
    again: Option<SparseOperator>,
}

pub struct Multigrid {
    levels: Vec<Level>,
    /// The inverse of the coarsest matrix; none if the smoothers leave nothing for it to do.
    coarsest: Option<SparseOperator>,
    precision: Precision,
}

/// Rounding the matrix to single precision changes its weakest mode by about this condition number times 6e-8.
const SINGLE_CONDITION: f64 = 2e6;

const THIN_CONTRAST: f64 = 1e3;
/// Each level that is visited twice doubles the messages of all below it.
const MOST_REVISITS: usize = 2;

impl Multigrid {
    pub fn new(block: &Block, scope: &Scope, setup: &BuildContext) -> Result<Self> {
        let strength = scope.real_or("strength", || if block.near_null.is_empty() { 0.4 } else { 0.05 });
        let hierarchy = Hierarchy::new(block, strength);
        // The estimate does not see the rotations of a stiff inclusion, whose weakness follows the contrast.
        let coupled = block.labels.is_some() || !block.near_null.is_empty();
        let safe = hierarchy.condition < SINGLE_CONDITION && (!coupled || 10.0 * hierarchy.contrast < SINGLE_CONDITION);
        let precision = setup.precision.unwrap_or(if safe { Precision::Single } else { Precision::Double });
        let given = Kind::named(&scope.word("smoother"));
        let sweeps = scope.count_or("sweeps", || 1);

        // Rigid motions of a stiff inclusion are not locally constant, and are very sensitive to a changed entry.
        let thin = !coupled && hierarchy.contrast < THIN_CONTRAST;
        let Hierarchy { levels, coarsest, .. } = hierarchy;
        let (mut sizes, mut names, mut entries) = (Vec::new(), Vec::new(), 0);
        let (finest, mut revisits) = (world::count(block.matrix.nnz()), 0);
        let mut multigrid = Self { levels: Vec::new(), coarsest: None, precision };
        for level in levels {
            let (kind, smoother) = match given {
                Some(kind) => (kind, kind.build(&level.a, precision)?),
                None if block.is_symmetric() => (Kind::GaussSeidel, smoother::cheapest(&level.a, thin, precision)),
                None => smoother::first_that_converges(&level.a, thin, precision)?,
            };
            sizes.push(world::count(level.a.rows()).to_string());
            names.extend((!names.contains(&kind.name())).then_some(kind.name()));
            entries += level.a.nnz() + 2 * level.prolong.nnz();
            // A second visit nearly solves the levels that cost little, which keeps the steps from growing with the size.
            let cheap = world::count(level.a.nnz()) * if coupled { 3 } else { 12 } < finest;
            if let Some(finer) =
                multigrid.levels.last_mut().filter(|_| cheap && revisits < MOST_REVISITS && block.is_symmetric())
            {
                finer.again = Some(SparseOperator::with_precision(Csr::clone(&level.a), precision));
                revisits += 1;
            }
            let [restrict, prolong] =
                [level.restrict, level.prolong].map(|p| SparseOperator::with_precision(p, precision));
            multigrid.levels.push(Level { smoother, sweeps, restrict, prolong, again: None });
        }
        sizes.extend(coarsest.iter().map(|inverse| world::count(inverse.rows()).to_string()));
        multigrid.coarsest = coarsest.map(SparseOperator::new);
        setup.record(entries * (4 + precision.bytes()), Some(precision), 60.0);
        let work = world::count(entries) as f64 / finest.max(1) as f64;
        let coarsening = if block.near_null.is_empty() { "classical multigrid" } else { "smoothed aggregation" };
        let (sizes, names, precision) = (sizes.join(" > "), names.join(" and "), precision.name());
        scope.note(format!(
            "{coarsening} in {precision} precision, rows {sizes}, {work:.2} times the entries, smoother {names}"
        ));
        Ok(multigrid)
    }

    fn cycle(&self, depth: usize, b: &Panel, x: &mut Panel) -> Result<()> {
        let Some(Level { smoother, sweeps, restrict, prolong, again }) = self.levels.get(depth) else {
            return self.coarsest.as_ref().map_or(Ok(()), |inverse| inverse.apply(b, x));
        };
        let mut r = smoother.start(b, x)?;
        for _ in 1..*sweeps {
            let mut correction = x.like();
            r = smoother.start(&r, &mut correction)?;
            x.add_scaled(1.0, &correction);
        }
        if depth + 1 < self.levels.len() || self.coarsest.is_some() {
            let coarse_b = restrict.times(&r);
            drop(r);
            let mut coarse_x = coarse_b.like();
            self.cycle(depth + 1, &coarse_b, &mut coarse_x)?;
            if let Some(a) = again {
                let mut correction = coarse_x.like();
                self.cycle(depth + 1, &a.added_to(&coarse_b, -1.0, &coarse_x), &mut correction)?;
                coarse_x.add_scaled(1.0, &correction);
            }
            prolong.add(1.0, &coarse_x, x);
        }
        (0..*sweeps).try_for_each(|_| smoother.finish(b, x))
    }
}

impl Operator for Multigrid {
    fn apply(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        in_precision(self.precision, b, x, |b, x| self.cycle(0, b, x))
    }
}

/// `|aᵢᵢ|`, which measures a row.
fn row_sizes(a: &Csr) -> Vec<f64> {
    a.diagonal().into_iter().map(f64::abs).collect()
}
