//! Matrices whose rows are spread over ranks. On a matrix that has a halo, the functions here that say so are collective.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::Pod;

use super::csr::{Csr, running_sums, sort_row};
use super::halo::Halo;
use crate::runtime::{memory, world};

impl Halo {
    /// The rows of `b` that belong to the ghosts, each as (global column, bits of the value).
    fn import_rows(&self, b: &Csr) -> Vec<Vec<[u64; 2]>> {
        let first = b.first_id();
        let mut outgoing = vec![Vec::new(); world::size()];
        for neighbour in &self.neighbours {
            for &i in &self.wanted[neighbour.send.clone()] {
                let id = |j: usize| if j < b.cols { first + j as u64 } else { b.ghost_ids()[j - b.cols] };
                memory::reserve(&mut outgoing[neighbour.rank], 1 + b.columns(i as usize).len());
                outgoing[neighbour.rank].push([b.columns(i as usize).len() as u64, 0]);
                outgoing[neighbour.rank].extend(b.row(i as usize).map(|(j, value)| [id(j), value.to_bits()]));
            }
        }
        let incoming = world::deliver(&outgoing.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let mut words = incoming.into_iter().flatten();
        memory::collect(std::iter::from_fn(|| {
            words.next().map(|[len, _]| memory::collect(words.by_ref().take(len as usize)))
        }))
    }
}

impl Csr {
    pub fn ghost_ids(&self) -> &[u64] {
        self.halo.as_ref().map_or(&[], |halo| &halo.ghosts)
    }

    /// Whether this rank's rows have entries in the same places as those of `other`.
    pub fn has_pattern_of(&self, other: &Self) -> bool {
        self.ptr == other.ptr && self.idx == other.idx && self.ghost_ids() == other.ghost_ids()
    }

    /// The global number of the first owned column. Collective.
    pub fn first_id(&self) -> u64 {
        self.halo.as_ref().map_or_else(|| world::offsets(self.cols)[world::rank()], |halo| halo.first)
    }

