//! Ghost columns: the entries of a rank's rows that multiply another rank's unknowns.

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::Pod;

use super::csr::{Csr, sort_row};
use crate::kernel::world::{self, Neighbour};
use crate::kernel::{Panel, memory};

/// Who needs which unknowns. Unknowns have global numbers in rank order.
#[derive(Debug)]
pub struct Halo {
    /// The global number of this rank's first unknown.
    pub first: u64,
    /// The global numbers of the ghosts, ascending.
    pub ghosts: Vec<u64>,
    /// The owned unknowns that the neighbours need, one neighbour after another.
    wanted: Vec<u32>,
    neighbours: Vec<Neighbour>,
}

impl Halo {
    fn new(owned: usize, ghosts: Vec<u64>) -> Self {
        let offsets = world::offsets(owned);
        let cuts: Vec<usize> = offsets.iter().map(|&start| ghosts.partition_point(|&id| id < start)).collect();
        let requests = world::deliver(&cuts.windows(2).map(|cut| &ghosts[cut[0]..cut[1]]).collect::<Vec<_>>());
        let (first, mut wanted, mut neighbours) = (offsets[world::rank()], Vec::new(), Vec::new());
        for (rank, request) in requests.iter().enumerate() {
            let (send, receive) = (wanted.len()..wanted.len() + request.len(), cuts[rank]..cuts[rank + 1]);
            wanted.extend(request.iter().map(|id| (id - first) as u32));
            if !send.is_empty() || !receive.is_empty() {
                neighbours.push(Neighbour { rank, send, receive });
            }
        }
        Self { first, ghosts, wanted, neighbours }
    }

    fn swap(&self, row_bytes: usize, owned: &[u8], send: &mut [u8], ghosts: &mut [u8], meanwhile: &mut dyn FnMut()) {
        for (row, &i) in send.chunks_exact_mut(row_bytes).zip(&self.wanted) {
            row.copy_from_slice(&owned[i as usize * row_bytes..][..row_bytes]);
        }
        world::with(|world| world.exchange(&self.neighbours, row_bytes, send, ghosts, meanwhile))
            .unwrap_or_else(meanwhile);
    }

    /// The ghosts' rows of `x`, in one message from each neighbour. `meanwhile` runs while they travel.
    pub fn import(&self, x: &Panel, meanwhile: &mut dyn FnMut()) -> Panel<'static> {
        let (mut send, mut ghosts) = (x.with_rows(self.wanted.len()), x.with_rows(self.ghosts.len()));
        self.swap(x.row_bytes(), x.bytes(), send.bytes_mut(), ghosts.bytes_mut(), meanwhile);
        ghosts
    }

    /// The rows of `b` that belong to the ghosts, each as (global column, bits of the value).
    fn import_rows(&self, b: &Csr) -> Vec<Vec<[u64; 2]>> {
        let first = b.first_id();
        let mut outgoing = vec![Vec::new(); world::size()];
        for neighbour in &self.neighbours {
            for &i in &self.wanted[neighbour.send.clone()] {
                let id = |j: usize| if j < b.cols { first + j as u64 } else { b.ghost_ids()[j - b.cols] };
                outgoing[neighbour.rank].push([b.columns(i as usize).len() as u64, 0]);
                outgoing[neighbour.rank].extend(b.row(i as usize).map(|(j, value)| [id(j), value.to_bits()]));
            }
        }
        let incoming = world::deliver(&outgoing.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let mut words = incoming.into_iter().flatten();
        std::iter::from_fn(|| words.next().map(|[len, _]| words.by_ref().take(len as usize).collect())).collect()
    }
}

impl Csr {
    pub fn ghost_ids(&self) -> &[u64] {
        self.halo.as_ref().map_or(&[], |halo| &halo.ghosts)
    }

    /// The global number of the first owned column. Collective.
    pub fn first_id(&self) -> u64 {
        self.halo.as_ref().map_or_else(|| world::offsets(self.cols)[world::rank()], |halo| halo.first)
    }

    /// One item for each owned column, followed by the ghosts' items from their owners.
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
    /// The numbers may be unsorted, repeated or unused, but no row may name an unknown twice.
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
    pub fn with_rows_for(&self, left: &Self) -> Cow<'_, Self> {
        let Some(halo) = &left.halo else { return Cow::Borrowed(self) };
        let (first, mut ids, mut stacked) = (self.first_id(), self.ghost_ids().to_vec(), self.clone());
        for row in halo.import_rows(self) {
            stacked.push_global_row(first, row.into_iter().map(|[id, bits]| (id, f64::from_bits(bits))), &mut ids);
        }
        Cow::Owned(stacked.link_ghosts(&ids))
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
                outgoing[neighbour.rank].extend(entries);
            }
        }
        let mut incoming = world::deliver(&outgoing.iter().map(Vec::as_slice).collect::<Vec<_>>()).concat();
        incoming.sort_unstable();
        let start = |i: usize| incoming.partition_point(|entry| entry[0] < halo.first + i as u64);
        let arrived = |i: usize| (start(i)..start(i + 1)).map(|k| (self.rows() + k, f64::from_bits(incoming[k][2])));
        Self::from_rows(self.cols, self.rows(), |i| local.row(i).chain(arrived(i)))
            .link_ghosts(&memory::collect(incoming.iter().map(|entry| entry[1])))
    }
}
