//! Finds the linear elements inside quadratic ones, from the pattern of the matrix alone. Collective.
//!
//! The unknown on an edge meets only elements that both ends of the edge meet too. So its row's pattern lies within those
//! of two other rows. A linear function has their mean there, which keeps the rigid motions of a solid without knowing them.
//! An unknown whose pattern says anything else is kept as a coarse one, which costs some size and no accuracy.
//! If the caller has scaled the matrix, each row of the interpolation is scaled back.
//!
//! In a hierarchical basis, of any order or with bubbles, the vertices' functions are the linear ones. Every unknown whose
//! pattern lies within another's is then a fine one.

use std::borrow::Cow;

use super::constant::scaled_constant;
use super::graph::sample;
use super::{Csr, NONE};
use crate::runtime::{memory, parallel, world};

/// A longer row is no element's, and comparing it would take long.
pub const LONGEST_ROW: usize = 500;
/// Many codes do not store an entry that happens to be zero, so a pattern may lack one in so many. Another element adds more.
pub const ENTRIES_PER_GAP: usize = 10;
/// A row's sum is zero if it is below this share of its diagonal entry. The second leaves room for a weak mass term.
const ZERO_SUM: f64 = 1e-9;
pub const SMALL_SUM: f64 = 0.05;

/// The row of an edge between two triangles. In a Laplacian each of its ends has a zero for the two edges opposite, which
/// many codes do not store. Even so the end's row is longer by this factor, which no other edge's is.
const PLANE_EDGE_ENTRIES: usize = 9;
const PLANE_END_LENGTH: f64 = 1.35;
/// Quadratic triangles have 11.5 entries in a row on average, and tetrahedra over 20.
const PLANE_MEAN_ENTRIES: usize = 13;

/// Which unknowns the linear elements do without, and how those take their values.
pub struct Nesting {
    pub is_fine: Vec<bool>,
    /// The fine unknowns are bubbles: each lies within all that it meets.
    pub has_bubbles: bool,
    /// The interpolation from the coarse unknowns.
    pub prolong: Csr,
}

/// One bit for each column of a row. A row lies within another only if its bits do.
fn signature(columns: &[u32]) -> [u64; 4] {
    let mut bits = [0; 4];
    for &j in columns {
        let bit = j.wrapping_mul(0x9e37_79b1) >> 24;
        bits[bit as usize / 64] |= 1 << (bit % 64);
    }
    bits
}

/// Whether all of one ascending list is in another.
pub fn lies_within(inner: impl IntoIterator<Item = u32>, outer: &[u32]) -> bool {
    let mut rest = outer.iter();
    inner.into_iter().all(|j| rest.find(|&&other| other >= j) == Some(&j))
}

/// Whether all but `spare` items of one ascending list are in another.
pub fn lies_nearly_within(inner: impl IntoIterator<Item = u32>, outer: &[u32], spare: usize) -> bool {
    let mut rest = outer.iter().peekable();
    let mut missing = inner.into_iter().filter(|j| {
        while rest.next_if(|&other| other < j).is_some() {}
        rest.peek() != Some(&j)
    });
    missing.nth(spare).is_none()
}

/// Whether row `i` would lie within row `j`, were the zeros of a plane Laplacian stored.
fn is_plane_edge_of(a: &Csr, i: usize, j: usize) -> bool {
    let (own, other) = (a.columns(i), a.columns(j));
    own.len() <= PLANE_EDGE_ENTRIES
        && a.nnz() <= PLANE_MEAN_ENTRIES * a.rows()
        && other.len() as f64 >= PLANE_END_LENGTH * own.len() as f64
        && a.get(i, j).abs() > ZERO_SUM * a.get(i, i).abs()
        && own.iter().filter(|k| !other.contains(k)).count() <= 2
}

/// The share of a scalar matrix's unknowns that lie on edges, from a sample of the rows that are far from other ranks.
pub fn edge_share(a: &Csr) -> f64 {
    let is_local = |&i: &usize| a.columns(i).last().is_some_and(|&j| (j as usize) < a.rows());
    let is_on_edge = |&i: &usize| {
        let contains = |&&j: &&u32| {
            let other = a.columns(j as usize);
            other.len() > a.columns(i).len()
                && (lies_within(a.columns(i).iter().copied(), other) || is_plane_edge_of(a, i, j as usize))
        };
        a.columns(i).iter().filter(contains).count() == 2
    };
    let tried = || sample(a.rows()).step_by(5).filter(is_local).filter(|&i| a.columns(i).len() <= LONGEST_ROW);
    let [on_edges, all] = world::sums([tried().filter(is_on_edge).count() as f64, tried().count() as f64]);
    on_edges / all.max(1.0)
}

