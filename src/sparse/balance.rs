//! Finds the units by which each row and its column differ, for a matrix whose equations and unknowns were scaled apart.
//!
//! A matching bounds the entries, but leaves a stiff link free to take such units with it, and then its small pivot looks
//! null. So the matching starts from shifts under which `aᵢⱼ` and `aⱼᵢ` are of one size, in the mean over each row.

use super::Csr;
use super::graph::{measured, small_sample};
use crate::kernel::exponent;
use crate::runtime::parallel;

/// Units are apart if most rows exceed their columns, or fall short of them, by so many powers of two in the mean.
/// Convection does not: what it adds upstream, it takes downstream.
const LEAST_EXCESS: f64 = 3.0;
/// Only pairs count for that with `aᵢⱼ aⱼᵢ` within so many powers of two of `aᵢᵢ aⱼⱼ`, whatever the units. Weaker ones may
/// differ at will, as the two shear terms in the Jacobian of a flow do.
const WEAK_PAIR: i32 = 12;
/// Damped Jacobi sweeps. They remove what changes from row to row, and are too few to undo convection.
const SWEEPS: usize = 8;
const DAMPING: f64 = 0.7;

/// The neighbours that row `i` is coupled with both ways, and by how many powers of two `aᵢⱼ` exceeds `aⱼᵢ`.
fn excesses(a: &Csr, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    let pairs = a.row(i).map(move |(j, value)| (j, value, a.get(j, i)));
    pairs
        .filter(move |&(j, value, mirror)| j != i && value != 0.0 && mirror != 0.0)
        .map(|(j, value, mirror)| (j, f64::from(exponent(value) - exponent(mirror))))
}

fn is_strong(a: &Csr, i: usize, j: usize) -> bool {
    let level = |i: usize, j: usize| exponent(a.get(i, j));
    level(i, j) + level(j, i) + WEAK_PAIR >= level(i, i) + level(j, j)
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

/// The power of two to multiply each column by, and to divide its row by. `None` if the units are not apart.
pub fn column_shifts(a: &Csr) -> Option<Vec<i32>> {
    let strong_excesses = |i: usize| excesses(a, i).filter(move |pair| is_strong(a, i, pair.0)).map(|pair| pair.1);
    let are_apart = measured(small_sample(a.rows()), |i| mean(strong_excesses(i)).abs() >= LEAST_EXCESS);
    if 2 * are_apart.iter().filter(|&&apart| apart).count() <= are_apart.len() {
        return None;
    }
    let halves = Csr::from_rows(a.rows(), a.rows(), |i| excesses(a, i).map(|(j, excess)| (j, 0.5 * excess)));
    let mut shifts = parallel::tabulate(a.rows(), |_| 0.0);
    for _ in 0..SWEEPS {
        let change = |i: usize| mean(halves.row(i).map(|(j, half)| shifts[j] + half - shifts[i]));
        shifts = parallel::tabulate(a.rows(), |i| shifts[i] + DAMPING * change(i));
    }
    Some(parallel::tabulate(a.rows(), |i| shifts[i].round() as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two chains with these couplings from one to the other and back, whose columns are in these units.
    fn chains(couplings: [f64; 2], units: fn(usize) -> f64) -> Csr {
        const ROWS: usize = 200;
        Csr::from_rows(ROWS, ROWS, |i| {
            let entry = move |j: usize| match (i / 2 == j / 2, i % 2 == j % 2) {
                (true, true) => 2.5,
                (false, true) => -1.0,
                (_, false) => couplings[i % 2],
            };
            let near = (i / 2 * 2).saturating_sub(2)..ROWS.min(i / 2 * 2 + 4);
            near.map(move |j| (j, entry(j) * units(j)))
        })
    }

    #[test]
    fn units_are_apart_where_strong_couplings_say_so() {
        assert!(column_shifts(&chains([1e-2, 1e-9], |_| 1.0)).is_none());
        assert!(column_shifts(&chains([1e-2, 1e-9], |j| if j % 4 < 2 { 1.0 } else { 1e6 })).is_some());
    }
}
