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

use super::parameters::{from_spectrum, mean_magnitude};
use super::require_entries;
use super::signed::signed;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext};
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

struct Hss {
    w: f64,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    shifted: Arc<dyn Operator>,
    /// Solves with D + w B Bᵀ.
    second: Arc<dyn Operator>,
}

pub fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let (name, gram) = (scope.word(""), system.block(1, 0).times(&system.block(0, 1)));
    let identity = |factor: f64| Csr::scaled_identity(system.size(1), factor);
    let q = || system.attached("q").map(|q| q.unwrap_or_else(|| Csr::from_diagonal(gram.diagonal())));
    let (s, w, d) = match name.as_str() {
        "hss" | "regularized_hss" => {
            require_entries(system, scope)?;
            let alpha = scope.real_or("alpha", || 1e-4 * mean_magnitude(&system.a.diagonal()));
            (alpha, 1.0 / alpha, if name == "hss" { identity(alpha) } else { q()?.shifted(alpha) })
        }
        "relaxed_hss" => {
            let [alpha] =
                from_spectrum((system, scope, setup), &gram, ["alpha"], |least, most| [2.0 / (least + most)])?;
            (0.0, 1.0 / alpha, identity(0.0))
        }
        "rehss" => (0.0, 1.0, identity(scope.real_or("alpha", || 1.0))),
        _ => {
            let lambda = system.attached("lambda")?.unwrap_or_else(|| identity(1.0));
            let beta =
                scope.real_or("beta", || 1e-2 * mean_magnitude(&gram.diagonal()) / mean_magnitude(&lambda.diagonal()));
            (0.0, 1.0 / scope.real_or("alpha", || 100.0), q()?.plus(beta, &lambda))
        }
    };
    let shifted = if s == 0.0 { system.a.clone() } else { system.a.with_matrix(system.a.matrix.shifted(s)) };
    let second = Block::new(d.plus(-1.0, &system.block(1, 1)).plus(w, &gram));
    let hss = Hss {
        w,
        b: system.product(1, 0),
        bt: system.product(0, 1),
        shifted: block_solver::solver(&shifted, &scope.child("a"), setup, Aim::Exact)?,
        second: block_solver::solver(&second, &scope.child("s"), setup, Aim::Exact)?,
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
