//! One front's share of a triangular solve, for all columns of a panel.

use super::columns::subtract_in_lanes;
use super::lanes::{CACHE_LINE, Row, Vector, prefetch};
use super::simd::{LaneKernel, dispatch_lanes};
use super::update::WIDEST;
use super::{Direction, Real, packed_len};

/// The first `pivots` columns of a packed unit lower triangle of this order. The diagonal's numbers are not read.
#[derive(Clone, Copy)]
pub struct Trapezoid<'a, T> {
    pub order: usize,
    pub pivots: usize,
    pub values: &'a [T],
}

/// The most bytes of a panel's row that are taken at once. Work space needs so many for each row of a front.
pub const STRIP_BYTES: usize = 64;
/// About what is worked through while memory answers.
const LEAST_BYTES_AHEAD: usize = 4096;

impl<'a, T: Real> Trapezoid<'a, T> {
    /// Column `k` from row `first` down.
    #[inline(always)]
    fn column(self, k: usize, first: usize) -> &'a [T] {
        &self.values[packed_len(self.order, k) + first - k..][..self.order - first]
    }

    /// Where the next `G` columns start after those from `k` on, to be asked for while these are worked through.
    ///
    /// The processor foresees one long run through memory, but not `G` short ones side by side.
    #[inline(always)]
    fn ahead<const G: usize>(self, direction: Direction, k: usize) -> *const T {
        let (start, len) = (self.values.as_ptr().wrapping_add(packed_len(self.order, k)), G * (self.order - k));
        let distance = len.max(LEAST_BYTES_AHEAD / size_of::<T>());
        if direction == Direction::Forward { start.wrapping_add(distance) } else { start.wrapping_sub(distance) }
    }

    /// Asks for as many numbers from `ahead` on as `G` columns have in so many rows from `first` on.
    #[inline(always)]
    fn read_ahead<const G: usize>(ahead: *const T, first: usize, rows: usize) {
        let per_line = CACHE_LINE / size_of::<T>();
        for line in 0..(G * rows).div_ceil(per_line) {
            prefetch(ahead.wrapping_add(G * first + line * per_line));
        }
    }

    /// On the listed rows of a panel of this width, `x ← L⁻¹ x` going forward and `x ← L⁻ᵀ x` going backward.
    pub fn solve(self, direction: Direction, rows: &[u32], x: &mut [T], width: usize, work: &mut [T]) {
        let mut first = 0;
        while first < width {
            let strip = Strip { factor: self, direction, rows, x: &mut x[first..], width, work };
            first += match (width - first).min(STRIP_BYTES / size_of::<T>()) {
                1 => strip.solve::<1>(),
                2..4 => strip.solve::<2>(),
                4..8 => strip.solve::<4>(),
                8..16 => strip.solve::<8>(),
                _ => strip.solve::<16>(),
            };
        }
    }

    /// Eliminates with the `G` columns from `k` on, which share one pass over the rows of `t`.
    #[inline(always)]
    fn eliminate<V: Vector<T>, const W: usize, const G: usize>(self, k: usize, t: &mut [[T; W]]) {
        let mut below: [&[T]; G] = [&[]; G];
        for c in 0..G {
            let mut sum = Row::<T, V, W>::load(&t[k + c]);
            for earlier in 0..c {
                sum.add_scaled(T::ZERO - self.column(k + earlier, k + c)[0], &t[k + earlier]);
            }
            sum.store(&mut t[k + c]);
            below[c] = self.column(k + c, k + G);
        }
        let mut negated = [Row::<T, V, W>::splat(T::ZERO); G];
        for c in 0..G {
            negated[c].add_scaled(T::from_f64(-1.0), &t[k + c]);
        }
        let rest = &mut t[k + G..][..self.order - (k + G)];
        let ahead = self.ahead::<G>(Direction::Forward, k);
        for i in 0..rest.len() {
            Self::read_ahead::<G>(ahead, i, 1);
            let mut sum = Row::load(&rest[i]);
            for c in 0..G {
                sum.add_product(&Row::splat(below[c][i]), &negated[c]);
            }
            sum.store(&mut rest[i]);
        }
    }

    /// Solves for the `G` unknowns from `k` on with the transpose, given all later ones.
    #[inline(always)]
    fn substitute<V: Vector<T>, const W: usize, const G: usize>(self, k: usize, t: &mut [[T; W]]) {
        let (mut sums, mut below): (_, [&[T]; G]) = ([Row::<T, V, W>::splat(T::ZERO); G], [&[]; G]);
        for c in 0..G {
            below[c] = self.column(k + c, k + G);
        }
        let rest = &t[k + G..][..self.order - (k + G)];
        let ahead = self.ahead::<G>(Direction::Backward, k);
        for i in 0..rest.len() {
            Self::read_ahead::<G>(ahead, i, 1);
            let row = Row::load(&rest[i]);
            for c in 0..G {
                sums[c].add_product(&Row::splat(below[c][i]), &row);
            }
        }
        let mut known = [[T::ZERO; W]; G];
        for c in 0..G {
            sums[c].store(&mut known[c]);
        }
        for c in (0..G).rev() {
            let mut sum = Row::<T, V, W>::load(&t[k + c]);
            sum.add_scaled(T::from_f64(-1.0), &known[c]);
            for later in c + 1..G {
                sum.add_scaled(T::ZERO - self.column(k + c, k + later)[0], &t[k + later]);
            }
            sum.store(&mut t[k + c]);
        }
    }

    /// [`Self::eliminate`] for a single column of the panel, with the registers along the factor's columns.
    #[inline(always)]
    fn eliminate_single<V: Vector<T>, const G: usize>(self, k: usize, t: &mut [T]) {
        let mut below: [&[T]; G] = [&[]; G];
        for c in 0..G {
            for earlier in 0..c {
                t[k + c] = t[k + c] - self.column(k + earlier, k + c)[0] * t[k + earlier];
            }
            below[c] = self.column(k + c, k + G);
        }
        let (known, rest) = t[k..self.order].split_at_mut(G);
        let ahead = self.ahead::<G>(Direction::Forward, k);
        subtract_in_lanes::<T, V>(rest, &below, known, |rows| Self::read_ahead::<G>(ahead, rows.start, rows.len()));
    }

    /// [`Self::substitute`] likewise.
    #[inline(always)]
    fn substitute_single<V: Vector<T>, const G: usize>(self, k: usize, t: &mut [T]) {
        let (mut sums, mut below): (_, [&[T]; G]) = ([V::splat(T::ZERO); G], [&[]; G]);
        let whole = (self.order - (k + G)) / V::LANES * V::LANES;
        for c in 0..G {
            below[c] = &self.column(k + c, self.order - whole)[..whole];
        }
        let rest = &t[self.order - whole..][..whole];
        let ahead = self.ahead::<G>(Direction::Backward, k);
        for i in 0..whole / V::LANES {
            Self::read_ahead::<G>(ahead, i * V::LANES, V::LANES);
            let row = V::read(&rest[i * V::LANES..]);
            for c in 0..G {
                sums[c] = row.fma(V::read(&below[c][i * V::LANES..]), sums[c]);
            }
        }
        let mut lanes = [[T::ZERO; WIDEST]; G];
        for c in 0..G {
            sums[c].write(&mut lanes[c]);
        }
        for c in (0..G).rev() {
            let mut sum = lanes[c][..V::LANES].iter().fold(T::ZERO, |sum, &lane| sum + lane);
            for (&entry, &x) in self.column(k + c, k + c + 1).iter().zip(&t[k + c + 1..self.order - whole]).rev() {
                sum = sum + entry * x;
            }
            t[k + c] = t[k + c] - sum;
        }
    }
}

