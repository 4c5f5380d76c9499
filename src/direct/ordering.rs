//! Fill-reducing orderings of a symmetric graph.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::error::{Result, refuse};
use crate::named::named_enum;
use crate::runtime::memory;
use crate::sparse::{Csr, positions};

named_enum! {
    /// An order of elimination that keeps the factors sparse.
    pub enum Ordering {
        Amd = "amd",
        NestedDissection = "nested_dissection",
    }
}

impl Ordering {
    pub fn description(self) -> &'static str {
        match self {
            Self::Amd => "minimum degree",
            Self::NestedDissection => "nested dissection",
        }
    }
}

/// The pattern of `A + Aᵀ` with a full diagonal, without the unknowns that are coupled to no other.
pub struct Graph {
    /// The unknown of each vertex.
    pub unknowns: Vec<u32>,
    ptr: Vec<usize>,
    idx: Vec<usize>,
}

impl Graph {
    pub fn of(a: &Csr) -> Self {
        let mut coupled = memory::zeros::<bool>(a.rows());
        for i in 0..a.rows() {
            a.row(i).filter(|entry| entry.0 != i).for_each(|(j, _)| (coupled[i], coupled[j]) = (true, true));
        }
        let unknowns = memory::collect((0..a.rows() as u32).filter(|&i| coupled[i as usize]));
        let vertex = positions(a.rows(), &unknowns);
        let row = |v: usize| a.row(unknowns[v] as usize).map(|(j, value)| (vertex[j] as usize, value));
        let a = Csr::from_rows(unknowns.len(), unknowns.len(), row);
        let both = a.plus(1.0, &a.transpose().shifted(1.0));
        Self { unknowns, idx: memory::collect(both.idx.iter().map(|&j| j as usize)), ptr: both.ptr }
    }

    fn order(&self) -> usize {
        self.ptr.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.idx.len()
    }

    pub fn pattern(&self) -> SymbolicSparseColMatRef<'_, usize> {
        SymbolicSparseColMatRef::new_checked(self.order(), self.order(), &self.ptr, None, &self.idx)
    }

    /// The vertices in the order of elimination, and the operations of a symmetric factorisation in that order.
    pub fn minimum_degree(&self) -> Result<(Vec<usize>, f64)> {
        let (mut order, mut inverse) = (memory::zeros(self.order()), memory::zeros(self.order()));
        let scratch = amd::order_scratch::<usize>(self.order(), self.entries());
        let mut buffer = MemBuffer::try_new(scratch).unwrap_or_else(|_| memory::exhausted(scratch.size_bytes()));
        match amd::order(&mut order, &mut inverse, self.pattern(), Default::default(), MemStack::new(&mut buffer)) {
            Ok(count) => Ok((order, 2.0 * count.n_mult_subs_ldl)),
            Err(error) => refuse!(OutOfMemory, "ordering a matrix of order {} failed: {error}", self.order()),
        }
    }

    /// The vertices in the order of elimination, unless the graph is empty or beyond 32-bit indices.
    pub fn nested_dissection(&self) -> Option<Vec<usize>> {
        i32::try_from(self.entries()).ok().filter(|&entries| entries > 0)?;
        // Vertices with the same neighbours, such as the components at a node, are ordered as one.
        let (n, neighbours) = (self.order(), |i: usize| &self.idx[self.ptr[i]..self.ptr[i + 1]]);
        let (mut group, mut leaders) = (memory::zeros::<i32>(n), Vec::new());
        for i in 0..n {
            let twin = neighbours(i).iter().take_while(|&&j| j < i).find(|&&j| neighbours(j) == neighbours(i));
            group[i] = twin.map_or(leaders.len() as i32, |&j| group[j]);
            if twin.is_none() {
                memory::push(&mut leaders, i);
            }
        }
        let (mut ptr, mut idx) = (vec![0], Vec::new());
        for &i in &leaders {
            let others = neighbours(i).iter().filter(|&&j| j != i && leaders[group[j] as usize] == j);
            others.for_each(|&j| memory::push(&mut idx, group[j]));
            memory::push(&mut ptr, idx.len() as i32);
        }
        memory::ensure(64 * idx.len() + 256 * leaders.len());
        let groups = feral_metis::metis_order(&feral_metis::CscPattern::new(leaders.len(), &ptr, &idx)?).ok()?;
        let mut place = memory::zeros::<usize>(groups.len());
        groups.iter().enumerate().for_each(|(k, &g)| place[g as usize] = k);
        let mut order = memory::collect(0..n);
        order.sort_unstable_by_key(|&i| (place[group[i] as usize], i));
        Some(order)
    }
}
