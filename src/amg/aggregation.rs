//! Smoothed aggregation (Vaněk, Mandel and Brezina 1996), which reproduces the near-null vectors on every level.

use crate::kernel::dense::Orthonormal;
use crate::kernel::{Small, random};
use crate::runtime::{memory, parallel, world};
use crate::sparse::{Accumulator, Block, Csr, NONE};

/// Of vectors that were found by trial, an aggregate of the finest level keeps so many beside the translations: the
/// rotations, and one more. With three, beams took up to twice the steps, and more only made the levels dearer.
const PIECES_BY_TRIAL: usize = 4;
/// What is left of a piece beside the others is rounding below this share of its length.
const DEPENDENT: f64 = 1e-8;

/// What aggregation carries from level to level.
pub struct Aggregation {
    /// Node `k` has the rows `members[nodes[k]..nodes[k + 1]]`.
    nodes: Vec<usize>,
    members: Vec<u32>,
    /// The translations come first.
    vectors: Vec<Vec<f64>>,
    translations: usize,
    /// The most coarse unknowns that an aggregate of the present level gets.
    most_pieces: usize,
    strength: f64,
}

impl Aggregation {
    /// Adds the translations to the block's vectors. Those that are there already drop out in the orthogonalisation.
    pub fn new(block: &Block, strength: f64, are_found_by_trial: bool) -> Self {
        let (rows, mut vectors) = (block.matrix.rows(), Vec::new());
        if let Some(labels) = &block.labels {
            let count = world::max(f64::from(labels.iter().copied().max().unwrap_or(0))) as u8 + 1;
            vectors.extend((0..count).map(|label| parallel::tabulate(rows, |i| f64::from(labels[i] == label))));
        }
        let translations = vectors.len();
        vectors.extend(block.near_null.iter().map(|vector| memory::copied(vector)));
        let most_pieces = if are_found_by_trial { translations + PIECES_BY_TRIAL } else { vectors.len() };
        let mut members = memory::collect(0..rows as u32);
        let node_of = |i: u32| block.nodes.as_ref().map_or(i / block.node_size as u32, |nodes| nodes[i as usize]);
        members.sort_unstable_by_key(|&i| (node_of(i), i));
        let starts_node = |&k: &usize| k == 0 || k == rows || node_of(members[k - 1]) != node_of(members[k]);
        let nodes = memory::collect((0..=rows).filter(starts_node));
        Self { nodes, members, vectors, translations, most_pieces, strength }
    }

    /// The strong couplings between this rank's nodes, by the norms of the diagonally scaled blocks.
    fn node_graph(&self, a: &Csr) -> Csr {
        let (count, sizes) = (self.nodes.len() - 1, a.absolute_diagonal());
        let mut node_of = memory::zeros::<usize>(a.rows());
        for node in 0..count {
            self.rows_of(node).for_each(|i| node_of[i] = node);
        }
        Csr::from_runs(count, count, |nodes, sink| {
            let (mut sum, mut row) = (Accumulator::new(count), Vec::new());
            for node in nodes {
                for (i, (j, value)) in self.rows_of(node).flat_map(|i| a.row(i).map(move |entry| (i, entry))) {
                    if j < a.rows() && node_of[j] != node && sizes[i] > 0.0 && sizes[j] > 0.0 {
                        sum.add(value / sizes[i], std::iter::once((node_of[j], value / sizes[j])));
                    }
                }
                sum.drain(|other, weight| row.push((other, weight)));
                let cut =
                    self.strength * row.iter().fold(0.0, |largest: f64, entry: &(usize, f64)| largest.max(entry.1));
                row.drain(..).filter(|entry| entry.1 > cut).for_each(|(other, weight)| sink.push(other, weight));
                sink.end_row();
            }
        })
    }

    fn rows_of(&self, node: usize) -> impl Iterator<Item = usize> {
        self.members[self.nodes[node]..self.nodes[node + 1]].iter().map(|&i| i as usize)
    }

    /// An orthonormal basis for the pieces of one aggregate: the translations, then whichever piece has the most left.
    fn basis_of(&self, pieces: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let length = |piece: &[f64]| dot(piece, piece).sqrt();
        let (translations, others) = pieces.split_at(self.translations);
        let mut basis = Vec::<Vec<f64>>::new();
        let add_to_basis = |basis: &mut Vec<Vec<f64>>, mut piece: Vec<f64>| {
            basis.iter().for_each(|unit| remove_part(unit, &mut piece));
            let length = length(&piece);
            if length > 0.0 {
                basis.push(piece.iter().map(|entry| entry / length).collect());
            }
        };
        // No two translations share a row, and so they keep their zeros.
        translations.iter().for_each(|piece| add_to_basis(&mut basis, piece.clone()));
        let mut rests = others.to_vec();
        for rest in &mut rests {
            basis.iter().for_each(|unit| remove_part(unit, rest));
        }
        let rests = Small::from_fn(pieces.first().map_or(0, Vec::len), rests.len(), |i, k| rests[k][i]);
        let Orthonormal { q, c, chosen } = rests.orthonormal_basis(0.0, self.most_pieces.saturating_sub(basis.len()));
        for (k, &piece) in chosen.iter().enumerate() {
            if DEPENDENT * length(&others[piece]) * c[(piece, k)].abs() < 1.0 {
                add_to_basis(&mut basis, (0..q.rows).map(|i| q[(i, k)]).collect());
            }
        }
        basis
    }

