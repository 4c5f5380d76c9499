//! Preconditioners for `[A Bᵀ 0; −B 0 −Cᵀ; 0 C 0]` (Balani, Hajarian and Bergamaschi 2023).
//!
//! Ŝ stands in for B A⁻¹ Bᵀ, and includes a (2,2) block of K. Of a (3,3) block, P and Q take the diagonal.

use std::sync::Arc;

use super::signed::{fields, signed};
use super::{require_entries, require_one_rank, schur};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext, MASS_LIKE_ROW_SUM};
use crate::runtime::memory;
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

enum Shape {
    /// P_D = diag(A, Ŝ, C diag(Ŝ)⁻¹ Cᵀ).
    Diagonal,
    /// P = `[A Bᵀ 0; −B CᵀC 0; 0 2C I]`.
    Splitting,
    /// Q = `[A Bᵀ 0; 0 Ŝ −Cᵀ; 0 C αI]`.
    Triangular,
}

struct Double {
    shape: Shape,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    c: Arc<SparseOperator>,
    ct: Arc<SparseOperator>,
    /// One for each field.
    solvers: [Arc<dyn Operator>; 3],
}

fn stand_in(system: &BlockSystem, scope: &Scope, default: &str) -> Result<Csr> {
    match (scope.word_or("schur", || default).as_str(), system.attached("schur")?) {
        ("simple", _) => Ok(schur::simple(system)),
        ("diagonal", _) => Ok(Csr::from_diagonal(schur::diagonal(system))),
        ("given", Some(given)) => Ok(given),
        (other, _) => refuse!(
            Unsupported,
            "precond={} needs the entries of its Schur matrix, and precond.schur={other} has none here; use simple or diagonal, or attach one as schur",
            scope.word("")
        ),
    }
}

fn reciprocals(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    memory::collect(values.into_iter().map(|value| if value == 0.0 { 1.0 } else { value.abs().recip() }))
}

pub fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let name = scope.word("");
    if system.has_block(2, 0) || system.has_block(0, 2) {
        refuse!(
            Unsupported,
            "precond={name} needs a zero (3,1) block, and this one is not; use precond=block_triangular"
        );
    }
    let solver = |block: &Block, key: &str| block_solver::solver(block, &scope.child(key), setup, Aim::Exact);
    let (c, ct, d) = (Csr::clone(&system.block(2, 1)), Csr::clone(&system.block(1, 2)), system.block(2, 2));
    let a = solver(&system.a, "a")?;
    let (shape, second, third) = if name == "double_diagonal" {
        let s =
            stand_in(system, scope, if system.a.row_sum_ratio() > MASS_LIKE_ROW_SUM { "simple" } else { "diagonal" })?;
        // The last block goes first, since `auto` would take a diagonal Ŝ to mean that Jacobi serves both.
        let third = solver(&Block::new(c.columns_scaled(&reciprocals(s.diagonal())).times(&ct).plus(1.0, &d)), "s")?;
        (Shape::Diagonal, s, third)
    } else {
        let splitting = name == "double_splitting";
        let alpha = if splitting { 1.0 } else { scope.real_or("alpha", || 1.0) };
        let inverse = reciprocals(d.diagonal().into_iter().map(|d| alpha + d.abs()));
        let second = stand_in(system, scope, "simple")?.plus(1.0, &ct.columns_scaled(&inverse).times(&c));
        let third: Arc<dyn Operator> = Arc::new(SparseOperator::diagonal(inverse));
        (if splitting { Shape::Splitting } else { Shape::Triangular }, second, third)
    };
    let [b, bt, c, ct] = [(1, 0), (0, 1), (2, 1), (1, 2)].map(|(f, g)| system.product(f, g));
    let double = Arc::new(Double { shape, b, bt, c, ct, solvers: [a, solver(&Block::new(second), "s")?, third] });
    Ok(if name == "double_diagonal" { double } else { signed(system, [1.0; 3], double) })
}

impl Operator for Double {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self { shape, b, bt, c, ct, solvers: [a, second, third] } = self;
        let ([r1, r2, r3], (mut z1, mut rest)) = (fields(r, [bt.rows(), b.rows()]), z.split_mut(bt.rows()));
        let (mut z2, mut z3) = rest.split_mut(b.rows());
        let (t, weight) = match shape {
            Shape::Diagonal => {
                a.apply(&r1, &mut z1)?;
                second.apply(&r2, &mut z2)?;
                return third.apply(&r3, &mut z3);
            }
            Shape::Splitting => (b.added_to(&r2, 1.0, &a.image(&r1)?), 2.0),
            Shape::Triangular => (ct.added_to(&r2, 1.0, &third.image(&r3)?), 1.0),
        };
        second.apply(&t, &mut z2)?;
        a.apply(&bt.added_to(&r1, -1.0, &z2), &mut z1)?;
        third.apply(&c.added_to(&r3, -weight, &z2), &mut z3)
    }
}

/// P_SS = (K + αI) / 2, and P_RSS, which leaves A unshifted. Their Schur complements are dense, so they are solved whole.
pub fn shift_splitting(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    require_entries(system, scope).and(require_one_rank(scope))?;
    let (alpha, relaxed) = (scope.real_or("alpha", || 0.01), scope.word("") == "relaxed_shift_splitting");
    // With its second row negated the matrix is symmetric, which halves the factorisation.
    let shifts = [if relaxed { 0.0 } else { alpha }, -alpha, alpha];
    let block =
        |f: usize, g: usize| if f == g { Arc::new(system.block(f, f).shifted(shifts[f])) } else { system.block(f, g) };
    let blocks = [0, 1, 2].map(|f| [0, 1, 2].map(|g| block(f, g)));
    let [first, second, third] = blocks.each_ref().map(|row| row.each_ref().map(|block| Some(&**block)));
    let whole = Block::new(Csr::from_blocks(&[&first, &second, &third]));
    Ok(signed(system, [2.0, -2.0, 2.0], block_solver::solver(&whole, &scope.child("a"), setup, Aim::Exact)?))
}
