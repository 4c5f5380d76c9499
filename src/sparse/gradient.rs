//! Finds the discrete gradient of lowest-order edge elements, from a curl-curl matrix and its gauge constraints.
//!
//! The gradient of a vertex's function is ±1 on the edges that meet there, and has no curl. The vertex's constraint has an
//! entry for every edge of the elements round it, so the gradient is the null vector of the matrix on those few edges.

use super::Csr;
use crate::kernel::{Small, dense};

/// An edge may end at a vertex if this share of its neighbours are in the constraint. All are, but for entries that happen
/// to be zero. An edge opposite the vertex has about half.
const LEAST_SHARE: f64 = 0.75;
/// No vertex of a usable mesh has more edges.
const MOST_EDGES: usize = 64;
/// The shift of one step of inverse iteration. It is far below the other eigenvalues, even in iron.
const SHIFT: f64 = 1e-12;
/// A sum that is below this share of its terms is zero.
const ROUNDING: f64 = 1e-9;

/// The edges of the vertex whose constraint has these entries, with their signs. `None` if there is no such gradient.
///
/// `a` has the curl-curl matrix in the rows and columns for which `is_edge` holds.
pub fn gradient(
    a: &Csr,
    is_edge: impl Fn(usize) -> bool,
    columns: &[u32],
    values: &[f64],
) -> Option<Vec<(usize, f64)>> {
    let neighbours = |e: usize| a.row(e).filter(|&(f, value)| is_edge(f) && value != 0.0);
    let may_end_here = |&(e, _): &(usize, f64)| {
        let inside = neighbours(e).filter(|&(f, _)| columns.binary_search(&(f as u32)).is_ok()).count();
        a.get(e, e) != 0.0 && inside as f64 >= LEAST_SHARE * neighbours(e).count() as f64
    };
    let entries = columns.iter().zip(values).map(|(&e, &value)| (e as usize, value));
    let edges: Vec<(usize, f64)> =
        entries.filter(|entry| is_edge(entry.0)).filter(may_end_here).take(MOST_EDGES + 1).collect();
    if edges.is_empty() || edges.len() > MOST_EDGES {
        return None;
    }
    let local = Small::from_fn(edges.len(), edges.len(), |i, j| {
        a.get(edges[i].0, edges[j].0) * if i == j { 1.0 + SHIFT } else { 1.0 }
    });
    let mut null: Vec<f64> = edges.iter().map(|edge| edge.1).collect();
    dense::solve(edges.len(), local.values(), &mut null, 0.0);
    let largest = null.iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
    let signs = edges.iter().zip(null).map(|(edge, entry)| (edge.0, (entry / largest).round()));
    let signs: Vec<(usize, f64)> = signs.filter(|entry| entry.1 != 0.0).collect();

    let has_no_curl = |&(e, _): &(usize, f64)| {
        let terms = signs.iter().map(|&(f, sign)| sign * a.get(e, f));
        terms.clone().sum::<f64>().abs() <= ROUNDING * terms.map(f64::abs).sum::<f64>()
    };
    edges.iter().all(has_no_curl).then_some(signs)
}
