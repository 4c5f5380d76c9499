//! Undirected graphs, and the graph of a matrix.

use crate::runtime::{memory, parallel};
use crate::sparse::graph::scramble;
use crate::sparse::{Csr, NONE, positions};

/// Each vertex's neighbours, in no particular order and without itself.
#[derive(Default)]
pub struct Graph {
    pub ptr: Vec<usize>,
    pub idx: Vec<u32>,
}

/// One bit for each stored entry of a matrix: whether the factors make room for it.
pub struct EntryMask(Vec<u64>);

impl EntryMask {
    pub fn of_nonzeros(a: &Csr) -> Self {
        let word = |k: usize| {
            let values = a.val[64 * k..].iter().take(64);
            values.enumerate().fold(0, |word, (bit, &value)| word | u64::from(value != 0.0) << bit)
        };
        Self(parallel::tabulate(a.nnz().div_ceil(64), word))
    }

    #[inline]
    pub fn has(&self, entry: usize) -> bool {
        self.0[entry / 64] >> (entry % 64) & 1 == 1
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(ours, theirs)| theirs & !ours == 0)
    }

    pub fn include(&mut self, other: &Self) {
        for (ours, theirs) in self.0.iter_mut().zip(&other.0) {
            *ours |= theirs;
        }
    }
}

/// A vertex with more neighbours than this is ordered last, as it would be anyway at a quadratic cost (Amestoy, Davis and
/// Duff 2004).
pub fn dense_degree(vertices: usize) -> usize {
    (10.0 * (vertices as f64).sqrt()) as usize
}

impl Graph {
    /// Builds the lists in parallel. `make_lister()` gives each task a function that appends one vertex's neighbours.
    pub fn from_lists<F: FnMut(usize, &mut Vec<u32>)>(vertices: usize, make_lister: impl Fn() -> F + Sync) -> Self {
        let size = vertices.div_ceil(4 * parallel::threads()).max(parallel::GRAIN);
        let parts = parallel::map_ranges(vertices, size, |span| {
            let (mut list, mut ends, mut idx) = (make_lister(), memory::with_capacity(span.len()), Vec::new());
            for v in span {
                list(v, &mut idx);
                ends.push(idx.len());
            }
            (ends, idx)
        });
        let mut ptr = memory::with_capacity(vertices + 1);
        let mut idx = memory::with_capacity(parts.iter().map(|part| part.1.len()).sum());
        ptr.push(0);
        for (ends, part) in parts {
            ptr.extend(ends.iter().map(|end| end + idx.len()));
            idx.extend_from_slice(&part);
        }
        Self { ptr, idx }
    }

    /// The graph of `A + Aᵀ`, from the entries in `mask`.
    pub fn of(a: &Csr, mask: &EntryMask) -> Self {
        let directed = Self::from_lists(a.rows(), || {
            |i: usize, list: &mut Vec<u32>| {
                let (start, columns) = (list.len(), a.columns(i));
                memory::reserve(list, columns.len());
                list.extend_from_slice(columns);
                let mut end = start;
                for (entry, &j) in (a.ptr[i]..).zip(columns) {
                    list[end] = j;
                    end += usize::from(mask.has(entry) & (j as usize != i));
                }
                list.truncate(end);
            }
        });
        if directed.is_undirected() { directed } else { directed.with_mirror_images() }
    }

    /// Whether a hash of the edges is that of their mirror images. Unlike a comparison, it reads each list once and in parallel.
    fn is_undirected(&self) -> bool {
        let hash = |from: u32, to: u32| {
            let product = u128::from(scramble(from)) * u128::from(scramble(to) ^ scramble(u32::MAX));
            (product >> 64) as u64 ^ product as u64
        };
        let balances = parallel::map_ranges(self.len(), parallel::GRAIN, |span| {
            let edges = span.flat_map(|v| self.neighbours(v).iter().map(move |&u| (v as u32, u)));
            edges.fold(0u64, |sum, (v, u)| sum.wrapping_add(hash(v, u)).wrapping_sub(hash(u, v)))
        });
        balances.into_iter().fold(0, u64::wrapping_add) == 0
    }

