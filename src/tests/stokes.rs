//! Block preconditioners on Stokes flow: long channels, and multigrid through the linear elements within quadratic ones.

use super::common::algebra::{Sparse, from_entries};
use super::common::staggered::staggered_box;
use super::common::tetrahedra::Solid;
use super::common::{Problem, distance};
use super::two_level::{expect_the_same_on_ranks, solve};

const BLOCKS: &str = "precond=block_triangular precond.shape=upper threads=1";

/// A channel of 12 cells across, which leaks at its far end.
fn channel(length: usize) -> Sparse {
    let (a, b) = staggered_box(&[12, length], 1.0, 0.0);
    let (k, last) = (Problem::saddle(&a, &b, 1.0).k, a.rows() + b.rows());
    &k + &from_entries(last, last, (last - 12..last).map(|i| (i, i, -1.0)))
}

#[test]
fn a_long_channel_takes_no_more_steps_than_a_short_one() {
    let [short, long] = [100, 800].map(|length| {
        let (k, (x, report)) = (channel(length), solve(&channel(length), BLOCKS));
        assert!(distance(&x, &solve(&k, "precond=direct").0) < 1e-5, "{report}");
        report.iterations()
    });
    assert!(long <= 40 && long <= short + 6, "{short} steps, then {long}");
    expect_the_same_on_ranks(&channel(200), BLOCKS);
}

/// The Laplacian on equilateral six-node triangles, held on all sides. Its zeros are not stored.
fn triangles(cells: usize) -> Sparse {
    let side = 2 * cells - 1;
    let free = |[x, y]: [usize; 2]| (x % (2 * cells) > 0 && y % (2 * cells) > 0).then(|| (x - 1) * side + y - 1);
    // Three vertices, and then the edges opposite them.
    let entry = |i: usize, j: usize| match (i < 3, j < 3, i % 3 == j % 3) {
        (true, true, is_diagonal) => [1.0, 6.0][usize::from(is_diagonal)],
        (false, false, is_diagonal) => [-8.0, 24.0][usize::from(is_diagonal)],
        (_, _, is_opposite) => [-4.0, 0.0][usize::from(is_opposite)],
    };
    let mut entries = Vec::new();
    for (cell, tip) in (0..cells * cells).flat_map(|cell| [(cell, [2, 0]), (cell, [0, 2])]) {
        let corners = [[0, 0], tip, [2, 2]].map(|[x, y]| [2 * (cell / cells) + x, 2 * (cell % cells) + y]);
        let opposite = |k: usize| [0, 1].map(|d| (corners[(k + 1) % 3][d] + corners[(k + 2) % 3][d]) / 2);
        let nodes: Vec<_> = corners.into_iter().chain((0..3).map(opposite)).map(free).collect();
        for (i, j) in (0..36).map(|k| (k / 6, k % 6)).filter(|&(i, j)| entry(i, j) != 0.0) {
            entries.extend(nodes[i].zip(nodes[j]).map(|(row, column)| (row, column, entry(i, j))));
        }
    }
    from_entries(side * side, side * side, entries)
}

#[test]
fn multigrid_coarsens_quadratic_elements_to_linear_ones() {
    let tetrahedra = Solid { coupled: false, ..Solid::new([8; 3]) }.blocks().0;
    for (k, most_share) in [(triangles(20), 0.35), (triangles(60), 0.3), (tetrahedra, 0.25)] {
        let (x, report) = solve(&k, "precond=amg method=cg threads=1");
        assert!(distance(&x, &solve(&k, "precond=direct").0) < 1e-6, "{report}");
        let rows = &report.multigrid().rows;
        assert!((rows[1] as f64) < most_share * rows[0] as f64 && report.iterations() <= 25, "{report}");
    }
    expect_the_same_on_ranks(&triangles(30), "precond=amg method=cg threads=1");
}
