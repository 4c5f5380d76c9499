//! Finds the units by which each row and its column differ, for a matrix whose equations and unknowns were scaled apart.
//!
//! A matching bounds the entries, but leaves a stiff link free to take such units with it, and then its small pivot looks
//! null. So the matching starts from shifts under which `aᵢⱼ` and `aⱼᵢ` are of one size, in the mean over each row.

use super::Csr;
use super::graph::sample;
use crate::kernel::exponent;
use crate::runtime::parallel;

/// Units are apart if most rows exceed their columns, or fall short of them, by so many powers of two in the mean.
/// Convection does not: what it adds upstream, it takes downstream.
const LEAST_EXCESS: f64 = 3.0;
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

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

/// The power of two to multiply each column by, and to divide its row by. `None` if the units are not apart.
pub fn column_shifts(a: &Csr) -> Option<Vec<i32>> {
    let is_apart = |&i: &usize| mean(excesses(a, i).map(|pair| pair.1)).abs() >= LEAST_EXCESS;
    if 2 * sample(a.rows()).filter(is_apart).count() <= sample(a.rows()).count() {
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