    /// One item for each owned column, followed by the ghosts' items from their owners. Collective.
    pub fn with_ghosts<'a, T: Pod>(&self, owned: &'a [T]) -> Cow<'a, [T]> {
        let Some(halo) = &self.halo else { return Cow::Borrowed(owned) };
        let (mut all, mut send) = (memory::zeros::<T>(self.all_cols()), memory::zeros::<T>(halo.wanted.len()));
        let (mine, ghosts) = all.split_at_mut(self.cols);
        mine.copy_from_slice(owned);
        let (send, ghosts) = (bytemuck::cast_slice_mut(&mut send), bytemuck::cast_slice_mut(ghosts));
        halo.swap(size_of::<T>(), bytemuck::cast_slice(owned), send, ghosts, &mut || ());
        Cow::Owned(all)
    }

    /// Gives the matrix a halo, taking column `cols + k` to be the unknown with global number `ids[k]`.
    ///
    /// The numbers may be unsorted, repeated or unused, but no row may name an unknown twice. Collective.
    pub fn link_ghosts(mut self, ids: &[u64]) -> Self {
        let cols = self.cols;
        let mut used = memory::filled(ids.len(), false);
        self.idx.iter().filter(|&&j| j as usize >= cols).for_each(|&j| used[j as usize - cols] = true);
        let mut ghosts = memory::collect(ids.iter().zip(&used).filter(|pair| *pair.1).map(|pair| *pair.0));
        ghosts.sort_unstable();
        ghosts.dedup();
        let place = memory::collect(ids.iter().map(|id| (cols + ghosts.partition_point(|other| other < id)) as u32));
        self.rewrite_rows(|_, idx, val| {
            idx.iter_mut().filter(|j| **j as usize >= cols).for_each(|j| *j = place[*j as usize - cols]);
            sort_row(idx, val);
        });
        self.halo = Some(Arc::new(Halo::new(cols, ghosts)));
        self
    }

    /// Appends a row of (global column, value), noting the columns of other ranks in `ids` for [`Self::link_ghosts`].
    pub fn push_global_row(&mut self, first: u64, row: impl Iterator<Item = (u64, f64)>, ids: &mut Vec<u64>) {
        for (id, value) in row {
            let column = id.checked_sub(first).filter(|&j| j < self.cols as u64).unwrap_or_else(|| {
                memory::push(ids, id);
                (self.cols + ids.len() - 1) as u64
            });
            memory::push(&mut self.idx, column as u32);
            memory::push(&mut self.val, value);
        }
        memory::push(&mut self.ptr, self.idx.len());
    }

    /// This matrix with a row for every column of `left`, ghosts included, so that `left` can multiply it locally.
    /// Collective.
    pub fn with_rows_for(&self, left: &Self) -> Cow<'_, Self> {
        let Some(halo) = &left.halo else { return Cow::Borrowed(self) };
        let (first, mut ids, mut stacked) = (self.first_id(), memory::copied(self.ghost_ids()), self.clone());
        for row in halo.import_rows(self) {
            stacked.push_global_row(first, row.into_iter().map(|[id, bits]| (id, f64::from_bits(bits))), &mut ids);
        }
        Cow::Owned(stacked.link_ghosts(&ids))
    }

    /// Every rank's rows, in the global numbering and without a halo. Collective.
    pub fn gathered(self) -> Self {
        if !world::is_distributed() {
            return self;
        }
        let first = self.first_id();
        let id =
            |&j: &u32| (j as usize).checked_sub(self.cols).map_or(first + u64::from(j), |k| self.ghost_ids()[k]) as u32;
        let lengths = world::gather(&memory::collect(self.ptr.windows(2).map(|ends| ends[1] - ends[0])));
        let ptr = running_sums(memory::collect(std::iter::once(0).chain(lengths)));
        let idx = world::gather(&memory::collect(self.idx.iter().map(id)));
        let mut whole = Self::new(world::count(self.cols), ptr, idx, world::gather(&self.val));
        whole.rewrite_rows(|_, idx, val| sort_row(idx, val));
        whole
    }

    /// The reverse of [`Self::gathered`]. The ranks' rows and columns start at these offsets. Collective.
    pub fn scattered(&self, row_starts: &[u64], column_starts: &[u64]) -> Self {
        if !world::is_distributed() {
            return self.clone();
        }
        let (rank, mut ids) = (world::rank(), Vec::new());
        let mut own = Self::zero(0, (column_starts[rank + 1] - column_starts[rank]) as usize);
        for i in row_starts[rank]..row_starts[rank + 1] {
            own.push_global_row(
                column_starts[rank],
                self.row(i as usize).map(|(j, value)| (j as u64, value)),
                &mut ids,
            );
        }
        own.link_ghosts(&ids)
    }

    /// The entries whose row and column are both on this rank.
    pub fn local_part(&self) -> Cow<'_, Self> {
        if self.halo.is_none() {
            return Cow::Borrowed(self);
        }
        Cow::Owned(Self { halo: None, ..self.filtered(|_, j, _| j < self.cols) })
    }

    /// Completes a transpose: `local` has a row for each of our columns, and the ghosts' rows go to their owners.
    pub(super) fn send_ghost_rows(&self, halo: &Halo, local: &Self) -> Self {
        let first = world::offsets(self.rows())[world::rank()];
        let mut outgoing = vec![Vec::new(); world::size()];
        for neighbour in &halo.neighbours {
            for k in neighbour.receive.clone() {
                let entries = local.row(self.cols + k).map(|(i, v)| [halo.ghosts[k], first + i as u64, v.to_bits()]);
                entries.for_each(|entry| memory::push(&mut outgoing[neighbour.rank], entry));
            }
        }
        let mut incoming = memory::collect(
            world::deliver(&outgoing.iter().map(Vec::as_slice).collect::<Vec<_>>()).into_iter().flatten(),
        );
        incoming.sort_unstable();
        let start = |i: usize| incoming.partition_point(|entry| entry[0] < halo.first + i as u64);
        let arrived = |i: usize| (start(i)..start(i + 1)).map(|k| (self.rows() + k, f64::from_bits(incoming[k][2])));
        Self::from_rows(self.cols, self.rows(), |i| local.row(i).chain(arrived(i)))
            .link_ghosts(&memory::collect(incoming.iter().map(|entry| entry[1])))
    }
}