    /// Cuts the vectors along the aggregates and makes the pieces orthonormal. Their coefficients are the next vectors.
    fn tentative(&mut self, aggregates: &[Vec<u32>], rows: usize) -> Csr {
        /// A basis takes some microseconds.
        const AGGREGATES_IN_TASK: usize = 64;
        let bases = parallel::map_ranges(aggregates.len(), AGGREGATES_IN_TASK, |span| {
            memory::collect(aggregates[span].iter().map(|aggregate| {
                let members: Vec<usize> = aggregate.iter().flat_map(|&node| self.rows_of(node as usize)).collect();
                let pieces: Vec<Vec<f64>> =
                    self.vectors.iter().map(|v| members.iter().map(|&i| v[i]).collect()).collect();
                let basis = self.basis_of(&pieces);
                let coefficients = Small::from_fn(basis.len(), pieces.len(), |k, l| dot(&basis[k], &pieces[l]));
                (members, basis, coefficients)
            }))
        });
        let mut transpose = Csr::zero(0, rows);
        let mut nodes = vec![0];
        let mut coarse = vec![Vec::new(); self.vectors.len()];
        for (members, basis, coefficients) in bases.into_iter().flatten() {
            for (k, unit) in basis.into_iter().enumerate() {
                transpose.push_global_row(0, members.iter().map(|&i| i as u64).zip(unit), &mut Vec::new());
                coarse.iter_mut().enumerate().for_each(|(l, vector)| memory::push(vector, coefficients[(k, l)]));
            }
            memory::push(&mut nodes, transpose.rows());
        }
        (self.nodes, self.most_pieces, self.vectors) = (nodes, coarse.len(), coarse);
        self.members = memory::collect(0..transpose.rows() as u32);
        transpose.transpose()
    }
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// Makes `x` orthogonal to the vector `unit` of length one.
fn remove_part(unit: &[f64], x: &mut [f64]) {
    let overlap = dot(unit, x);
    x.iter_mut().zip(unit).for_each(|(x, unit)| *x -= overlap * unit);
}

/// Makes an aggregate of each node whose neighbours are all free; every other node joins its strongest neighbour's.
pub fn aggregates(graph: &Csr) -> Vec<Vec<u32>> {
    let (mut home, mut count) = (memory::filled(graph.rows(), NONE), 0);
    for node in (0..graph.rows()).filter(|&node| !graph.columns(node).is_empty()) {
        if home[node] == NONE && graph.row(node).all(|entry| home[entry.0] == NONE) {
            graph.row(node).for_each(|entry| home[entry.0] = count);
            (home[node], count) = (count, count + 1);
        }
    }
    let mut aggregates = memory::filled(count as usize, Vec::new());
    for node in 0..graph.rows() {
        let strongest = || graph.row(node).filter(|entry| home[entry.0] != NONE).max_by(|a, b| a.1.total_cmp(&b.1));
        let settled = if home[node] != NONE { Some(node) } else { strongest().map(|entry| entry.0) };
        if let Some(settled) = settled {
            aggregates[home[settled] as usize].push(node as u32);
        }
    }
    aggregates
}

/// The largest eigenvalue of `diag(inverse) · a`, by a few steps of the power method.
fn spectral_radius(a: &Csr, inverse: &[f64]) -> f64 {
    let first = a.first_id();
    let mut x = parallel::tabulate(a.rows(), |i| random::noise(5, first + i as u64) * inverse[i].abs().sqrt());
    let norm = |x: &[f64]| {
        world::sum(x.iter().zip(inverse).filter(|pair| *pair.1 != 0.0).map(|(x, d)| x * x / d.abs()).sum()).sqrt()
    };
    let mut radius = 1.0;
    for _ in 0..12 {
        let (image, before) = (a.times_vector(&x), norm(&x).max(f64::MIN_POSITIVE));
        x = parallel::tabulate(x.len(), |i| inverse[i] * image[i] / before);
        radius = norm(&x);
    }
    radius.max(1.0)
}

impl Aggregation {
    /// The interpolation from the next level to that of `a`.
    pub fn prolongation(&mut self, a: &Csr) -> Csr {
        let tentative = self.tentative(&aggregates(&self.node_graph(a)), a.rows());
        let inverse = memory::collect(a.diagonal().into_iter().map(|d| if d == 0.0 { 0.0 } else { 1.0 / d }));
        let damping = 4.0 / (3.0 * spectral_radius(a, &inverse));
        tentative.plus(-damping, &a.times(&tentative).rows_scaled(&inverse))
    }
}
