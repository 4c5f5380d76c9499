//! What a sample of the constraints tells of their kind. Collective.

use super::elements::MASS_LIKE_ROW_SUM;
use super::row_info::{Role, RowInfo};
use crate::runtime::world;
use crate::sparse::Csr;
use crate::sparse::gradient::gradient;
use crate::sparse::graph::sample;

/// The constraints that are looked at.
const SAMPLES: usize = 40;
/// Looking for a gradient is costly, so it ends if the first few have none.
const FIRST_TRIES: f64 = 4.0;
/// A longer row belongs to no linear element.
const LONGEST_ROW: usize = 250;
/// In a stiffness matrix the diagonal has about half of a row's size. The entries of the other sign have at least this
/// share, even beside a wall, and the diagonal twice that.
const STIFFNESS_SHARE: f64 = 0.15;

/// The shares of the constraints that have a property.
#[derive(Clone, Copy, Debug, Default)]
pub struct ConstraintShares {
    /// It fixes a gradient that the first block cannot see, as a gauge for edge elements does.
    pub gauges: f64,
    /// It is a row of a stiffness matrix, on unknowns whose own rows are like a mass matrix's.
    pub state_equations: f64,
}

impl ConstraintShares {
    pub fn measure(k: &Csr, row_info: &RowInfo) -> Self {
        let is_primal = |i: usize| i < k.rows() && row_info.fields[i] == 0 && !row_info.roles[i].is_prescribed();
        let is_usable = |&i: &usize| {
            let is_local = k.columns(i).last().is_some_and(|&j| (j as usize) < k.rows());
            row_info.fields[i] == 1 && row_info.roles[i] == Role::Free && is_local && k.columns(i).len() <= LONGEST_ROW
        };
        let rows: Vec<usize> = sample(k.rows()).filter(is_usable).collect();
        let mut counts = [0.0; 3];
        for &i in rows.iter().step_by(rows.len() / SAMPLES + 1) {
            let may_be_gauge = counts[0] < FIRST_TRIES || counts[1] > 0.0;
            let is_gauge =
                may_be_gauge && gradient(k, is_primal, k.columns(i), k.values(i)).is_some_and(|edges| edges.len() > 2);
            for (count, holds) in counts.iter_mut().zip([true, is_gauge, is_state_equation(k, row_info, is_primal, i)])
            {
                *count += f64::from(holds);
            }
        }
        let [tried, gauges, state_equations] = world::sums(counts);
        Self { gauges: gauges / tried.max(1.0), state_equations: state_equations / tried.max(1.0) }
    }
}

fn is_state_equation(k: &Csr, row_info: &RowInfo, is_primal: impl Fn(usize) -> bool, i: usize) -> bool {
    let entries = || k.row(i).filter(|&(j, value)| is_primal(j) && value != 0.0);
    let weight = |&(j, value): &(usize, f64)| value * value / row_info.diagonal[j].abs();
    let Some((state, own)) = entries().max_by(|x, y| weight(x).total_cmp(&weight(y))) else { return false };
    let size: f64 = entries().map(|entry| entry.1.abs()).sum();
    let opposed: f64 = entries().map(|entry| (-entry.1 * own.signum()).max(0.0)).sum();
    // A flux between two cells meets only their constraints.
    let constraints =
        k.row(state).filter(|&(j, value)| j < k.rows() && row_info.fields[j] == 1 && value != 0.0).count();
    let mass: f64 = k.row(state).filter(|entry| is_primal(entry.0)).map(|entry| entry.1).sum();
    own.abs() >= 2.0 * STIFFNESS_SHARE * size
        && opposed >= STIFFNESS_SHARE * size
        && constraints > 3
        && mass / row_info.diagonal[state] > MASS_LIKE_ROW_SUM
}
