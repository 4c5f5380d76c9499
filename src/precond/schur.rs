//! Stand-ins for the Schur complement S = B A⁻¹ Bᵀ + C.

use std::sync::Arc;

use crate::error::{Result, refuse};
use crate::inner::{self, Aim, MASSIVE, Setup};
use crate::kernel::{Operator, Panel, memory, parallel, world};
use crate::options::Scope;
use crate::sparse::graph::sample;
use crate::sparse::{Csr, Multiplier};
use crate::system::{Block, System};

/// From this mesh Péclet number on, a mass matrix is a poor stand-in.
const CONVECTIVE: f64 = 0.15;
/// From this share of mass in A on, so is it for a time step.
const TRANSIENT: f64 = 3e-3;

fn inverse_diagonal(system: &System) -> Vec<f64> {
    memory::collect(system.positive_diagonal().into_iter().map(f64::recip))
}

/// B diag(A)⁻¹ Bᵀ + C.
pub fn simple(system: &System) -> Csr {
    let product = Csr::clone(&system.block(1, 0)).columns_scaled(&inverse_diagonal(system)).times(&system.block(0, 1));
    if system.has_block(1, 1) { product.plus(-1.0, &system.block(1, 1)) } else { product }
}

/// The diagonal of [`simple`], taking the (1,2) block to be a multiple of the transpose of B.
pub fn diagonal(system: &System) -> Vec<f64> {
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

fn choose(system: &System, scope: &Scope, setup: &Setup) -> &'static str {
    let given = system.attached("schur").unwrap_or_else(|mismatch| {
        scope.note(format!("ignored: {mismatch}"));
        None
    });
    let (name, reason) = match (system.a.implicit.is_some() && system.a.matrix.is_empty(), given.is_some()) {
        // Naming a block preconditioner beside a Schur matrix asks for the paper's.
        (hidden, true) if hidden || scope.is_given("") => ("given", "a matrix is attached"),
        (true, _) => ("lsc", "only the action of A is known"),
        _ if system.a.skewness() > crate::inner::tune("CONV", CONVECTIVE)
            && system.a.massiveness() < MASSIVE
            && !setup.symmetric =>
        {
            ("lsc", "A has strong convection")
        }
        (_, true) => ("given", "a matrix is attached"),
        _ => match system.a.massiveness() {
            MASSIVE.. => ("simple", "A is like a mass matrix"),
            TRANSIENT.. => ("lsc", "A mixes mass and stiffness"),
            _ => ("diagonal", "A is like a stiffness matrix"),
        },
    };
    scope.note(format!("schur={name}, as {reason}"));
    name
}

/// An approximate inverse of S, as the option `schur` says.
pub fn inverse(system: &System, scope: &Scope, setup: &Setup) -> Result<Arc<dyn Operator>> {
    let solver = |matrix: Csr| inner::solver(&Block::new(matrix), &scope.child("s"), setup, Aim::Rough);
    match scope.word_or("schur", || choose(system, scope, setup)).as_str() {
        "given" => match system.attached("schur")? {
            Some(given) if scope.is_given("") => solver(given),
            Some(given) => solver(calibrated(given, system, scope)),
            None => refuse!(
                Unsupported,
                "precond.schur=given needs a matrix attached as schur; attach one, or use diagonal, simple or lsc"
            ),
        },
        "diagonal" => solver(Csr::from_diagonal(memory::collect(
            diagonal(system).into_iter().map(|d| d * crate::inner::tune("DS", 1.0)),
        ))),
        "simple" => solver(simple(system)),
        _ => Ok(Arc::new(Commutator {
            laplacian: solver(simple(system))?,
            a: system.a.operator(),
            gradient: Multiplier::new(Csr::clone(&system.block(0, 1)).rows_scaled(&inverse_diagonal(system))),
            divergence: Multiplier::new(Csr::clone(&system.block(1, 0)).columns_scaled(&inverse_diagonal(system))),
            stabilisation: system.has_block(1, 1).then(|| system.product(1, 1)),
        })),
    }
}

/// Mends an attached matrix whose sign or size is far off, such as a mass matrix without the viscosity.
fn calibrated(given: Csr, system: &System, scope: &Scope) -> Csr {
    let estimate = diagonal(system);
    let mut ratios = world::gather(&sample(given.rows()).map(|i| estimate[i] / given.get(i, i)).collect::<Vec<_>>());
    ratios.sort_by(f64::total_cmp);
    match ratios.get(ratios.len() / 2) {
        Some(&ratio) if ratio.is_normal() && !(0.05..5.0).contains(&ratio) => {
            scope.note(format!("the attached matrix is multiplied by {ratio:.1e} to match B diag(A)⁻¹Bᵀ"));
            given.scaled(ratio)
        }
        _ => given.scaled(crate::inner::tune("GS", 1.0)),
    }
}

/// The least-squares commutator L⁻¹ (B D⁻¹ A D⁻¹ Bᵀ + C) L⁻¹, with D = diag(A) and L = B D⁻¹ Bᵀ + C (Elman, Howle,
/// Shadid, Shuttleworth and Tuminaro 2006).
struct Commutator {
    laplacian: Arc<dyn Operator>,
    a: Arc<dyn Operator>,
    gradient: Multiplier,
    divergence: Multiplier,
    /// −C.
    stabilisation: Option<Arc<Multiplier>>,
}

impl Operator for Commutator {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        self.laplacian.apply(r, z)?;
        let mut t = self.divergence.times(&self.a.image(&self.gradient.times(z))?);
        self.stabilisation.iter().for_each(|minus_c| minus_c.add(-1.0, z, &mut t));
        self.laplacian.apply(&t, z)
    }
}
