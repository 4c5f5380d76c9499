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

use super::build::Purpose;
use super::parameters::{from_spectrum, radius, usable};
use super::parts::Parts;
use super::schur;
use super::signed::signed;
use crate::error::{Result, refuse};
use crate::input::Attachment;
use crate::kernel::{Operator, Panel};
use crate::options::BlockSolver;
use crate::options::Parameter::{Alpha, Beta};
use crate::runtime::{memory, world};
use crate::sparse::{Block, Csr, SparseOperator};
use crate::system::BlockSystem;

/// The default α over the largest eigenvalue of Q⁻¹S. A small one takes few steps, as in the thesis's tables. For MINRES
/// αQ − S must be definite, and the estimate of S from diag(A) is several times too low.
const AUGMENTED_ALPHA: f64 = 1e-3;
const DEFINITE_ALPHA: f64 = 20.0;
const LSS_ALPHA: f64 = 1e-2;

fn q_or_identity(system: &BlockSystem) -> Result<Csr> {
    Ok(system.attached(Attachment::Q)?.unwrap_or_else(|| Csr::scaled_identity(system.size(1), 1.0)))
}

/// About the largest eigenvalue of `Q⁻¹ S`.
fn schur_size(system: &BlockSystem, q: &Csr) -> f64 {
    usable(world::max(schur::diagonal(system).iter().zip(q.diagonal()).fold(0.0, |size: f64, (s, q)| size.max(s / q))))
}

pub fn augmented(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (system, symmetric) = (parts.system, parts.context().symmetric);
    let epsilon = system.signs[1];
    if symmetric && epsilon < 0.0 {
        refuse!(
            Unsupported,
            "precond=augmented is symmetric only for constraint rows +B, and these are −B; use method=gmres or precond=block_diagonal"
        );
    }
    let q = q_or_identity(system)?;
    let share = if symmetric { DEFINITE_ALPHA } else { AUGMENTED_ALPHA };
    let alpha = parts.parameter(Alpha, || schur_size(system, &q) * share);
    inverse(parts, 1.0, epsilon, q.scaled(alpha))
}

pub fn regularized(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let (a, b, bt) = (system.a.operator(), system.product(1, 0), system.product(0, 1));
    let alpha = match parts.given(Alpha) {
        Some(alpha) => alpha,
        // ‖B‖₂² / ‖A‖₂, with the spectral radius for the norm of a nonsymmetric A.
        None => radius(system.size(1), |x| Ok(b.times(&bt.times(x))))? / radius(system.size(0), |x| a.image(x))?,
    };
    let d = q_or_identity(system)?.scaled(parts.parameter(Alpha, || usable(alpha)));
    Ok(signed(system, [1.0; 3], inverse(parts, 2.0, -1.0, d)?))
}

pub fn lss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let identity = Csr::scaled_identity(system.size(1), 1.0);
    let alpha = parts.parameter(Alpha, || LSS_ALPHA * schur_size(system, &identity));
    Ok(signed(system, [2.0; 3], inverse(parts, 1.0, -1.0, identity.scaled(alpha))?))
}

/// AHSS with β = α.
pub fn phss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let q = schur::q_or_simple(parts.system)?;
    let [alpha] = from_spectrum(parts, &q, [Alpha], |least, most| [(least * most).powf(0.25)])?;
    alternating(parts, q, alpha, alpha)
}

pub fn ahss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let q = schur::q_or_simple(parts.system)?;
    let [alpha, beta] = from_spectrum(parts, &q, [Alpha, Beta], |least, most| {
        let (low, high) = (least.sqrt(), most.sqrt());
        let alpha = (low + high) / (2.0 * (low * high).sqrt());
        [alpha, low * high / alpha]
    })?;
    alternating(parts, q, alpha, beta)
}

fn alternating(parts: &mut Parts, q: Csr, alpha: f64, beta: f64) -> Result<Arc<dyn Operator>> {
    let inverse = inverse(parts, 1.0 / alpha, -1.0, q.scaled(beta))?;
    Ok(signed(parts.system, [2.0 / (1.0 + alpha), 2.0, 2.0], inverse))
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
struct AugmentedBlock(Arc<Border>, Arc<dyn Operator>);

/// Eliminates the second block, given a solver for [`AugmentedBlock`].
struct Augmented(Arc<Border>, Arc<dyn Operator>);

fn inverse(parts: &mut Parts, gamma: f64, epsilon: f64, d: Csr) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let d = d.plus(epsilon, &system.block(1, 1));
    let (b, bt) = (Csr::clone(&system.block(1, 0)).scaled(epsilon), Csr::clone(&system.block(0, 1)).scaled(gamma));
    if !d.is_diagonal() {
        parts.require_entries()?;
        parts.require_one_rank()?;
        let p = Csr::from_blocks(&[&[Some(&system.block(0, 0)), Some(&bt)], &[Some(&b), Some(&d)]]);
        return parts.solver_a(&Block::new(p), Purpose::Exact);
    }
    let inverse_d = memory::collect(d.diagonal().into_iter().map(|d| if d == 0.0 { 1.0 } else { d.recip() }));
    let scaled_b = b.rows_scaled(&inverse_d);
    let inverse_d = SparseOperator::diagonal(inverse_d);
    let border = Arc::new(Border { gamma, epsilon, b: system.product(1, 0), bt: system.product(0, 1), inverse_d });
    let iterates = match parts.asked.a.solver {
        Some(BlockSolver::Basic(_)) => false,
        Some(BlockSolver::Krylov(_)) => true,
        // The sum is formed only where it can be factored.
        None => system.a.callback.is_some() || world::is_distributed(),
    };
    let block = if iterates {
        // As in the thesis, the inner iteration is preconditioned for A alone, and the sum is never formed.
        let mut block = system.a.clone();
        block.callback = Some(Arc::new(AugmentedBlock(border.clone(), system.a.operator())));
        block
    } else {
        parts.require_entries()?;
        Block::new(system.block(0, 0).plus(-1.0, &bt.times(&scaled_b)))
    };
    Ok(Arc::new(Augmented(border, parts.solver_a(&block, Purpose::Exact)?)))
}

impl Operator for AugmentedBlock {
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
