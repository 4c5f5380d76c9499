//! Between the caller's column-major arrays and panels, with each column brought to a size of about one.

use crate::kernel::{Panel, Precision, Scalars};
use crate::runtime::{parallel, world};

/// Rows that are transposed at a time, to stay in the first-level cache.
const TILE: usize = 128;

/// Some columns of a caller's array.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub count: usize,
    pub ld: usize,
}

impl<'a> Source<'a> {
    pub fn column(&self, j: usize) -> &'a [f64] {
        if self.rows == 0 { &[] } else { &self.values[j * self.ld..][..self.rows] }
    }

    /// Each column's largest `|entry|`, and largest `|weight · entry|`. The first is infinite if an entry is not finite.
    pub fn largest(&self, weights: &[f64]) -> [Scalars; 2] {
        let pairs = parallel::map_ranges(self.count, 1, |j| {
            let (mut plain, mut weighted) = (0, 0.0f64);
            for (value, weight) in self.column(j.start).iter().zip(weights) {
                // As integers, the bits of NaN order above those of infinity.
                plain = value.abs().to_bits().max(plain);
                weighted = if (value * weight).abs() > weighted { (value * weight).abs() } else { weighted };
            }
            [f64::from_bits(plain.min(f64::INFINITY.to_bits())), weighted]
        });
        let mut largest = [0, 1].map(|k| Scalars::from_fn(|j| pairs.get(j).map_or(0.0, |pair| pair[k])).0);
        world::reduce(largest.as_flattened_mut(), world::Reduction::Max);
        largest.map(Scalars)
    }

    /// A panel of the columns times `factors`. Where a factor is zero, so is the column, whatever it holds.
    pub fn packed(&self, factors: &Scalars) -> Panel<'static> {
        let mut panel = Panel::scratch(self.rows, Panel::width_for(self.count), Precision::Double);
        self.pack(factors, &|_| true, &mut panel);
        panel
    }

    /// As [`Self::packed`], into the `chosen` columns of a panel.
    pub fn pack(&self, factors: &Scalars, chosen: &(dyn Fn(usize) -> bool + Sync), panel: &mut Panel) {
        let width = panel.width();
        parallel::chunks_mut(panel.values_mut::<f64>(), parallel::GRAIN * width, |start, chunk| {
            for (first, tile) in (start / width..).step_by(TILE).zip(chunk.chunks_mut(TILE * width)) {
                for j in (0..width).filter(|&j| chosen(j)) {
                    let (slots, factor) = (tile.chunks_exact_mut(width).map(|row| &mut row[j]), factors[j]);
                    if j < self.count && factor != 0.0 {
                        slots.zip(&self.column(j)[first..]).for_each(|(slot, value)| *slot = factor * value);
                    } else {
                        slots.for_each(|slot| *slot = 0.0);
                    }
                }
            }
        });
    }
}

/// Some columns of a caller's array, to be written. The padding between them is left alone.
pub struct Target<'a> {
    pub values: &'a mut [f64],
    pub rows: usize,
    pub count: usize,
    pub ld: usize,
}

impl Target<'_> {
    pub fn source(&self) -> Source<'_> {
        Source { values: self.values, rows: self.rows, count: self.count, ld: self.ld }
    }

    /// Writes the `chosen` columns of `panel`, times `factors`.
    pub fn unpack(&mut self, panel: &Panel, factors: &Scalars, chosen: &dyn Fn(usize) -> bool) {
        let (rows, width, values) = (self.rows, panel.width(), panel.values::<f64>());
        let size = rows.div_ceil(4 * parallel::threads()).max(parallel::GRAIN);
        let mut slabs: Vec<Vec<(usize, &mut [f64])>> = (0..rows.div_ceil(size)).map(|_| Vec::new()).collect();
        for (j, column) in
            self.values.chunks_mut(self.ld.max(1)).take(self.count).enumerate().filter(|column| chosen(column.0))
        {
            slabs.iter_mut().zip(column[..rows].chunks_mut(size)).for_each(|(slab, piece)| slab.push((j, piece)));
        }
        parallel::drain(slabs.into_iter().enumerate(), |(k, mut slab)| {
            for first in (0..size.min(rows - k * size)).step_by(TILE) {
                let tile = values[(k * size + first) * width..].chunks_exact(width).take(TILE);
                for (j, piece) in &mut slab {
                    piece[first..].iter_mut().zip(tile.clone()).for_each(|(x, row)| *x = factors[*j] * row[*j]);
                }
            }
        });
    }
}
