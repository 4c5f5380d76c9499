//! Classical coarsening with extended+i interpolation (De Sterck, Falgout, Nolting and Yang 2008), each component of a
//! vector field on its own.

use std::borrow::Cow;

use super::hierarchy::Coarsening;
use super::splitting::coarse_points;
use crate::kernel::{memory, parallel};
use crate::sparse::{Csr, NONE, positions};

pub struct Classical {
    pub labels: Option<Vec<u8>>,
    pub strength: f64,
}

/// A row whose sum exceeds this share of its diagonal is left to the smoother.
const DOMINANT: f64 = 0.9;

impl Coarsening for Classical {
    fn prolongation(&mut self, a: &Csr) -> Csr {
        let a = self.within_components(a);
        // An entry at or below its row's cut is strong.
        let cuts = parallel::tabulate(a.rows(), |i| {
            let (least, sum) = a.row(i).fold((0.0f64, 0.0), |(least, sum), (_, value)| (least.min(value), sum + value));
            if least < 0.0 && sum.abs() <= DOMINANT * a.get(i, i) {
                self.strength.max(1e-12) * least
            } else {
                f64::NEG_INFINITY
            }
        });
        let strong = Csr::from_rows(a.rows(), a.cols, |i| {
            let cut = cuts[i];
            a.row(i).filter(move |entry| entry.1 <= cut)
        })
        .with_halo_of(&a);
        let coarse = coarse_points(&strong);
        self.labels = self.labels.take().map(|labels| memory::collect(coarse.iter().map(|&i| labels[i as usize])));
        interpolation(&a, &strong, &cuts, &coarse)
    }
}

impl Classical {
    /// The entries that join unknowns of one component, in rows with a positive diagonal.
    fn within_components<'a>(&self, a: &'a Csr) -> Cow<'a, Csr> {
        let diagonal = a.diagonal();
        let mut within = Cow::Borrowed(a);
        if let Some(labels) = &self.labels {
            let labels = &*a.with_ghosts(labels);
            let row = |i: usize| a.row(i).filter(move |entry| labels[entry.0] == labels[i]);
            within = Cow::Owned(Csr::from_rows(a.rows(), a.cols, row).with_halo_of(a));
        }
        if diagonal.iter().any(|&d| d < 0.0) {
            within =
                Cow::Owned(within.into_owned().rows_scaled(&parallel::tabulate(a.rows(), |i| diagonal[i].signum())));
        }
        within
    }
}

fn interpolation(a: &Csr, strong: &Csr, cuts: &[f64], coarse: &[u32]) -> Csr {
    let most = super::tune("PMAX", 4.0) as usize;
    let number = positions(a.rows(), coarse);
    let (number, cuts) = (a.with_ghosts(&number), a.with_ghosts(cuts));
    let to_coarse = a.select(&memory::collect(0..a.rows() as u32), coarse);
    let to_coarse = to_coarse.with_rows_for(a);
    let p = Csr::from_runs(a.rows(), coarse.len(), |rows, sink| {
        let mut slot = memory::filled(to_coarse.all_cols(), NONE);
        let mut weights: Vec<(usize, f64)> = Vec::new();
        for i in rows {
            if number[i] != NONE {
                sink.push(number[i] as usize, 1.0);
                sink.end_row();
                continue;
            }
            // The coarse points that i or a strong fine neighbour of it depends on.
            let fine = strong.row(i).filter(|entry| number[entry.0] == NONE);
            for k in std::iter::once(i).chain(fine.clone().map(|entry| entry.0)) {
                for (j, value) in to_coarse.row(k) {
                    if value <= cuts[k] && slot[j] == NONE {
                        slot[j] = weights.len() as u32;
                        weights.push((j, 0.0));
                    }
                }
            }
            // Whatever is not handed to one of them stays on the diagonal.
            let mut diagonal: f64 = a.values(i).iter().sum();
            for (j, value) in to_coarse.row(i).filter(|entry| slot[entry.0] != NONE) {
                weights[slot[j] as usize].1 += value;
                diagonal -= value;
            }
            for (k, a_ik) in fine {
                let shared = to_coarse.row(k).filter(|&(j, value)| value < 0.0 && slot[j] != NONE);
                let (sum, back) =
                    (shared.clone().map(|entry| entry.1).sum::<f64>(), if k < a.rows() { a.get(k, i) } else { a_ik });
                if sum < 0.0 {
                    let share = a_ik / (sum + back.min(0.0));
                    shared.for_each(|(j, value)| weights[slot[j] as usize].1 += share * value);
                    diagonal -= share * sum;
                }
            }
            weights.iter().for_each(|entry| slot[entry.0] = NONE);
            let factor = -truncate(&mut weights, most) / diagonal;
            weights.drain(..).filter(|_| diagonal > 0.0).for_each(|(j, weight)| sink.push(j, factor * weight));
            sink.end_row();
        }
    });
    if a.halo.is_some() { p.link_ghosts(to_coarse.ghost_ids()) } else { p }
}

/// Keeps the `most` largest weights, and returns the factor that restores their sum.
fn truncate(weights: &mut Vec<(usize, f64)>, most: usize) -> f64 {
    let sum = |weights: &[(usize, f64)]| weights.iter().map(|entry| entry.1).sum::<f64>();
    let before = sum(weights);
    if weights.len() > most {
        weights.select_nth_unstable_by(most, |a, b| b.1.abs().total_cmp(&a.1.abs()));
        weights.truncate(most);
    }
    let least = super::tune_trunc() * weights.iter().fold(0.0, |largest: f64, entry| largest.max(entry.1.abs()));
    weights.retain(|entry| entry.1.abs() > least);
    Some(before / sum(weights)).filter(|factor| (0.1..10.0).contains(factor)).unwrap_or(1.0)
}
