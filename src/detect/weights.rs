//! The weights that bring all rows to one size. Collective.

use crate::runtime::{parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::sample;

/// ⌊log₂ |value|⌋ of a normal number.
pub fn exponent(value: f64) -> i32 {
    (value.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

/// About |B| / |Bᵀ| if the constraints and their multipliers are in unrelated units, and otherwise 1.
pub fn imbalance(k: &Csr, fields: &[u8]) -> f64 {
    let mut sums = [0.0; 2];
    for i in sample(k.rows()).filter(|&i| fields[i] == 1) {
        let mirrored = k.row(i).filter(|&(j, _)| j < k.rows() && fields[j] == 0 && k.get(j, i) != 0.0);
        let (row, column) =
            mirrored.fold((0.0, 0.0), |sum, (j, value)| (sum.0 + value.abs(), sum.1 + k.get(j, i).abs()));
        if f64::is_normal(row / column) {
            sums = [sums[0] + f64::log2(row / column), sums[1] + 1.0];
        }
    }
    let [bits, count] = world::sums(sums);
    if bits.abs() > 8.0 * count { (bits / count).round().exp2() } else { 1.0 }
}

/// A power of two near the lower quartile of the chosen `|values|`.
pub fn lower_quartile(values: &[f64], chosen: impl Fn(usize) -> bool) -> f64 {
    let mut counts = vec![0.0; 2048];
    (0..values.len()).filter(|&i| chosen(i)).for_each(|i| counts[(exponent(values[i]) + 1023) as usize] += 1.0);
    world::reduce(&mut counts, world::Reduction::Sum);
    let mut left = counts.iter().sum::<f64>() / 4.0;
    let bin = counts.iter().position(|count| {
        left -= count;
        left <= 0.0
    });
    (bin.unwrap_or(0) as f64 - 1023.0).exp2()
}

/// Weights that give the first field a unit diagonal and each constraint row a unit norm, and whether that worked.
///
/// It fails where a diagonal entry is zero or too small for a definite block. Ruiz's iteration (2001) then takes over.
pub fn equilibrate(k: &Csr, diagonal: &[f64], fields: &[u8], coupled: &[bool], balance: [f64; 3]) -> (Vec<f64>, bool) {
    let reciprocal = |size: f64| if size.is_normal() { (1.0 / size).clamp(1e-150, 1e150) } else { 0.0 };
    let mut weights =
        parallel::tabulate(k.rows(), |i| if fields[i] == 0 { reciprocal(diagonal[i].abs().sqrt()) } else { 0.0 });
    let known = k.with_ghosts(&weights).into_owned();
    // Rows with nothing off the diagonal have a scale of their own, which says nothing about their columns.
    let lone = parallel::tabulate(k.rows(), |i| u8::from(!coupled[i]));
    let lone = k.with_ghosts(&lone);
    let known = parallel::tabulate(known.len(), |j| if lone[j] == 1 { 0.0 } else { known[j] });
    let modest = |i: usize| weights[i] > 0.0 && k.row(i).all(|(j, value)| value.abs() * known[j] * weights[i] <= 100.0);
    let definite = world::all(parallel::all(k.rows(), |i| fields[i] != 0 || modest(i)));

    let mut known = known;
    for field in [1, 2] {
        let norm = |i: usize| {
            k.row(i).map(|(j, value)| (value * known[j]).powi(2)).sum::<f64>()
                + diagonal[i].abs() * balance[field as usize]
        };
        weights =
            parallel::tabulate(k.rows(), |i| if fields[i] == field { reciprocal(norm(i).sqrt()) } else { weights[i] });
        if !world::any(fields.contains(&2)) {
            break;
        }
        known = k.with_ghosts(&weights).into_owned();
    }
    if definite && world::all((0..k.rows()).all(|i| weights[i] > 0.0 || lone[i] == 1)) {
        return (fill_gaps(weights, fields), true);
    }
    weights = fill_gaps(weights, fields);
    for _ in 0..12 {
        let all = k.with_ghosts(&weights);
        let column = |i: usize, j: usize| if lone[j] == 1 && j != i { 0.0 } else { all[j] };
        let largest =
            |i: usize| k.row(i).fold(0.0, |m: f64, (j, value)| m.max(value.abs() * column(i, j))) * weights[i];
        weights = parallel::tabulate(k.rows(), |i| match reciprocal(largest(i).sqrt()) {
            0.0 => weights[i],
            factor => (weights[i] * factor).clamp(1e-150, 1e150),
        });
    }
    (weights, definite)
}

/// Gives rows without a weight, such as empty ones, a usual one of their field.
fn fill_gaps(mut weights: Vec<f64>, fields: &[u8]) -> Vec<f64> {
    if world::any(weights.contains(&0.0)) {
        let usual = [0, 1, 2].map(|field| lower_quartile(&weights, |i| fields[i] == field && weights[i] > 0.0));
        let gaps = weights.iter_mut().zip(fields).filter(|gap| *gap.0 == 0.0);
        gaps.for_each(|(weight, &field)| {
            *weight = Some(usual[field as usize]).filter(|w| w.is_normal()).unwrap_or(1.0)
        });
    }
    weights
}
