//! Ghost columns: the entries of a rank's rows that multiply another rank's unknowns.

use crate::kernel::Panel;
use crate::runtime::memory;
use crate::runtime::world::{self, Neighbour};

/// Who needs which unknowns. Unknowns have global numbers in rank order.
#[derive(Debug)]
pub struct Halo {
    /// The global number of this rank's first unknown.
    pub first: u64,
    /// The global numbers of the ghosts, ascending.
    pub ghosts: Vec<u64>,
    /// The owned unknowns that the neighbours need, one neighbour after another.
    pub(super) wanted: Vec<u32>,
    pub(super) neighbours: Vec<Neighbour>,
}

impl Halo {
    pub(super) fn new(owned: usize, ghosts: Vec<u64>) -> Self {
        let offsets = world::offsets(owned);
        let cuts: Vec<usize> = offsets.iter().map(|&start| ghosts.partition_point(|&id| id < start)).collect();
        let requests = world::deliver(&cuts.windows(2).map(|cut| &ghosts[cut[0]..cut[1]]).collect::<Vec<_>>());
        let (first, mut wanted, mut neighbours) = (offsets[world::rank()], Vec::new(), Vec::new());
        for (rank, request) in requests.iter().enumerate() {
            let (send, receive) = (wanted.len()..wanted.len() + request.len(), cuts[rank]..cuts[rank + 1]);
            memory::reserve(&mut wanted, request.len());
            wanted.extend(request.iter().map(|id| (id - first) as u32));
            if !send.is_empty() || !receive.is_empty() {
                neighbours.push(Neighbour { rank, send, receive });
            }
        }
        Self { first, ghosts, wanted, neighbours }
    }

    pub(super) fn swap(
        &self,
        row_bytes: usize,
        owned: &[u8],
        send: &mut [u8],
        ghosts: &mut [u8],
        meanwhile: &mut dyn FnMut(),
    ) {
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
}
