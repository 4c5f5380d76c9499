//! What each row is, and its natural size. Everything here is in the caller's numbering.

use super::fields;
use crate::error::Result;
use crate::input::{CallbackOperator, Snapshot};
use crate::kernel::{Operator, Panel, Space, random};
use crate::runtime::{memory, parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::sample;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Free,
    /// The diagonal is so large that `bᵢ / kᵢᵢ` is most of the answer, and `bᵢ` says little about the other unknowns.
    Dominant,
    /// Prescribed by a penalty.
    Penalty,
    /// Prescribed by a row with nothing off the diagonal.
    Identity,
}

impl Role {
    pub fn is_prescribed(self) -> bool {
        matches!(self, Self::Penalty | Self::Identity)
    }
}

/// Largest equilibrated off-diagonal entry of a dominant row and of a penalty row: penalties of 1e4 and 1e8.
const DOMINANT: f64 = 1e-2;
const PENALTY: f64 = 1e-4;

pub struct RowInfo {
    pub fields: Vec<u8>,
    /// Where the fields come from, for the report.
    pub origin: &'static str,
    pub roles: Vec<Role>,
    /// For a callback block, an estimate of the mean diagonal entry.
    pub diagonal: Vec<f64>,
    /// The factors that equilibrate the rows.
    pub weights: Vec<f64>,
    /// The geometric mean of the weights of each field's free rows.
    pub typical: [f64; 3],
    /// For each field, a power of two that brings its columns to the size of its rows, where the two are far apart.
    pub balance: [f64; 3],
    /// The sign of most diagonal entries of the first field.
    pub sign: f64,
    /// Whether the first field's block passes the cheap tests for being definite, as multigrid needs.
    pub definite: bool,
}

impl RowInfo {
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        let k = &*snapshot.k;
        let mut diagonal = k.diagonal();
        let mut coupled = parallel::tabulate(k.rows(), |i| k.row(i).any(|(j, value)| j != i && value != 0.0));
        let mut hidden = 0;
        if let Some(implicit) = &snapshot.implicit {
            hidden = implicit.order;
            diagonal[..hidden].fill(mean_diagonal(&CallbackOperator::new(implicit.multiply.clone()), hidden)?);
            coupled[..hidden].fill(true);
        }
        let (mut fields, origin) = match &snapshot.fields {
            Some(fields) => (memory::copied(fields), "given by the caller"),
            None => fields::detect(k, &diagonal, &coupled),
        };
        let balance = [1.0, imbalance(k, &fields), 1.0];
        let (weights, mut definite) = equilibrate(k, &diagonal, &fields, &coupled, balance);
        let (all_weights, all_fields) = (k.with_ghosts(&weights), k.with_ghosts(&fields).into_owned());
        let usual = lower_quartile(&diagonal, |i| fields[i] == 0 && coupled[i]);
        let role = |i: usize| {
            let d = diagonal[i].abs() * balance[fields[i] as usize];
            let others = k.row(i).filter(move |&(j, value)| j != i && value != 0.0);
            let size = |j: usize| all_weights[j] * balance[all_fields[j] as usize];
            // Ruiz's weights can make a row look weakly coupled whose column is not.
            let echo = |j: usize, value: f64| match !definite
                && j < k.rows()
                && fields[j] == fields[i]
                && diagonal[j] != 0.0
            {
                true => (value / diagonal[i] * (k.get(j, i) / diagonal[j])).abs().sqrt(),
                false => 0.0,
            };
            let below = |bound: f64| {
                others.clone().all(|(j, value)| value.abs() * size(j) < bound * d.sqrt() && echo(j, value) < bound)
            };
            // A constraint whose unknowns are all penalised takes its weight from the penalty, and so hides it.
            let peers = || others.clone().filter(|&(j, _)| all_fields[j] == fields[i]);
            let towers =
                || d > 1e8 * usual && peers().next().is_some() && peers().all(|entry| entry.1.abs() < 1e-8 * d);
            match () {
                () if d == 0.0 || i < hidden => Role::Free,
                () if !coupled[i] => Role::Identity,
                () if below(PENALTY) || fields[i] == 0 && towers() => Role::Penalty,
                () if below(DOMINANT) => Role::Dominant,
                () => Role::Free,
            }
        };
        let roles: Vec<Role> =
            parallel::map_ranges(k.rows(), parallel::GRAIN, |rows| rows.map(role).collect::<Vec<_>>()).concat();
        if snapshot.fields.is_none() {
            claim_pinned_constraints(snapshot, &roles, &mut fields);
        }

