//! Classical coarsening with extended+i interpolation (De Sterck, Falgout, Nolting and Yang 2008), each component of a
//! vector field on its own.

use std::borrow::Cow;
use std::hint::select_unpredictable;

use super::splitting::coarse_points;
use crate::runtime::{memory, parallel};
use crate::sparse::{Csr, NONE, positions};

/// What classical coarsening carries from level to level.
pub struct Classical {
    /// The component of each unknown of the present level.
    pub labels: Option<Vec<u8>>,
    pub strength: f64,
    pub symmetric: bool,
    /// Interpolation drops the weights below this share of a row's largest.
    pub least_weight: f64,
}

/// A row whose sum exceeds this share of its diagonal is left to the smoother.
const DOMINANT: f64 = 0.9;

impl Classical {
    /// The interpolation from the next level to that of `a`.
    pub fn prolongation(&mut self, a: &Csr) -> Csr {
        let a = self.within_components(a);
        // An entry at or below its row's cut is strong.
        let cuts = parallel::tabulate(a.rows(), |i| {
            let step =
                |(least, sum): (f64, f64), &value: &f64| (if value < least { value } else { least }, sum + value);
            let (least, sum) = a.values(i).iter().fold((0.0, 0.0), step);
            if least < 0.0 && sum.abs() <= DOMINANT * a.get(i, i) {
                self.strength.max(1e-12) * least
            } else {
                f64::NEG_INFINITY
            }
        });
        let strong = a.filtered(|i, _, value| value <= cuts[i]);
        let coarse = coarse_points(&strong);
        self.labels = self.labels.take().map(|labels| memory::collect(coarse.iter().map(|&i| labels[i as usize])));
        interpolation(&a, &strong, &cuts, &coarse, self)
    }

    /// The entries that join unknowns of one component, in rows with a positive diagonal.
    fn within_components<'a>(&self, a: &'a Csr) -> Cow<'a, Csr> {
        let diagonal = a.diagonal();
        let mut within = Cow::Borrowed(a);
        if let Some(labels) = &self.labels {
            let labels = &*a.with_ghosts(labels);
            within = Cow::Owned(a.filtered(|i, j, _| labels[i] == labels[j]));
        }
        if diagonal.iter().any(|&d| d < 0.0) {
            within =
                Cow::Owned(within.into_owned().rows_scaled(&parallel::tabulate(a.rows(), |i| diagonal[i].signum())));
        }
        within
    }
}

/// The most coarse points that a fine one takes its value from.
const MOST_WEIGHTS: usize = 4;

fn interpolation(a: &Csr, strong: &Csr, cuts: &[f64], coarse: &[u32], settings: &Classical) -> Csr {
    let Classical { symmetric, least_weight, .. } = *settings;
    let number = positions(a.rows(), coarse);
    let (number, cuts) = (&*a.with_ghosts(&number), &*a.with_ghosts(cuts));
    let to_coarse = a.select(&memory::collect(0..a.rows() as u32), coarse);
    let to_coarse = &*to_coarse.with_rows_for(a);
    let p = Csr::from_runs(a.rows(), coarse.len(), |rows, sink| {
        // A coarse point's weight counts only while it is marked with the row, so none has to be tested for.
        let cols = to_coarse.all_cols();
        let (mut marks, mut weights, mut points) =
            (memory::filled(cols, NONE), memory::zeros::<f64>(cols), memory::zeros::<u32>(cols + 1));
        let (marks, weights, points) = (&mut marks[..], &mut weights[..], &mut points[..]);
        let mut fine = Vec::new();
        for i in rows {
            if number[i] != NONE {
                sink.push(number[i] as usize, 1.0);
                sink.end_row();
                continue;
            }
            fine.clear();
            fine.extend(strong.row(i).filter(|entry| number[entry.0] == NONE));
            // The coarse points that i or a strong fine neighbour of it depends on.
            let (row, mut count) = (i as u32, 0);
            for k in std::iter::once(i).chain(fine.iter().map(|entry| entry.0)) {
                for (j, value) in to_coarse.row(k) {
                    let new = (value <= cuts[k]) & (marks[j] != row);
                    (points[count], weights[j], marks[j]) = (j as u32, 0.0, select_unpredictable(new, row, marks[j]));
                    count += usize::from(new);
                }
            }
            // Whatever is not handed to one of them stays on the diagonal.
            to_coarse.row(i).for_each(|(j, value)| weights[j] = value);
            for &(k, a_ik) in &fine {
                let negative = |value: f64| if value < 0.0 { value } else { 0.0 };
                let sum: f64 = to_coarse.row(k).map(|(j, value)| f64::from(marks[j] == row) * negative(value)).sum();
                if sum < 0.0 {
                    let share = a_ik / (sum + if symmetric || k >= a.rows() { a_ik } else { negative(a.get(k, i)) });
                    to_coarse.row(k).for_each(|(j, value)| weights[j] += share * negative(value));
                }
            }
            let total = |points: &[u32]| points.iter().map(|&j| weights[j as usize]).sum::<f64>();
            let handed = total(&points[..count]);
            let diagonal = a.values(i).iter().sum::<f64>() - handed;
            let kept = largest(&mut points[..count], weights, least_weight);
            // The kept weights make up for the dropped ones, unless cancellation makes that factor wild.
            let compensation = handed / total(kept);
            let factor = -if (0.1..10.0).contains(&compensation) { compensation } else { 1.0 } / diagonal;
            if diagonal > 0.0 {
                for &j in kept {
                    sink.push(j as usize, factor * weights[j as usize]);
                }
            }
            sink.end_row();
        }
    });
    if a.halo.is_some() { p.link_ghosts(to_coarse.ghost_ids()) } else { p }
}

/// Moves the points of the largest weights to the front, and returns them.
fn largest<'a>(points: &'a mut [u32], weights: &[f64], least_weight: f64) -> &'a [u32] {
    // The size in the high half and the point in the low half order as one integer.
    let mut best = [0u64; MOST_WEIGHTS];
    for &j in &*points {
        let mut key = weights[j as usize].abs().to_bits() & !u64::from(u32::MAX) | u64::from(j);
        best.iter_mut().for_each(|slot| (*slot, key) = (key.max(*slot), key.min(*slot)));
    }
    let least = least_weight * f64::from_bits(best[0]);
    let count = best.iter().take(points.len()).take_while(|&&key| f64::from_bits(key) >= least).count();
    points[..count].copy_from_slice(&best.map(|key| key as u32)[..count]);
    &points[..count]
}
