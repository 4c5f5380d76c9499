//! Deflation: the slow modes that a GMRES cycle has found become part of the preconditioner. Collective.
//!
//! A restart forgets the eigenvectors of `K M⁻¹` with small eigenvalues, and has to find them again. As in GCRO-DR (Parks
//! et al. 2006) a few vectors U are kept, with orthonormal images `C = K M⁻¹ U`. Applying M⁻¹ to `r + (U − C) Cᵀ r` moves
//! their eigenvalues to one (Erhel, Burrage and Pohl 1996). All columns share them, and later solves too.

use super::gmres::{self, Cycle};
use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{MAX_WIDTH, Operator, Panel, Small, Space, in_precision, tall};
use crate::runtime::{memory, world};

/// They fill one register in single precision, and were enough to match GMRES without restarts on the flows of `make bench`.
const MODES: usize = 8;
/// The Ritz vectors that one cycle gives, from all its columns together.
const MOST_CANDIDATES: usize = 16;
/// A cycle is worth learning from if a step leaves more than this share of the residual, so that 1e-8 takes 55 steps.
const SLOW_STEP: f64 = 0.72;
/// Inner products in single precision cannot resolve a smaller part of a vector.
const DEPENDENT: f64 = 3e-3;
/// A mode with a smaller eigenvalue is a null vector, or would magnify the rounding of the basis too much.
const LEAST_EIGENVALUE: f64 = 1e-5;

/// Some vectors U, and their images C under `K M⁻¹`.
pub struct VectorPairs {
    u: Panel<'static>,
    c: Panel<'static>,
}

/// The modes that are known for one preconditioner.
#[derive(Default)]
pub struct SlowModes {
    pairs: Option<VectorPairs>,
    /// Of the inner product in which the images are orthonormal.
    weights: Vec<f64>,
    count: usize,
}

/// A preconditioner with the slow modes added.
pub struct Deflated<'a>(&'a SlowModes, &'a dyn Operator);

impl Operator for Deflated<'_> {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self(modes, m) = *self;
        match &modes.pairs {
            None => m.apply(r, z),
            Some(pairs) => in_precision(pairs.u.precision(), r, z, |r, z| m.apply(&modes.shifted(r.duplicate()), z)),
        }
    }
}

impl SlowModes {
    /// What they take at most for each row, in double precision and while they are renewed.
    pub const BYTES_PER_ROW: usize = 8 * (4 * MODES + 2 * MOST_CANDIDATES + 1);

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn around<'a>(&'a self, m: &'a dyn Operator) -> Deflated<'a> {
        Deflated(self, m)
    }

    /// `r + (U − C) Cᵀ r`.
    fn shifted(&self, mut r: Panel<'static>) -> Panel<'static> {
        if let Some(VectorPairs { u, c }) = &self.pairs {
            let overlaps = &mut [0.0; MODES * MAX_WIDTH][..MODES * r.width()];
            tall::products(c, &r, Some(&self.weights), overlaps);
            world::reduce(overlaps, world::Reduction::Sum);
            tall::accumulate(&mut r, 1.0, u, overlaps);
            tall::accumulate(&mut r, -1.0, c, overlaps);
        }
        r
    }

    /// One cycle of GMRES with these modes. If it was slow, returns vectors for [`Self::include`].
    pub fn cycle(
        &self,
        problem: &Problem,
        flexible: bool,
        r: Panel<'static>,
        x: &mut Panel,
        monitor: &mut Monitor,
    ) -> Result<Option<VectorPairs>> {
        let problem = &Problem { m: &self.around(problem.m), ..*problem };
        let mut cycle = gmres::arnoldi(problem, r, monitor, flexible)?;
        let is_slow =
            |&j: &usize| monitor.is_running(j) && monitor.share_left(j) > SLOW_STEP.powi(monitor.steps as i32);
        let slow: Vec<usize> = (0..x.width()).filter(is_slow).take(MOST_CANDIDATES / 2).collect();
        let found = (monitor.steps == problem.restart && !slow.is_empty()).then(|| {
            let VectorPairs { u, c } = ritz_pairs(&mut cycle, &slow, x.width(), problem.space.global);
            VectorPairs { u: self.shifted(u), c }
        });
        cycle.solution(problem, x)?;
        Ok(found)
    }

    /// Keeps the slowest modes within the span of the known ones and these.
    pub fn include(&mut self, found: &VectorPairs, weights: &[f64]) {
        let all = || self.pairs.iter().chain([found]);
        let (u, c): (Vec<&Panel>, Vec<&Panel>) = all().map(|pairs| (&pairs.u, &pairs.c)).unzip();
        let space = Space { global: false, weights: Some(weights) };
        let gram = space.products(&c, &c);
        let basis = gram.orthonormal_coordinates(DEPENDENT);
        let inverse = basis.transpose().times(&space.products(&c, &u)).times(&basis);
        if !world::all(inverse.values().iter().all(|entry| entry.abs() < LEAST_EIGENVALUE.recip())) {
            return;
        }
        let chosen = basis.times(&inverse.dominant_subspace(MODES)).of_first_rank();
        let [u, c] = [u, c].map(|panels| {
            let mut modes = Panel::scratch(found.u.rows(), MODES, found.u.precision());
            modes.set_combinations(&panels, &chosen);
            modes
        });
        *self = Self { pairs: Some(VectorPairs { u, c }), weights: memory::copied(weights), count: chosen.cols };
    }

    /// Computes the images again, after the matrix has changed.
    pub fn renew(&mut self, k: &dyn Operator, m: &dyn Operator) -> Result<()> {
        if let Self { pairs: Some(VectorPairs { u, .. }), weights, .. } = std::mem::take(self) {
            self.include(&VectorPairs { c: k.image(&m.image(&u)?)?, u }, &weights);
        }
        Ok(())
    }
}

/// The harmonic Ritz vectors of the `slow` columns of a cycle on so many columns, side by side.
fn ritz_pairs(cycle: &mut Cycle, slow: &[usize], width: usize, global: bool) -> VectorPairs {
    // Each vector of a column costs two passes over the whole basis.
    let each = (MOST_CANDIDATES / width).clamp(2, MODES);
    let mut coordinates = vec![<[Small; 2]>::default(); MAX_WIDTH];
    let shared = global.then(|| cycle.harmonic_ritz_vectors(0, each));
    for &j in slow {
        coordinates[j] = shared.clone().unwrap_or_else(|| cycle.harmonic_ritz_vectors(j, each));
    }
    let [u, c] = [0, 1].map(|side| {
        let parts: Vec<Panel> = (0..each).map(|k| cycle.combination(|i, j| coordinates[j][side].get(i, k))).collect();
        let count = (each * slow.len()).next_multiple_of(MODES);
        let mut joined = Panel::scratch(parts[0].rows(), count, parts[0].precision());
        joined.fill_rows(|i, row| {
            let mut source = [0.0; MAX_WIDTH];
            row.fill(0.0);
            for (part, slots) in parts.iter().zip(row.chunks_mut(slow.len())) {
                part.read_row(i, &mut source);
                slots.iter_mut().zip(slow).for_each(|(slot, &j)| *slot = source[j]);
            }
        });
        joined
    });
    VectorPairs { u, c }
}
