//! The family `[Aₛ, w Aₛ Bᵀ; −B, D]` with `Aₛ = A + sI`, in which the (2,2) block of K is added to D.
//!
//! | Name | s | w | D | Source |
//! |---|---|---|---|---|
//! | `hss` | α | 1/α | αI | Benzi and Golub 2004 |
//! | `regularized_hss` | α | 1/α | αI + Q | Bai and Benzi 2017 |
//! | `relaxed_hss` | 0 | 1/α | 0 | as stated by Salkuyeh and Masoudi 2017 |
//! | `rehss` | 0 | 1 | αI | Salkuyeh and Masoudi 2017 |
//! | `gmrhss` | 0 | 1/α | βΛ + Q | Badahmane 2019, chapter 2 |

use std::sync::Arc;

use super::build::Purpose;
use super::parameters::{from_spectrum, mean_magnitude};
use super::parts::Parts;
use super::signed::signed;
use crate::error::Result;
use crate::input::Attachment;
use crate::kernel::{Operator, Panel};
use crate::options::Parameter::{Alpha, Beta};
use crate::sparse::{Block, Csr, SparseOperator};
use crate::system::BlockSystem;

/// The defaults lie where the thesis's tables for the cavity have the fewest steps: the shift over the mean diagonal of
/// A, the β of `gmrhss` over that of B Bᵀ, and its α.
const HSS_SHIFT: f64 = 1e-4;
const GMRHSS_BETA: f64 = 1e-2;
const GMRHSS_ALPHA: f64 = 100.0;

/// Applies the inverse of the preconditioner.
struct Hss {
    w: f64,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    shifted: Arc<dyn Operator>,
    /// Solves with D + w B Bᵀ.
    second: Arc<dyn Operator>,
}

/// B Bᵀ.
fn gram(system: &BlockSystem) -> Csr {
    system.block(1, 0).times(&system.block(0, 1))
}

fn q_or_diagonal(system: &BlockSystem, gram: &Csr) -> Result<Csr> {
    Ok(system.attached(Attachment::Q)?.unwrap_or_else(|| Csr::from_diagonal(gram.diagonal())))
}

fn shift(parts: &mut Parts) -> Result<f64> {
    let system = parts.system;
    parts.require_entries()?;
    Ok(parts.parameter(Alpha, || HSS_SHIFT * mean_magnitude(&system.a.diagonal())))
}

pub fn hss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (gram, alpha) = (gram(parts.system), shift(parts)?);
    build(parts, &gram, alpha, 1.0 / alpha, Csr::scaled_identity(gram.rows(), alpha))
}

pub fn regularized_hss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (gram, alpha) = (gram(parts.system), shift(parts)?);
    build(parts, &gram, alpha, 1.0 / alpha, q_or_diagonal(parts.system, &gram)?.shifted(alpha))
}

pub fn relaxed_hss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let gram = gram(parts.system);
    let [alpha] = from_spectrum(parts, &gram, [Alpha], |least, most| [2.0 / (least + most)])?;
    build(parts, &gram, 0.0, 1.0 / alpha, Csr::scaled_identity(gram.rows(), 0.0))
}

pub fn rehss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (gram, alpha) = (gram(parts.system), parts.parameter(Alpha, || 1.0));
    build(parts, &gram, 0.0, 1.0, Csr::scaled_identity(gram.rows(), alpha))
}

pub fn gmrhss(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (system, gram) = (parts.system, gram(parts.system));
    let lambda = system.attached(Attachment::Lambda)?.unwrap_or_else(|| Csr::scaled_identity(gram.rows(), 1.0));
    let beta =
        parts.parameter(Beta, || GMRHSS_BETA * mean_magnitude(&gram.diagonal()) / mean_magnitude(&lambda.diagonal()));
    let alpha = parts.parameter(Alpha, || GMRHSS_ALPHA);
    build(parts, &gram, 0.0, 1.0 / alpha, q_or_diagonal(system, &gram)?.plus(beta, &lambda))
}

fn build(parts: &mut Parts, gram: &Csr, s: f64, w: f64, d: Csr) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let shifted = if s == 0.0 { system.a.clone() } else { system.a.with_matrix(system.a.matrix.shifted(s)) };
    let second = Block::new(d.plus(-1.0, &system.block(1, 1)).plus(w, gram));
    let hss = Hss {
        w,
        b: system.product(1, 0),
        bt: system.product(0, 1),
        shifted: parts.solver_a(&shifted, Purpose::Exact)?,
        second: parts.solver_s(&second, Purpose::Exact)?,
    };
    // The two that come from alternating iterations are halved.
    Ok(signed(system, [if s == 0.0 { 1.0 } else { 2.0 }; 3], Arc::new(hss)))
}

impl Operator for Hss {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let ((r1, r2), (mut z1, mut z2)) = (r.split(self.bt.rows()), z.split_mut(self.bt.rows()));
        self.shifted.apply(&r1, &mut z1)?;
        self.second.apply(&self.b.added_to(&r2, 1.0, &z1), &mut z2)?;
        self.bt.add(-self.w, &z2, &mut z1);
        Ok(())
    }
}
