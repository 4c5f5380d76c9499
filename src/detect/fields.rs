//! Tells the constraint rows from the others, when the caller has not. Collective.
//!
//! Apart from a zero diagonal, the evidence is `kᵢⱼ kⱼᵢ / (kᵢᵢ kⱼⱼ)`. No scaling or negation of rows changes it, and it
//! is positive within a definite block and negative between the two blocks of a stabilised saddle point matrix.

use super::weights::lower_quartile;
use crate::named::named_enum;
use crate::runtime::{memory, parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::{Forest, measured, sample, small_sample};
use crate::sparse::token::{TOKEN_DIAGONAL, is_faint, vanishes};

named_enum! {
    /// Where the fields come from, in the report's words.
    #[derive(Default)]
    pub enum FieldOrigin {
        Given = "given by the caller",
        ZeroDiagonal = "found by the zero diagonal",
        DiagonalSigns = "found by the sign of the diagonal",
        CouplingSigns = "found by the signs of the couplings",
        #[default]
        NoneFound = "no constraints found",
    }
}

/// A stabilised row on a boundary can look like one of a third field, but a field has at least this share of the constraints.
const LEAST_THIRD_FIELD: f64 = 0.05;
/// Evidence of less than this size is rounding, in a sum over a row and in a single coupling.
const ROW_EVIDENCE: f64 = 1e-9;
const COUPLING_EVIDENCE: f64 = 1e-6;
/// The evidence against a split may be this share of that for it, which leaves room for convection.
const TOLERATED_CONTRADICTION: f64 = 0.2;

/// The field of each row, and how they were found. `coupled` marks the rows with entries off the diagonal.
pub fn detect(k: &Csr, diagonal: &[f64], coupled: &[bool]) -> (Vec<u8>, FieldOrigin) {
    let diagonal = k.with_ghosts(diagonal);
    let mut fields = parallel::tabulate(k.rows(), |i| u8::from(vanishes(k, &diagonal, i)));
    let zeros = world::count((0..k.rows()).filter(|&i| fields[i] == 1 && coupled[i]).count());
    let by_sign = mark_by_sign(k, &diagonal, coupled, &mut fields);
    if zeros > 0 {
        mark_tokens_among_constraints(k, &diagonal, coupled, &mut fields);
        mark_third_field(k, coupled, &mut fields);
        (fields, FieldOrigin::ZeroDiagonal)
    } else if by_sign {
        (fields, FieldOrigin::DiagonalSigns)
    } else if world::any(mark_by_coupling(k, &diagonal, &mut fields)) {
        (fields, FieldOrigin::CouplingSigns)
    } else {
        (memory::zeros(k.rows()), FieldOrigin::NoneFound)
    }
}

fn evidence(k: &Csr, diagonal: &[f64], i: usize, j: usize, value: f64) -> f64 {
    let product = (value / diagonal[i]) * (k.get(j, i) / diagonal[j]);
    if i != j && product.is_finite() { product } else { 0.0 }
}

/// Marks the rows whose diagonal has the rarer sign, if they are coupled to the others as constraints are.
fn mark_by_sign(k: &Csr, diagonal: &[f64], coupled: &[bool], fields: &mut [u8]) -> bool {
    let of_sign = |sign: f64| {
        memory::collect((0..k.rows()).filter(|&i| fields[i] == 0 && coupled[i] && sign * diagonal[i] > 0.0))
    };
    let (positive, negative) = (of_sign(1.0), of_sign(-1.0));
    let counts = world::sums([positive.len() as f64, negative.len() as f64]);
    if counts.contains(&0.0) {
        return false;
    }
    let rarer = if counts[0] < counts[1] { positive } else { negative };
    let whole = k.with_rows_for(k);
    let is_opposed = |i: usize| {
        let across = k.row(i).filter(|&(j, _)| (diagonal[i] > 0.0) != (diagonal[j] > 0.0));
        across.map(|(j, value)| evidence(&whole, diagonal, i, j, value)).sum::<f64>() < -ROW_EVIDENCE
    };
    let answers = measured(sample(rarer.len()).map(|pick| rarer[pick]), is_opposed);
    let [votes, voters] = world::sums([answers.iter().filter(|&&yes| yes).count() as f64, answers.len() as f64]);
    let found = 2.0 * votes > voters;
    if found {
        for &i in &rarer {
            fields[i] = 1;
        }
    }
    found
}

/// Whether every other unknown in row `i` belongs to a constraint. `known` has the fields of the ghosts too.
fn meets_only_constraints(k: &Csr, known: &[u8], i: usize) -> bool {
    k.row(i).all(|(j, value)| j == i || value == 0.0 || known[j] == 1)
}

/// Marks the rows that meet only constraints, with a diagonal that is a token beside the first field's usual one.
/// In the first field their weights would be huge, and would leave those constraints none.
fn mark_tokens_among_constraints(k: &Csr, diagonal: &[f64], coupled: &[bool], fields: &mut [u8]) {
    let known = k.with_ghosts(fields).into_owned();
    let token = TOKEN_DIAGONAL * lower_quartile(&diagonal[..k.rows()], |i| known[i] == 0 && coupled[i]);
    for i in (0..k.rows()).filter(|&i| known[i] == 0 && diagonal[i].abs() < token) {
        fields[i] = u8::from(is_faint(k, i, diagonal[i]) && meets_only_constraints(k, &known, i));
    }
}

/// Constraints that act only on other constraints' multipliers make a double saddle point system.
fn mark_third_field(k: &Csr, coupled: &[bool], fields: &mut [u8]) {
    let known = k.with_ghosts(fields);
    let apart = |i: usize| fields[i] == 1 && coupled[i] && meets_only_constraints(k, &known, i);
    let third = parallel::tabulate(k.rows(), apart);
    let counts = [third.iter().filter(|&&is| is).count(), fields.iter().filter(|&&field| field == 1).count()];
    let [apart, constraints] = world::sums(counts.map(|count| count as f64));
    if apart > LEAST_THIRD_FIELD * constraints && apart < constraints {
        for i in (0..k.rows()).filter(|&i| third[i]) {
            fields[i] = 2;
        }
    }
}

/// Splits this rank's rows in two so that the evidence is negative across the cut, as it is in `[A Bᵀ; −B C]`.
fn mark_by_coupling(k: &Csr, diagonal: &[f64], fields: &mut [u8]) -> bool {
    let rows = k.rows();
    // Convection also gives negative evidence, but seldom from two entries of equal size.
    let edges = |i: usize| {
        k.row(i).filter(move |&(j, value)| j < rows && j != i && value != 0.0).map(move |(j, value)| {
            let ratio = (k.get(j, i) / value).abs();
            (j, evidence(k, diagonal, i, j, value).clamp(-1.0, 1.0) * ratio.min(1.0 / ratio).powi(4))
        })
    };
    let answers = measured(small_sample(rows), |i| edges(i).any(|edge| edge.1 < -COUPLING_EVIDENCE));
    if 10 * answers.iter().filter(|&&yes| yes).count() < answers.len().max(1) {
        return false;
    }
    let parts = parallel::map_ranges(rows, parallel::GRAIN, |span| {
        let (mut strongest, mut row) = (Vec::new(), Vec::new());
        for i in span {
            row.clear();
            row.extend(edges(i).filter(|edge| edge.1 != 0.0));
            row.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            let across = row.iter().find(|edge| edge.1 < 0.0);
            for &(j, weight) in row.iter().take(3).chain(across) {
                memory::push(&mut strongest, (i as u32, j as u32, weight));
            }
        }
        strongest
    });
    let mut strongest = memory::collect(parts.into_iter().flatten());
    strongest.sort_unstable_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
    let mut forest = Forest::new(rows);
    for &(i, j, weight) in &strongest {
        forest.join(i as usize, j as usize, weight < 0.0);
    }
    let places = memory::collect((0..rows).map(|i| forest.find(i)));
    let mut excess = memory::zeros::<i64>(rows);
    for &(root, side) in &places {
        excess[root] += if side { 1 } else { -1 };
    }
    let smaller = memory::collect(places.iter().map(|&(root, side)| side != (excess[root] > 0)));

    let (mut within, mut across, mut against) = (0.0, 0.0, 0.0);
    for (i, (j, weight)) in sample(rows).flat_map(|i| edges(i).map(move |edge| (i, edge))) {
        *match (smaller[i] == smaller[j], weight > 0.0) {
            (true, true) => &mut within,
            (false, false) => &mut across,
            _ => &mut against,
        } += weight.abs();
    }
    let found = against < TOLERATED_CONTRADICTION * across.min(within);
    for i in (0..rows).filter(|&i| found && smaller[i]) {
        fields[i] = 1;
    }
    found
}
