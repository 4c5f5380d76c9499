//! What an incomplete factorisation does about a poor pivot.

use crate::runtime::parallel;
use crate::sparse::Csr;
use crate::sparse::token::vanishes;

/// The pivots to expect, and the shift of the present attempt.
pub struct Pivots {
    diagonal: Vec<f64>,
    /// The diagonal entry, or where there is none, an estimate of the Schur complement's.
    expected: Vec<f64>,
    /// The sign of most diagonal entries.
    pub sign: f64,
    pub shift: f64,
}

/// A pivot below this share of the expected one is a breakdown.
const BREAKDOWN: f64 = 1e-10;
/// A constraint's pivot below this share is replaced, since its neighbours may simply not have had their turn.
const REPLACED: f64 = 1e-3;

impl Pivots {
    pub fn of(a: &Csr) -> Self {
        let stored = a.diagonal();
        // Beside a token no entry would be small enough to drop.
        let diagonal = parallel::tabulate(a.rows(), |i| if vanishes(a, &stored, i) { 0.0 } else { stored[i] });
        let votes: f64 = diagonal.iter().filter(|&&d| d != 0.0).map(|d| d.signum()).sum();
        let expected = parallel::tabulate(a.rows(), |i| {
            if diagonal[i] != 0.0 {
                return diagonal[i];
            }
            let terms =
                a.row(i).filter(|&(j, _)| diagonal[j] != 0.0).map(|(j, value)| -value / diagonal[j] * a.get(j, i));
            let largest = a.values(i).iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            [terms.sum(), largest].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
        });
        Self { diagonal, expected, sign: if votes < 0.0 { -1.0 } else { 1.0 }, shift: 0.0 }
    }

    pub fn size(&self, i: usize) -> f64 {
        self.expected[i].abs()
    }

    /// The shifted diagonal entry.
    pub fn start(&self, i: usize) -> f64 {
        self.diagonal[i] + self.shift * self.expected[i]
    }

    /// The pivot to use in place of the computed one, or none on a breakdown. With `keep_sign` a change of sign is one.
    pub fn settle(&self, i: usize, pivot: f64, keep_sign: bool) -> Option<f64> {
        let share = pivot / self.expected[i];
        if !share.is_finite() {
            None
        } else if self.diagonal[i] == 0.0 {
            Some(if share.abs() < REPLACED { self.expected[i] } else { pivot })
        } else {
            (if keep_sign { share } else { share.abs() } > BREAKDOWN).then_some(pivot)
        }
    }
}