/// For each row, the other rows that its pattern lies within: the first two, how many, and how many of them are longer. One
/// of its own length counts as many, since nothing then tells which of the two lies on the edge.
fn containers(a: &Csr) -> Vec<[u32; 4]> {
    let whole = a.with_rows_for(a);
    let signatures = parallel::tabulate(whole.rows(), |i| signature(whole.columns(i)));
    parallel::tabulate(a.rows(), |i| {
        let (own, bits, mut found) = (whole.columns(i), signatures[i], [NONE, NONE, 0, 0]);
        for &j in a.columns(i) {
            let others = &signatures[j as usize];
            let lacks = (0..4).fold(0, |lacks, k| lacks | bits[k] & !others[k]);
            let is_within =
                lacks == 0 && j as usize != i && lies_within(own.iter().copied(), whole.columns(j as usize));
            if is_within || is_plane_edge_of(&whole, i, j as usize) {
                found[found[2].min(1) as usize] = j;
                let is_longer = whole.columns(j as usize).len() > own.len();
                found[2] += if is_longer { 1 } else { 3 };
                found[3] += u32::from(is_longer && is_within);
            }
        }
        found
    })
}

impl Nesting {
    /// `labels` has the component of each unknown, if the matrix couples several. `is_kept` makes an unknown coarse.
    pub fn of(a: &Csr, labels: Option<&[u8]>, is_kept: impl Fn(usize) -> bool + Sync) -> Self {
        let a = match labels.map(|labels| a.with_ghosts(labels)) {
            Some(labels) => Cow::Owned(a.filtered(|i, j, _| labels[i] == labels[j])),
            None => Cow::Borrowed(a),
        };
        let containers = containers(&a);
        let counts = parallel::tabulate(a.rows(), |i| containers[i][2].min(3) as u8);
        let counts = a.with_ghosts(&counts);
        let is_bubble = |i: usize| containers[i][3] as usize + 1 == a.columns(i).len();
        let has_bubbles = 2 * world::count(sample(a.rows()).filter(|&i| is_bubble(i)).count())
            > world::count(sample(a.rows()).count());
        let is_hierarchical = is_hierarchical(&a, &counts) || has_bubbles;
        // An end that was prescribed is `NONE`, and so are both for a coarse unknown.
        let ends = parallel::tabulate(a.rows(), |i| {
            let [first, second, count, longer] = containers[i];
            let is_end = |j: u32| !(1..=2).contains(&counts[j as usize]);
            let meets_wall = || a.values(i).iter().sum::<f64>().abs() > ZERO_SUM * a.get(i, i).abs();
            match count {
                _ if is_kept(i) => [NONE; 2],
                _ if has_bubbles => [if is_bubble(i) { i as u32 } else { NONE }, NONE],
                _ if is_hierarchical && longer > 0 && !completes_constant(&a, &counts, i) => [first, NONE],
                2 if is_end(first) && is_end(second) => [first, second],
                1 if is_end(first) && meets_wall() => [first, NONE],
                _ => [NONE; 2],
            }
        });
        let constant = if is_hierarchical { None } else { scaled_constant(&a) };
        let row = |i: usize| {
            let unit = constant.as_ref().map_or(1.0, |constant| constant[i]);
            // A constant that was found falls towards a wall already.
            let half = if constant.is_some() && ends[i][1] == NONE { unit } else { 0.5 * unit };
            let own = (ends[i][0] == NONE).then_some((i, unit));
            let halves =
                ends[i].into_iter().filter(move |&j| j != NONE && !is_hierarchical).map(move |j| (j as usize, half));
            own.into_iter().chain(halves)
        };
        let (all, coarse) = (
            memory::collect(0..a.rows() as u32),
            memory::collect((0..a.rows() as u32).filter(|&i| ends[i as usize][0] == NONE)),
        );
        let prolong = Csr::from_rows(a.rows(), a.cols, row).with_halo_of(&a).select(&all, &coarse);
        Self { is_fine: parallel::tabulate(a.rows(), |i| ends[i][0] != NONE), has_bubbles, prolong }
    }
}

/// Whether row `i` sums to zero over the vertices only with its own entry. It is then a vertex too, as on a corner.
fn completes_constant(a: &Csr, containers: &[u8], i: usize) -> bool {
    let sum: f64 = a.row(i).filter(|&(j, _)| containers[j] == 0 || j == i).map(|entry| entry.1).sum();
    sum.abs() < SMALL_SUM * a.get(i, i).abs()
}

/// In a hierarchical basis the vertices' functions are the linear ones already, so they alone sum to a constant.
fn is_hierarchical(a: &Csr, containers: &[u8]) -> bool {
    let (mut votes, mut voters) = (0.0, 0.0);
    for i in
        sample(a.rows()).filter_map(|i| a.row(i).map(|entry| entry.0).find(|&j| j < a.rows() && containers[j] == 0))
    {
        let of_vertices: f64 = a.row(i).filter(|&(j, _)| containers[j] == 0).map(|entry| entry.1).sum();
        let of_all: f64 = a.values(i).iter().sum();
        votes += f64::from(of_vertices.abs() < SMALL_SUM * a.get(i, i).abs());
        voters += f64::from(of_vertices.abs().min(of_all.abs()) < SMALL_SUM * a.get(i, i).abs());
    }
    let [votes, voters] = world::sums([votes, voters]);
    2.0 * votes > voters
}
