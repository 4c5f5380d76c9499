//! The entries of a matrix handle. Blocks and attachments link to these, never to a handle, so links form no cycle.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::blocks::{Block, join};
use crate::error::{Result, refuse};
use crate::input::CallbackBlock;
use crate::runtime::Ranks;
use crate::sparse::Csr;
use crate::sparse::import::{Layout, Spread};

/// Every change under these locks is a plain assignment, so an unwinding leaves nothing half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The stored entries at one moment.
#[derive(Clone)]
pub struct Versioned {
    pub csr: Arc<Csr>,
    /// Rises with every change. Those of several matrices are summed: unlike their greatest, the sum moves with each.
    pub version: u64,
}

pub enum Origin {
    Arrays(Layout),
    Blocks(Vec<Block>),
    Spread(Spread),
}

pub struct Entries {
    pub rows: usize,
    pub cols: usize,
    pub implicit: Option<CallbackBlock>,
    pub ranks: Ranks,
    origin: Origin,
    latest: Mutex<Versioned>,
}

impl Entries {
    pub fn stored(csr: Arc<Csr>, layout: Layout, implicit: Option<CallbackBlock>) -> Arc<Self> {
        let (rows, cols, latest) = (csr.rows(), csr.cols, Mutex::new(Versioned { csr, version: 1 }));
        Arc::new(Self { rows, cols, implicit, ranks: Ranks::default(), origin: Origin::Arrays(layout), latest })
    }

    /// This rank's rows of a square matrix.
    pub fn spread(csr: Csr, spread: Spread, ranks: Ranks) -> Arc<Self> {
        let (rows, latest) = (csr.rows(), Mutex::new(Versioned { csr: csr.into(), version: 1 }));
        Arc::new(Self { rows, cols: rows, implicit: None, ranks, origin: Origin::Spread(spread), latest })
    }

    /// A square matrix of `blocks`, which are joined when the entries are first needed.
    pub fn of_blocks(order: usize, blocks: Vec<Block>, implicit: Option<CallbackBlock>) -> Arc<Self> {
        let latest = Mutex::new(Versioned { csr: Arc::default(), version: 0 });
        Arc::new(Self {
            rows: order,
            cols: order,
            implicit,
            ranks: Ranks::default(),
            origin: Origin::Blocks(blocks),
            latest,
        })
    }

    /// The number that the caller gives the first row.
    pub fn base(&self) -> usize {
        match &self.origin {
            Origin::Arrays(layout) | Origin::Spread(Spread { layout, .. }) => layout.numbering.base,
            Origin::Blocks(blocks) => blocks.iter().map(|block| block.entries.base()).max().unwrap_or(0),
        }
    }

    pub fn snapshot(&self) -> Versioned {
        let mut latest = lock(&self.latest);
        if let Origin::Blocks(blocks) = &self.origin {
            let parts: Vec<_> = blocks.iter().map(|block| block.entries.snapshot()).collect();
            let version = parts.iter().map(|part| part.version).sum();
            if version != latest.version {
                let placed: Vec<_> = blocks.iter().zip(parts.iter().map(|part| &*part.csr)).collect();
                *latest = Versioned { csr: Arc::new(join(self.rows, &placed)), version };
            }
        }
        latest.clone()
    }

    fn layout(&self) -> Result<&Layout> {
        match &self.origin {
            Origin::Blocks(_) => {
                refuse!(BadArgument, "the matrix is made of blocks: set the values of a block instead")
            }
            Origin::Arrays(_) if self.implicit.is_some() => refuse!(BadArgument, "a callback matrix stores no values"),
            Origin::Arrays(layout) | Origin::Spread(Spread { layout, .. }) => Ok(layout),
        }
    }

    /// How many values [`Self::set_values`] reads.
    pub fn value_count(&self) -> Result<usize> {
        let csr = &lock(&self.latest).csr;
        Ok(match &self.origin {
            Origin::Spread(spread) => spread.value_count(csr),
            _ => self.layout()?.value_count(csr),
        })
    }

    pub fn set_values(&self, values: &[f64]) -> Result<()> {
        let mut latest = lock(&self.latest);
        let val = match &self.origin {
            Origin::Spread(spread) => spread.place(&latest.csr, values)?,
            _ => self.layout()?.place(&latest.csr, values)?,
        };
        if let Some(unshared) = Arc::get_mut(&mut latest.csr) {
            unshared.val = val;
        } else {
            latest.csr = Arc::new(latest.csr.with_values(val));
        }
        latest.version += 1;
        Ok(())
    }
}