/// The solve for some neighbouring columns of a panel, the first of which starts `x`.
struct Strip<'a, T> {
    factor: Trapezoid<'a, T>,
    direction: Direction,
    rows: &'a [u32],
    x: &'a mut [T],
    width: usize,
    work: &'a mut [T],
}

/// A [`Strip`] of `W` columns.
struct StripOf<'a, T, const W: usize>(Strip<'a, T>);

impl<T: Real> Strip<'_, T> {
    /// Takes `W` columns, and returns `W`.
    fn solve<const W: usize>(self) -> usize {
        if W == 1 {
            dispatch_lanes::<T, WIDEST, _>(StripOf::<T, W>(self));
        } else {
            dispatch_lanes::<T, W, _>(StripOf::<T, W>(self));
        }
        W
    }
}

impl<T: Real, const W: usize> StripOf<'_, T, W> {
    #[inline(always)]
    fn group<V: Vector<T>, const G: usize>(factor: Trapezoid<T>, direction: Direction, k: usize, t: &mut [[T; W]]) {
        match (direction, W) {
            (Direction::Forward, 1) => factor.eliminate_single::<V, G>(k, t.as_flattened_mut()),
            (Direction::Backward, 1) => factor.substitute_single::<V, G>(k, t.as_flattened_mut()),
            (Direction::Forward, _) => factor.eliminate::<V, W, G>(k, t),
            (Direction::Backward, _) => factor.substitute::<V, W, G>(k, t),
        }
    }
}

impl<T: Real, const W: usize> LaneKernel<T> for StripOf<'_, T, W> {
    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Strip { factor, direction, rows, x, width, work } = self.0;
        let (t, forward) = (&mut work.as_chunks_mut::<W>().0[..factor.order], direction == Direction::Forward);
        for (t, &row) in t.iter_mut().zip(rows) {
            t.copy_from_slice(&x[row as usize * width..][..W]);
        }
        let mut left = factor.pivots;
        while left > 0 {
            // As many columns as leave their sums in eight registers.
            let size = match left {
                8.. if const { W <= V::LANES } => 8,
                4.. => 4,
                _ => 1,
            };
            let k = if forward { factor.pivots - left } else { left - size };
            match size {
                8 if const { W <= V::LANES } => Self::group::<V, 8>(factor, direction, k, t),
                4 => Self::group::<V, 4>(factor, direction, k, t),
                _ => Self::group::<V, 1>(factor, direction, k, t),
            }
            left -= size;
        }
        let changed = if forward { factor.order } else { factor.pivots };
        for (t, &row) in t[..changed].iter().zip(rows) {
            x[row as usize * width..][..W].copy_from_slice(t);
        }
    }
}
