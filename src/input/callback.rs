//! The host's callbacks as operators.

use std::sync::Arc;

use super::Callback;
use crate::error::Result;
use crate::kernel::{MAX_WIDTH, Operator, Panel, Precision};
use crate::runtime::{guest, world};
use crate::sparse::SparseOperator;

/// Applies a callback to panels. Collective.
pub struct CallbackOperator(Callback);

impl CallbackOperator {
    pub fn new(callback: Callback) -> Self {
        Self(callback)
    }
}

impl Operator for CallbackOperator {
    /// The host gets column-major doubles, and is spared the columns that are zero: padding and finished ones.
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let (rows, width) = (x.rows(), x.width());
        let (mut row, mut busy) = ([0.0; MAX_WIDTH], [0.0; MAX_WIDTH]);
        let mut scratch = [(); 2].map(|()| Panel::scratch(width, rows, Precision::Double));
        let [input, output] = scratch.each_mut().map(|panel| panel.values_mut::<f64>());
        for i in 0..rows {
            x.read_row(i, &mut row);
            for j in 0..width {
                input[j * rows + i] = row[j];
                busy[j] += f64::from(row[j] != 0.0);
            }
        }
        world::reduce(&mut busy[..width], world::Reduction::Max);
        let (mut place, mut count) = ([None; MAX_WIDTH], 0);
        for j in (0..width).filter(|&j| busy[j] > 0.0) {
            input.copy_within(j * rows..(j + 1) * rows, count * rows);
            (place[j], count) = (Some(count), count + 1);
        }
        let (input, output) = (&input[..count * rows], &mut output[..count * rows]);
        if count > 0 {
            output.fill(0.0);
            world::agree(guest::in_host(|| (self.0)(count, input, output)))?;
        }
        y.fill_rows(|i, row| row.iter_mut().zip(place).for_each(|(y, k)| *y = k.map_or(0.0, |k| output[k * rows + i])));
        Ok(())
    }
}

/// A callback on the leading rows, plus stored entries.
pub struct CallbackMatrix {
    pub order: usize,
    pub callback: CallbackOperator,
    pub rest: Arc<SparseOperator>,
}

impl Operator for CallbackMatrix {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let (mut top, mut bottom) = y.split_mut(self.order);
        self.callback.apply(&x.view(0..self.order), &mut top)?;
        bottom.clear();
        self.rest.add(1.0, x, y);
        Ok(())
    }
}
