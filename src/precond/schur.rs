//! Stand-ins for the Schur complement S = B A⁻¹ Bᵀ + C.

use std::sync::Arc;

use super::fitted;
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext, MASS_LIKE_ROW_SUM};
use crate::runtime::{memory, parallel, world};
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

fn inverse_diagonal(system: &BlockSystem) -> Vec<f64> {
    memory::collect(system.positive_diagonal().into_iter().map(f64::recip))
}

/// B diag(A)⁻¹ Bᵀ + C.
pub fn simple(system: &BlockSystem) -> Csr {
    let (b, inverse) = (system.block(1, 0), inverse_diagonal(system));
    let inverse = b.with_ghosts(&inverse);
    let product = b.times_weighted(|k| inverse[k], &system.block(0, 1));
    if system.has_block(1, 1) { product.plus(-1.0, &system.block(1, 1)) } else { product }
}

/// The diagonal of [`simple`], taking the (1,2) block to be a multiple of the transpose of B.
pub fn diagonal(system: &BlockSystem) -> Vec<f64> {
    let (b, bt, c) = (system.block(1, 0), system.block(0, 1), system.block(1, 1));
    let squares = |m: &Csr| {
        world::sum(
            parallel::map_ranges(m.nnz(), 1 << 16, |span| m.val[span].iter().map(|v| v * v).sum::<f64>()).iter().sum(),
        )
    };
    let ratio = Some((squares(&bt) / squares(&b)).sqrt()).filter(|ratio| ratio.is_normal()).unwrap_or(1.0);
    let inverse = inverse_diagonal(system);
    let inverse = b.with_ghosts(&inverse);
    parallel::tabulate(b.rows(), |i| {
        match b.row(i).map(|(j, value)| ratio * value * inverse[j] * value).sum::<f64>() + c.get(i, i).abs() {
            0.0 => system.weight(system.size(0) + i).powi(-2),
            entry => entry,
        }
    })
}

fn choose(system: &BlockSystem, scope: &Scope) -> &'static str {
    let attached = system.snapshot.schur.is_some();
    let (name, reason) = match () {
        // Naming a block preconditioner beside a Schur matrix asks for the paper's.
        () if attached && scope.is_given("") => ("given", "a matrix is attached"),
        () if system.a.implicit.is_some() && system.a.matrix.is_empty() && !attached => {
            ("lsc", "only the action of A is known")
        }
        () if system.a.implicit.is_none() && system.a.row_sum_ratio() > MASS_LIKE_ROW_SUM => {
            ("simple", "A is like a mass matrix")
        }
        () => ("fitted", "A is like a stiffness matrix"),
    };
    scope.note(format!("schur={name}, as {reason}"));
    name
}

/// An approximate inverse of S, as the option `schur` says, and a factor for its results. `a` approximates A⁻¹.
pub fn inverse(
    system: &BlockSystem,
    a: &dyn Operator,
    scope: &Scope,
    setup: &BuildContext,
) -> Result<(Arc<dyn Operator>, f64)> {
    let solver = |matrix: Csr| block_solver::solver(&Block::new(matrix), &scope.child("s"), setup, Aim::Rough);
    let inverse = match scope.word_or("schur", || choose(system, scope)).as_str() {
        "given" => match system.attached("schur")? {
            Some(given) => solver(given)?,
            None => refuse!(
                Unsupported,
                "precond.schur=given needs a matrix attached as schur; attach one, or use fitted, simple or lsc"
            ),
        },
        "diagonal" => solver(Csr::from_diagonal(diagonal(system)))?,
        "simple" => laplacian(system, scope, setup)?,
        "fitted" => return fitted::inverse(system, a, scope, setup),
        _ => {
            let stabilisation = system.has_block(1, 1).then(|| system.product(1, 1));
            Arc::new(Commutator::new(
                system,
                laplacian(system, scope, setup)?,
                system.a.operator(),
                stabilisation,
                setup,
            ))
        }
    };
    Ok((inverse, 1.0))
}

/// An approximate inverse of [`simple`], which is a Laplacian for the pressure.
pub fn laplacian(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let mut block = Block::new(simple(system));
    block.rough = true;
    let constant = system.constant_pressure();
    if world::any(constant.contains(&0.0)) {
        block.near_null = Arc::new(vec![constant]);
    }
    block_solver::solver(&block, &scope.child("s"), setup, Aim::Rough)
}

/// The least-squares commutator L⁻¹ (B D⁻¹ F D⁻¹ Bᵀ + C) L⁻¹ for a velocity operator F, with D = diag(A) and
/// L = B D⁻¹ Bᵀ + C (Elman, Howle, Shadid, Shuttleworth and Tuminaro 2006).
pub struct Commutator {
    laplacian: Arc<dyn Operator>,
    f: Arc<dyn Operator>,
    gradient: SparseOperator,
    divergence: SparseOperator,
    /// −C.
    stabilisation: Option<Arc<SparseOperator>>,
}

impl Commutator {
    pub fn new(
        system: &BlockSystem,
        laplacian: Arc<dyn Operator>,
        f: Arc<dyn Operator>,
        stabilisation: Option<Arc<SparseOperator>>,
        setup: &BuildContext,
    ) -> Self {
        let inverse = inverse_diagonal(system);
        let [gradient, divergence] = [
            Csr::clone(&system.block(0, 1)).rows_scaled(&inverse),
            Csr::clone(&system.block(1, 0)).columns_scaled(&inverse),
        ];
        setup.record(gradient.bytes() + divergence.bytes(), None, 0.0);
        let [gradient, divergence] =
            [gradient, divergence].map(|matrix| SparseOperator::with_precision(matrix, setup.working_precision()));
        Self { laplacian, f, gradient, divergence, stabilisation }
    }

    /// The product between the two solves.
    pub fn middle(&self, p: &Panel) -> Result<Panel<'static>> {
        let mut t = self.divergence.times(&self.f.image(&self.gradient.times(p))?);
        self.stabilisation.iter().for_each(|minus_c| minus_c.add(-1.0, p, &mut t));
        Ok(t)
    }
}

impl Operator for Commutator {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        self.laplacian.apply(r, z)?;
        self.laplacian.apply(&self.middle(z)?, z)
    }
}
