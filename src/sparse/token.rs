//! Tells a diagonal entry that a caller stored only to keep its place from a true one.

use super::Csr;

/// A diagonal entry that is this small beside its couplings only keeps its place, as 1e-12 or 1e-20 in many codes does.
pub const TOKEN_DIAGONAL: f64 = 1e-10;

/// Whether `entry` is as small as a token beside the others of row `i`. Units alone may make it so.
pub fn is_faint(k: &Csr, i: usize, entry: f64) -> bool {
    k.values(i).iter().any(|value| entry.abs() <= TOKEN_DIAGONAL * value.abs())
}

/// Whether a diagonal entry is zero, or a token value that only keeps its place.
pub fn vanishes(k: &Csr, diagonal: &[f64], i: usize) -> bool {
    let d = diagonal[i].abs();
    let dwarfs = |(j, value): (usize, f64)| {
        let (value, other) = (value.abs(), diagonal[j].abs());
        // A multiplier for the mean pressure meets only unknowns with the same token.
        (other > d || diagonal[j] == diagonal[i]) && (d / value) * (other / value) <= TOKEN_DIAGONAL
    };
    d == 0.0 || is_faint(k, i, d) && k.row(i).any(dwarfs)
}
