//! Preconditioners for `[A Bᵀ 0; −B 0 −Cᵀ; 0 C 0]` (Balani, Hajarian and Bergamaschi 2023).
//!
//! Ŝ stands in for B A⁻¹ Bᵀ, and includes a (2,2) block of K. Of a (3,3) block, P and Q take the diagonal.

use std::sync::Arc;

use super::build::Purpose;
use super::parts::Parts;
use super::schur;
use super::signed::{fields, signed};
use crate::detect::BlockTraits;
use crate::error::{Result, refuse};
use crate::input::Attachment;
use crate::kernel::{Operator, Panel};
use crate::options::{Parameter, Schur};
use crate::runtime::memory;
use crate::sparse::{Block, Csr, SparseOperator};

/// The shift that the paper's tables use.
const SHIFT: f64 = 0.01;

/// The paper's preconditioners that work block by block.
enum Variant {
    /// P_D = diag(A, Ŝ, C diag(Ŝ)⁻¹ Cᵀ).
    Diagonal,
    /// P = `[A Bᵀ 0; −B CᵀC 0; 0 2C I]`.
    Splitting,
    /// Q = `[A Bᵀ 0; 0 Ŝ −Cᵀ; 0 C αI]`.
    Triangular,
}

/// Applies the inverse of one of them.
struct Double {
    variant: Variant,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    c: Arc<SparseOperator>,
    ct: Arc<SparseOperator>,
    /// One for each field.
    solvers: [Arc<dyn Operator>; 3],
}

fn stand_in(parts: &mut Parts, default: Schur) -> Result<Csr> {
    let (system, family) = (parts.system, parts.family);
    let schur = *parts.settled.schur.insert(parts.asked.schur.unwrap_or(default));
    match (schur, system.attached(Attachment::Schur)?) {
        (Schur::Simple, _) => Ok(schur::simple(system)),
        (Schur::Diagonal, _) => Ok(Csr::from_diagonal(schur::diagonal(system))),
        (Schur::Given, Some(given)) => Ok(given),
        (Schur::Given, None) | (Schur::Lsc | Schur::Fitted | Schur::Matched, _) => refuse!(
            Unsupported,
            "precond={family} needs the entries of its Schur matrix, and precond.schur={schur} has none here; use simple or diagonal, or attach one as schur"
        ),
    }
}

fn reciprocals(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    memory::collect(values.into_iter().map(|value| if value == 0.0 { 1.0 } else { value.abs().recip() }))
}

fn first_solver(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (system, family) = (parts.system, parts.family);
    if system.has_block(2, 0) || system.has_block(0, 2) {
        refuse!(
            Unsupported,
            "precond={family} needs a zero (3,1) block, and this one is not; use precond=block_triangular"
        );
    }
    parts.solver_a(&system.a, Purpose::Exact)
}

fn assemble(parts: &Parts, variant: Variant, solvers: [Arc<dyn Operator>; 3]) -> Arc<dyn Operator> {
    let [b, bt, c, ct] = [(1, 0), (0, 1), (2, 1), (1, 2)].map(|(f, g)| parts.system.product(f, g));
    Arc::new(Double { variant, b, bt, c, ct, solvers })
}

pub fn diagonal(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let (system, first) = (parts.system, first_solver(parts)?);
    let s = stand_in(parts, parts.context().choices.double_diagonal_schur(&BlockTraits::measure(&system.a)))?;
    let scaled_c = Csr::clone(&system.block(2, 1)).columns_scaled(&reciprocals(s.diagonal()));
    let last = scaled_c.times(&system.block(1, 2)).plus(1.0, &system.block(2, 2));
    // The last block goes first, since `auto` would take a diagonal Ŝ to mean that Jacobi serves both.
    let third = parts.solver_s(&Block::new(last), Purpose::Exact)?;
    let second = parts.solver_s(&Block::new(s), Purpose::Exact)?;
    Ok(assemble(parts, Variant::Diagonal, [first, second, third]))
}

pub fn splitting(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    eliminating(parts, Variant::Splitting, 1.0)
}

pub fn triangular(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let alpha = parts.parameter(Parameter::Alpha, || 1.0);
    eliminating(parts, Variant::Triangular, alpha)
}

/// Eliminates the third field, whose block is αI, into the second.
fn eliminating(parts: &mut Parts, variant: Variant, alpha: f64) -> Result<Arc<dyn Operator>> {
    let (system, first) = (parts.system, first_solver(parts)?);
    let inverse = reciprocals(system.block(2, 2).diagonal().into_iter().map(|d| alpha + d.abs()));
    let eliminated = Csr::clone(&system.block(1, 2)).columns_scaled(&inverse).times(&system.block(2, 1));
    let middle = stand_in(parts, Schur::Simple)?.plus(1.0, &eliminated);
    let second = parts.solver_s(&Block::new(middle), Purpose::Exact)?;
    let third = Arc::new(SparseOperator::diagonal(inverse));
    Ok(signed(system, [1.0; 3], assemble(parts, variant, [first, second, third])))
}

impl Operator for Double {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self { variant, b, bt, c, ct, solvers: [a, second, third] } = self;
        let ([r1, r2, r3], (mut z1, mut rest)) = (fields(r, [bt.rows(), b.rows()]), z.split_mut(bt.rows()));
        let (mut z2, mut z3) = rest.split_mut(b.rows());
        let (t, weight) = match variant {
            Variant::Diagonal => {
                a.apply(&r1, &mut z1)?;
                second.apply(&r2, &mut z2)?;
                return third.apply(&r3, &mut z3);
            }
            Variant::Splitting => (b.added_to(&r2, 1.0, &a.image(&r1)?), 2.0),
            Variant::Triangular => (ct.added_to(&r2, 1.0, &third.image(&r3)?), 1.0),
        };
        second.apply(&t, &mut z2)?;
        a.apply(&bt.added_to(&r1, -1.0, &z2), &mut z1)?;
        third.apply(&c.added_to(&r3, -weight, &z2), &mut z3)
    }
}

/// P_SS = (K + αI) / 2.
pub fn shift_splitting(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let alpha = parts.parameter(Parameter::Alpha, || SHIFT);
    shifted_whole(parts, [alpha, -alpha, alpha])
}

/// P_RSS, which leaves A unshifted.
pub fn relaxed_shift_splitting(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let alpha = parts.parameter(Parameter::Alpha, || SHIFT);
    shifted_whole(parts, [0.0, -alpha, alpha])
}

/// Their Schur complements are dense, so they are solved whole. With its second row and shift negated the matrix is
/// symmetric, which halves the factorisation.
fn shifted_whole(parts: &mut Parts, shifts: [f64; 3]) -> Result<Arc<dyn Operator>> {
    parts.require_entries()?;
    parts.require_one_rank()?;
    let system = parts.system;
    let block =
        |f: usize, g: usize| if f == g { Arc::new(system.block(f, f).shifted(shifts[f])) } else { system.block(f, g) };
    let blocks = [0, 1, 2].map(|f| [0, 1, 2].map(|g| block(f, g)));
    let [first, second, third] = blocks.each_ref().map(|row| row.each_ref().map(|block| Some(&**block)));
    let whole = Block::new(Csr::from_blocks(&[&first, &second, &third]));
    Ok(signed(system, [2.0, -2.0, 2.0], parts.solver_a(&whole, Purpose::Exact)?))
}
