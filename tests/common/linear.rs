//! Elements of lowest order on the tetrahedra of a box.

use std::collections::BTreeMap;

use super::Problem;
use super::algebra::{Sparse, block_diagonal, blocks, from_entries, scaled};
use super::tetrahedra::{cross, elements, place, vertex};

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|d| a[d] * b[d]).sum()
}

/// Numbers things in the order in which they are first met.
fn number<K: Ord>(known: &mut BTreeMap<K, usize>, key: K) -> usize {
    let next = known.len();
    *known.entry(key).or_insert(next)
}

fn is_on_wall(cells: [usize; 3], points: &[[usize; 3]]) -> bool {
    (0..3).any(|d| [0, cells[d]].iter().any(|&side| points.iter().all(|p| p[d] == side)))
}

/// Edge elements with a Coulomb gauge, in a box with conducting walls whose core has this permeability.
pub fn magnet(size: usize, permeability: f64) -> Sparse {
    let (cells, mut edges, mut vertices, mut a, mut b) =
        ([size; 3], BTreeMap::new(), BTreeMap::new(), Vec::new(), Vec::new());
    for (corners, slopes, volume) in elements(cells) {
        let is_core = corners[0].iter().all(|&p| (size / 4..size / 2).contains(&p));
        let ends = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)].into_iter();
        let free: Vec<_> = (ends.filter(|&(i, j)| !is_on_wall(cells, &[corners[i], corners[j]])))
            .map(|(i, j)| (number(&mut edges, (corners[i], corners[j])), slopes[i], slopes[j]))
            .collect();
        for &(e, from, to) in &free {
            let weight = 4.0 * volume / if is_core { permeability } else { 1.0 };
            a.extend(free.iter().map(|&(f, p, q)| (e, f, weight * dot(cross(from, to), cross(p, q)))));
            for k in (0..4).filter(|&k| !is_on_wall(cells, &[corners[k]])) {
                b.push((
                    number(&mut vertices, corners[k]),
                    e,
                    volume / 4.0 * (dot(to, slopes[k]) - dot(from, slopes[k])),
                ));
            }
        }
    }
    Problem::saddle(&from_entries(edges.len(), edges.len(), a), &from_entries(vertices.len(), edges.len(), b), 1.0).k
}

/// Distributed control of Poisson's equation in the unit cube, with this cost.
pub fn control(size: usize, cost: f64) -> Sparse {
    let (cells, mut vertices, mut stiffness, mut mass) = ([size; 3], BTreeMap::new(), Vec::new(), Vec::new());
    for (corners, slopes, volume) in elements(cells) {
        let inner = (0..4).filter(|&k| !is_on_wall(cells, &[corners[k]]));
        let inner: Vec<_> = inner.map(|k| (number(&mut vertices, corners[k]), slopes[k])).collect();
        for (&(i, g), &(j, h)) in inner.iter().flat_map(|row| inner.iter().map(move |column| (row, column))) {
            stiffness.push((i, j, volume * dot(g, h) / size as f64));
            mass.push((i, j, volume / if i == j { 10.0 } else { 20.0 } / (size as f64).powi(3)));
        }
    }
    let [k, m] = [stiffness, mass].map(|entries| from_entries(vertices.len(), vertices.len(), entries));
    let b = blocks(&[&[Some(&k), Some(&scaled(&m, -1.0))]]);
    Problem::saddle(&block_diagonal(&[&m, &scaled(&m, cost)]), &b, 1.0).k
}

/// Stokes flow with the MINI element in a box that is held at one end. The bubbles have the same moments as the quartic.
pub fn mini(cells: [usize; 3]) -> Sparse {
    let (mut nodes, mut a, mut b) = (BTreeMap::new(), Vec::new(), Vec::new());
    for (element, (corners, slopes, volume)) in elements(cells).enumerate() {
        let bubble = number(&mut nodes, (element + 1, [0; 3]));
        let free: Vec<_> =
            (0..4).filter(|&k| corners[k][0] > 0).map(|k| (number(&mut nodes, (0, corners[k])), slopes[k])).collect();
        for c in 0..3 {
            a.push((3 * bubble + c, 3 * bubble + c, 4.33 * volume * slopes.iter().map(|&g| dot(g, g)).sum::<f64>()));
            b.extend((0..4).map(|k| (vertex(cells, corners[k]), 3 * bubble + c, -0.305 * volume * slopes[k][c])));
            for &(i, g) in &free {
                a.extend([(3 * i + c, 3 * bubble + c, 0.0), (3 * bubble + c, 3 * i + c, 0.0)]);
                a.extend(free.iter().map(|&(j, h)| (3 * i + c, 3 * j + c, volume * dot(g, h))));
                b.extend(corners.map(|p| (vertex(cells, p), 3 * i + c, volume / 4.0 * g[c])));
            }
        }
    }
    let (n, m) = (3 * nodes.len(), vertex(cells, cells) + 1);
    Problem::saddle(&from_entries(n, n, a), &from_entries(m, n, b), 1.0).k
}

/// An elastic beam, held at one end and sliding along one side, with the coordinates of its rows in three columns.
pub fn beam(cells: [usize; 3]) -> (Sparse, Vec<f64>) {
    let (mut unknowns, mut a) = (BTreeMap::new(), Vec::new());
    for (corners, slopes, volume) in elements(cells) {
        let is_free = |&(k, c): &(usize, usize)| corners[k][0] > 0 && (c != 1 || corners[k][1] > 0);
        let free = (0..12).map(|k| (k / 3, k % 3)).filter(is_free);
        let free: Vec<_> = free.map(|(k, c)| (number(&mut unknowns, (corners[k], c)), c, slopes[k])).collect();
        for &(i, c, g) in &free {
            a.extend(
                free.iter()
                    .map(|&(j, d, h)| (i, j, volume * (f64::from(c == d) * dot(g, h) + g[d] * h[c] + g[c] * h[d]))),
            );
        }
    }
    let n = unknowns.len();
    let mut xyz = vec![0.0; 3 * n];
    for (&(p, _), &i) in &unknowns {
        (0..3).for_each(|d| xyz[d * n + i] = place(cells, p)[d]);
    }
    (from_entries(n, n, a), xyz)
}