    /// Adds each edge that is there in one direction only. The lists must be sorted.
    fn with_mirror_images(self) -> Self {
        // Rows are visited in ascending order, so a cursor in each list meets the mirror images one after another.
        let (mut cursor, mut missing) = (memory::copied(&self.ptr), Vec::<(u32, u32)>::new());
        for i in 0..self.len() as u32 {
            for &j in self.neighbours(i as usize) {
                let (next, end) = (&mut cursor[j as usize], self.ptr[j as usize + 1]);
                while *next < end && self.idx[*next] < i {
                    *next += 1;
                }
                if *next < end && self.idx[*next] == i {
                    *next += 1;
                } else {
                    memory::push(&mut missing, (j, i));
                }
            }
        }
        if missing.is_empty() {
            return self;
        }
        missing.sort_unstable();
        let (mut ptr, mut idx) = (cursor, memory::with_capacity(self.idx.len() + missing.len()));
        let mut missing = missing.into_iter().peekable();
        for v in 0..self.len() {
            ptr[v] = idx.len();
            idx.extend_from_slice(self.neighbours(v));
            while let Some((_, neighbour)) = missing.next_if(|edge| edge.0 as usize == v) {
                idx.push(neighbour);
            }
        }
        ptr[self.len()] = idx.len();
        Self { ptr, idx }
    }

    /// Some of the edges, which cause the same fill when the vertices are eliminated in this order.
    ///
    /// An edge can go if both its ends have a common earlier neighbour. Asking only the latest one finds most of them.
    pub fn skeleton(&self, order: &[u32]) -> Self {
        let place = &positions(self.len(), order);
        let later = Self::from_lists(self.len(), || {
            let mut implied_for = memory::filled(self.len(), NONE);
            move |v: usize, list: &mut Vec<u32>| {
                let (own, neighbours) = (place[v], self.neighbours(v));
                // One more than the place, so that zero is none.
                let latest =
                    neighbours.iter().map(|&u| (place[u as usize] + 1) * u32::from(place[u as usize] < own)).max();
                if let Some(latest) = latest.and_then(|latest| latest.checked_sub(1)) {
                    for &u in self.neighbours(order[latest as usize] as usize) {
                        implied_for[u as usize] = v as u32;
                    }
                }
                memory::reserve(list, neighbours.len());
                list.extend(
                    neighbours.iter().filter(|&&u| (implied_for[u as usize] != v as u32) & (place[u as usize] > own)),
                );
            }
        });
        let mut ptr = memory::zeros::<usize>(self.len() + 1);
        for &u in &later.idx {
            ptr[u as usize] += 1;
        }
        let mut end = 0;
        for v in 0..self.len() {
            end += ptr[v] + later.neighbours(v).len();
            ptr[v] = end;
        }
        ptr[self.len()] = end;
        // Each list is filled from its end, which leaves `ptr` at its start.
        let mut idx = memory::zeros::<u32>(end);
        for v in 0..self.len() as u32 {
            for (from, to) in later.neighbours(v as usize).iter().flat_map(|&u| [(v, u), (u, v)]) {
                ptr[from as usize] -= 1;
                idx[ptr[from as usize]] = to;
            }
        }
        Self { ptr, idx }
    }

    /// The number of vertices.
    pub fn len(&self) -> usize {
        self.ptr.len().saturating_sub(1)
    }

    #[inline]
    pub fn neighbours(&self, v: usize) -> &[u32] {
        &self.idx[self.ptr[v]..self.ptr[v + 1]]
    }

    /// The graph on `vertices` alone. `place[v]` is the position of `v` among them, or [`NONE`].
    pub fn induced(&self, vertices: &[u32], place: impl Fn(u32) -> u32) -> Self {
        let most = vertices.iter().map(|&v| self.neighbours(v as usize).len()).sum::<usize>();
        let (mut ptr, mut idx, mut end) = (memory::with_capacity(vertices.len() + 1), memory::zeros::<u32>(most), 0);
        ptr.push(0);
        for &v in vertices {
            for &u in self.neighbours(v as usize) {
                idx[end] = place(u);
                end += usize::from(idx[end] != NONE);
            }
            ptr.push(end);
        }
        idx.truncate(end);
        Self { ptr, idx }
    }
}
