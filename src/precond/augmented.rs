//! The family `[A γBᵀ; εB D]`, in which the (2,2) block of K is added to D.
//!
//! | Name | γ | D | Source |
//! |---|---|---|---|
//! | `augmented` | 1 | αQ | Badahmane 2019, chapter 1 |
//! | `regularized` | 2 | αQ | Badahmane 2019, chapter 3 |
//! | `lss` | 1 | αI | Cao, Du and Niu 2014 |
//! | `phss` | 1/α | αQ | Bai, Golub and Pan 2004 |
//! | `ahss` | 1/α | βQ | Bai and Golub 2007 |

use std::sync::Arc;

use super::parameters::{from_spectrum, radius, usable};
use super::signed::signed;
use super::{require_entries, require_one_rank, schur};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel};
use crate::options::{BLOCK_SOLVERS, Scope};
use crate::precond::block_solver::{self, Aim, BuildContext};
use crate::runtime::{memory, world};
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

fn q_or_identity(system: &BlockSystem) -> Result<Csr> {
    Ok(system.attached("q")?.unwrap_or_else(|| Csr::scaled_identity(system.size(1), 1.0)))
}

/// About the largest eigenvalue of `Q⁻¹ S`.
fn schur_size(system: &BlockSystem, q: &Csr) -> f64 {
    usable(world::max(schur::diagonal(system).iter().zip(q.diagonal()).fold(0.0, |size: f64, (s, q)| size.max(s / q))))
}

pub fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let epsilon = system.signs[1];
    if setup.symmetric && epsilon < 0.0 {
        refuse!(
            Unsupported,
            "precond=augmented is symmetric only for constraint rows +B, and these are −B; use method=gmres or precond=block_diagonal"
        );
    }
    let q = q_or_identity(system)?;
    let alpha = scope.real_or("alpha", || schur_size(system, &q) * if setup.symmetric { 20.0 } else { 1e-3 });
    inverse((system, scope, setup), 1.0, epsilon, q.scaled(alpha))
}

pub fn regularized(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let (a, b, bt) = (system.a.operator(), system.product(1, 0), system.product(0, 1));
    let alpha = match scope.real("alpha") {
        Some(alpha) => alpha,
        // ‖B‖₂² / ‖A‖₂, with the spectral radius for the norm of a nonsymmetric A.
        None => radius(system.size(1), |x| Ok(b.times(&bt.times(x))))? / radius(system.size(0), |x| a.image(x))?,
    };
    let d = q_or_identity(system)?.scaled(scope.real_or("alpha", || usable(alpha)));
    Ok(signed(system, [1.0; 3], inverse((system, scope, setup), 2.0, -1.0, d)?))
}

pub fn lss(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let identity = Csr::scaled_identity(system.size(1), 1.0);
    let alpha = scope.real_or("alpha", || 1e-2 * schur_size(system, &identity));
    Ok(signed(system, [2.0; 3], inverse((system, scope, setup), 1.0, -1.0, identity.scaled(alpha))?))
}

/// PHSS is AHSS with β = α.
pub fn ahss(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let (parts, q) = ((system, scope, setup), system.attached("q")?.unwrap_or_else(|| schur::simple(system)));
    let [alpha, beta] = if scope.word("") == "phss" {
        [from_spectrum(parts, &q, ["alpha"], |least, most| [(least * most).powf(0.25)])?[0]; 2]
    } else {
        from_spectrum(parts, &q, ["alpha", "beta"], |least, most| {
            let (low, high) = (least.sqrt(), most.sqrt());
            let alpha = (low + high) / (2.0 * (low * high).sqrt());
            [alpha, low * high / alpha]
        })?
    };
    Ok(signed(system, [2.0 / (1.0 + alpha), 2.0, 2.0], inverse(parts, 1.0 / alpha, -1.0, q.scaled(beta))?))
}

/// The blocks off the diagonal and a diagonal D.
struct Border {
    gamma: f64,
    epsilon: f64,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    inverse_d: SparseOperator,
}

/// Multiplies by A − εγ Bᵀ D⁻¹ B, given A.
struct Reduced(Arc<Border>, Arc<dyn Operator>);

/// Eliminates the second block, given a solver for [`Reduced`].
struct Augmented(Arc<Border>, Arc<dyn Operator>);

fn inverse(
    parts: (&BlockSystem, &Scope, &BuildContext),
    gamma: f64,
    epsilon: f64,
    d: Csr,
) -> Result<Arc<dyn Operator>> {
    let (system, scope, setup) = parts;
    let (own, d) = (scope.child("a"), d.plus(epsilon, &system.block(1, 1)));
    let (b, bt) = (Csr::clone(&system.block(1, 0)).scaled(epsilon), Csr::clone(&system.block(0, 1)).scaled(gamma));
    if !d.is_diagonal() {
        require_entries(system, scope).and(require_one_rank(scope))?;
        let p = Csr::from_blocks(&[&[Some(&system.block(0, 0)), Some(&bt)], &[Some(&b), Some(&d)]]);
        return block_solver::solver(&Block::new(p), &own, setup, Aim::Exact);
    }
    let inverse_d = memory::collect(d.diagonal().into_iter().map(|d| if d == 0.0 { 1.0 } else { d.recip() }));
    let scaled_b = b.rows_scaled(&inverse_d);
    let (inverse_d, name) = (SparseOperator::diagonal(inverse_d), own.word(""));
    let border = Arc::new(Border { gamma, epsilon, b: system.product(1, 0), bt: system.product(0, 1), inverse_d });
    let iterates = !BLOCK_SOLVERS.contains(&name.as_str())
        && (name != "auto" || system.a.implicit.is_some() || world::is_distributed());
    let block = if iterates {
        // As in the thesis, the inner iteration is preconditioned for A alone, and the sum is never formed.
        let mut block = system.a.clone();
        block.implicit = Some(Arc::new(Reduced(border.clone(), system.a.operator())));
        block
    } else {
        require_entries(system, scope)?;
        Block::new(system.block(0, 0).plus(-1.0, &bt.times(&scaled_b)))
    };
    Ok(Arc::new(Augmented(border, block_solver::solver(&block, &own, setup, Aim::Exact)?)))
}

impl Operator for Reduced {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let Border { gamma, epsilon, b, bt, inverse_d } = &*self.0;
        self.1.apply(x, y)?;
        bt.add(-epsilon * gamma, &inverse_d.times(&b.times(x)), y);
        Ok(())
    }
}

impl Operator for Augmented {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Border { gamma, epsilon, b, bt, inverse_d } = &*self.0;
        let ((r1, r2), (mut z1, mut z2)) = (r.split(bt.rows()), z.split_mut(bt.rows()));
        inverse_d.set(&r2, &mut z2);
        self.1.apply(&bt.added_to(&r1, -gamma, &z2), &mut z1)?;
        inverse_d.add(-epsilon, &b.times(&z1), &mut z2);
        Ok(())
    }
}