        let mut sums = [0.0; 7];
        for i in (0..k.rows()).filter(|&i| !roles[i].is_prescribed()) {
            sums[fields[i] as usize] += 1.0;
            sums[3 + fields[i] as usize] += f64::from(exponent(weights[i]));
            sums[6] += f64::from(fields[i] == 0 && diagonal[i] < 0.0);
        }
        let sums = world::sums(sums);
        let typical = [0, 1, 2].map(|field| (sums[3 + field] / sums[field].max(1.0)).round().exp2());
        definite &= sums[6] == 0.0 || sums[6] == sums[0];
        let sign = if 2.0 * sums[6] > sums[0] { -1.0 } else { 1.0 };
        Ok(Self { fields, origin, roles, diagonal, weights, typical, balance, sign, definite })
    }

    /// Whether a numbering made for `other` still fits.
    pub fn has_structure_of(&self, other: &Self) -> bool {
        let alike = |(a, b): (&Role, &Role)| a == b || !a.is_prescribed() && !b.is_prescribed();
        world::all(
            self.fields == other.fields && self.sign == other.sign && self.roles.iter().zip(&other.roles).all(alike),
        )
    }

    /// The rows of all ranks for which `test` holds.
    pub fn count(&self, test: impl Fn(u8, Role) -> bool) -> usize {
        world::count(self.fields.iter().zip(&self.roles).filter(|&(&field, &role)| test(field, role)).count())
    }
}

/// ⌊log₂ |value|⌋ of a normal number.
pub fn exponent(value: f64) -> i32 {
    (value.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

/// About |B| / |Bᵀ| if the constraints and their multipliers are in unrelated units, and otherwise 1.
fn imbalance(k: &Csr, fields: &[u8]) -> f64 {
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
fn lower_quartile(values: &[f64], chosen: impl Fn(usize) -> bool) -> f64 {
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

/// trace(A) / n, from one product (Hutchinson 1989).
fn mean_diagonal(a: &dyn Operator, order: usize) -> Result<f64> {
    let x = Panel::from_fn(order, 1, |i, _| random::noise(0, i as u64).signum());
    let mean = Space::default().dot(&x, &a.image(&x)?)[0] / order as f64;
    Ok(if mean.is_normal() { mean } else { 1.0 })
}

/// Weights that give the first field a unit diagonal and each constraint row a unit norm, and whether that worked.
///
/// It fails where a diagonal entry is zero or too small for a definite block. Ruiz's iteration (2001) then takes over.
fn equilibrate(k: &Csr, diagonal: &[f64], fields: &[u8], coupled: &[bool], balance: [f64; 3]) -> (Vec<f64>, bool) {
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

/// A pinned pressure looks like any prescribed unknown. An attached matrix that counts it shows how many there are;
/// they are taken to be the prescribed rows that meet no constraint and lie most among the constraints.
fn claim_pinned_constraints(snapshot: &Snapshot, roles: &[Role], fields: &mut [u8]) {
    let Some(attached) = snapshot.schur.as_ref().or(snapshot.q.as_ref()) else { return };
    let missing = attached.rows().saturating_sub(fields.iter().filter(|&&field| field == 1).count());
    if missing == 0 {
        return;
    }
    let mut constrained = memory::filled(snapshot.k.all_cols(), false);
    for i in (0..fields.len()).filter(|&i| fields[i] == 1) {
        snapshot.k.row(i).for_each(|(j, value)| constrained[j] |= value != 0.0);
    }
    let mut candidates =
        memory::collect((0..fields.len()).filter(|&i| fields[i] == 0 && roles[i].is_prescribed() && !constrained[i]));
    let company =
        |i: usize| fields[i.saturating_sub(2)..fields.len().min(i + 3)].iter().filter(|&&field| field == 1).count();
    candidates.sort_by_key(|&i| std::cmp::Reverse(company(i)));
    candidates.get(..missing).into_iter().flatten().for_each(|&i| fields[i] = 1);
}
