//! What a factorisation knows from the pattern alone: the ordering and the tree of supernodes.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};

use super::ordering::{Graph, Ordering};
use crate::error::{Result, refuse};
use crate::kernel::trapezoid::Trapezoid;
use crate::runtime::memory;
use crate::sparse::{Csr, NONE, positions};

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub flops: f64,
    /// Numbers in the factors.
    pub entries: f64,
    /// The factors and the work space of the factorisation.
    pub bytes: usize,
}

/// Supernodes are numbered children first. Their unknowns are given by position in the order of elimination.
pub struct Symbolic {
    pub ordering: Ordering,
    pub order: Vec<u32>,
    /// [`NONE`] for an unknown that is coupled to no other, and so needs no front.
    pub position: Vec<u32>,
    pub parent: Vec<u32>,
    starts: Vec<usize>,
    border_ptr: Vec<usize>,
    border: Vec<u32>,
}

/// Supernodes of up to so many columns are merged if no more than this share of their entries are then zeros.
const RELAXATION: &[(usize, f64)] = &[(4, 0.6), (16, 0.3), (48, 0.1), (usize::MAX, 0.03)];
/// Nested dissection takes about as long, for each entry of the graph, as so many operations of a factorisation.
pub const DISSECTION_FLOPS: f64 = 1.5e4;

impl Symbolic {
    fn new(a: &Csr, ordering: Option<Ordering>) -> Result<Self> {
        let graph = Graph::of(a);
        let dissect =
            || graph.nested_dissection().map(|order| Self::along(a.rows(), &graph, &order, Ordering::NestedDissection));
        if let Some(dissected) = (ordering == Some(Ordering::NestedDissection)).then(dissect).flatten() {
            return dissected;
        }
        let (order, flops) = graph.minimum_degree()?;
        let worthwhile = ordering.is_none() && flops > DISSECTION_FLOPS * graph.entries() as f64;
        match worthwhile.then(dissect).flatten().transpose()? {
            Some(dissected) if dissected.cost(true).flops < flops => Ok(dissected),
            _ => Self::along(a.rows(), &graph, &order, Ordering::Amd),
        }
    }

    fn along(rows: usize, graph: &Graph, order: &[usize], ordering: Ordering) -> Result<Self> {
        let (n, unknowns) = (order.len(), memory::collect(order.iter().map(|&v| graph.unknowns[v])));
        let (position, starts, border_ptr) = (positions(rows, &unknowns), vec![0], vec![0]);
        let mut this = Self { ordering, order: unknowns, position, parent: vec![], starts, border_ptr, border: vec![] };
        let inverse = memory::collect(graph.unknowns.iter().map(|&i| this.position[i as usize] as usize));
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            supernodal_params: SymbolicSupernodalParams { relax: Some(RELAXATION) },
            ..Default::default()
        };
        if n == 0 {
            return Ok(this);
        }
        let custom = SymmetricOrdering::Custom(PermRef::new_checked(order, &inverse, n));
        let analysis = factorize_symbolic_cholesky(graph.pattern(), faer::Side::Upper, custom, params);
        let Ok(SymbolicCholeskyRaw::Supernodal(tree)) = analysis.as_ref().map(|analysis| analysis.raw()) else {
            refuse!(OutOfMemory, "the structure of the factor of a matrix of order {n} does not fit in memory")
        };
        for s in 0..tree.n_supernodes() {
            let (ends, border) = (tree.supernode_end(), tree.supernode(s).pattern());
            memory::push(&mut this.starts, ends[s]);
            border.iter().for_each(|&k| memory::push(&mut this.border, k as u32));
            memory::push(&mut this.border_ptr, this.border.len());
            this.border[this.border_ptr[s]..].sort_unstable();
            let parent = border.iter().min().map_or(NONE, |&first| ends.partition_point(|&end| end <= first) as u32);
            memory::push(&mut this.parent, parent);
        }
        Ok(this)
    }

    /// The unknowns that supernode `s` eliminates.
    pub fn own(&self, s: usize) -> Range<usize> {
        self.starts[s]..self.starts[s + 1]
    }

    /// The later unknowns that it updates, ascending.
    pub fn border(&self, s: usize) -> &[u32] {
        &self.border[self.border_ptr[s]..self.border_ptr[s + 1]]
    }

    /// The order of its front.
    pub fn front(&self, s: usize) -> usize {
        self.own(s).len() + self.border(s).len()
    }

    /// The numbers in its part of one triangular factor.
    pub fn entries(&self, s: usize) -> usize {
        Trapezoid::len(self.front(s), self.own(s).len())
    }

    /// Its operations in a symmetric factorisation.
    pub fn flops(&self, s: usize) -> f64 {
        ((self.front(s) as f64).powi(3) - (self.border(s).len() as f64).powi(3)) / 3.0
    }

    pub fn cost(&self, symmetric: bool) -> Cost {
        let (supernodes, triangles) = (0..self.parent.len(), if symmetric { 1.0 } else { 2.0 });
        let lone = (self.position.len() - self.order.len()) as f64;
        let entries = lone + triangles * supernodes.clone().map(|s| self.entries(s) as f64).sum::<f64>();
        let largest = supernodes.clone().map(|s| self.front(s)).max().unwrap_or(0) as f64;
        let indices = triangles * (self.border.len() + self.order.len()) as f64;
        let bytes = (8.0 * entries + 4.0 * indices + 24.0 * largest * largest) as usize;
        Cost { flops: triangles * supernodes.map(|s| self.flops(s)).sum::<f64>(), entries, bytes }
    }
}

struct Analysed {
    ptr: Vec<usize>,
    idx: Vec<u32>,
    asked: Option<Ordering>,
    symbolic: Arc<Symbolic>,
}

/// The analyses of the last few patterns, so that new values need none.
#[derive(Default)]
pub struct SymbolicCache(Mutex<Vec<Analysed>>);

const CACHED_PATTERNS: usize = 6;

impl SymbolicCache {
    pub(super) fn analyse(&self, a: &Csr, asked: Option<Ordering>) -> Result<Arc<Symbolic>> {
        if a.halo.is_some() || a.rows() != a.cols {
            refuse!(
                Unsupported,
                "a factorisation needs a square matrix on one rank, not {} x {}",
                a.rows(),
                a.all_cols()
            );
        }
        let mut recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match recent.iter().position(|old| old.asked == asked && old.ptr == a.ptr && old.idx == a.idx) {
            Some(k) => recent.remove(k),
            None => {
                let symbolic = Arc::new(Symbolic::new(a, asked)?);
                Analysed { ptr: memory::copied(&a.ptr), idx: memory::copied(&a.idx), asked, symbolic }
            }
        };
        recent.insert(0, entry);
        recent.truncate(CACHED_PATTERNS);
        Ok(recent[0].symbolic.clone())
    }
}
