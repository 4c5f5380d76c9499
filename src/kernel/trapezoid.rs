//! Dense kernels of a multifrontal factor: one front's share of a triangular solve, for all columns of a panel.

use super::Direction;
use super::simd::{Kernel, dispatch};

/// The first `pivots` columns of a unit lower triangular matrix of order `order`, packed from the diagonal down.
///
/// The place of each diagonal one holds the inverse of that column's pivot.
#[derive(Clone, Copy)]
pub struct Trapezoid<'a> {
    pub order: usize,
    pub pivots: usize,
    pub values: &'a [f64],
}

/// Columns of the factor that share one pass over the rows of the panel.
const GROUP: usize = 4;
/// The most columns of a panel that are taken at once. Work space needs so many numbers for each row of a front.
pub const STRIP: usize = 16;

impl<'a> Trapezoid<'a> {
    /// The numbers that a trapezoid of this shape holds.
    #[inline(always)]
    pub fn len(order: usize, pivots: usize) -> usize {
        pivots * (2 * order + 1 - pivots) / 2
    }

    /// Column `k` from row `first` down.
    #[inline(always)]
    fn column(self, k: usize, first: usize) -> &'a [f64] {
        &self.values[Self::len(self.order, k) + first - k..][..self.order - first]
    }

    /// Eliminates with the `G` columns from `k` on, and divides their rows by the pivots.
    #[inline(always)]
    fn eliminate<const W: usize, const G: usize, const FMA: bool>(self, k: usize, t: &mut [[f64; W]]) {
        let (mut x, mut below) = ([[0.0; W]; G], [&[][..]; G]);
        for c in 0..G {
            x[c] = t[k + c];
            for earlier in 0..c {
                x[c] = less::<W, FMA>(x[c], self.column(k + earlier, k + c)[0], x[earlier]);
            }
            let inverse = self.column(k + c, k + c)[0];
            for lane in 0..W {
                t[k + c][lane] = inverse * x[c][lane];
            }
            below[c] = self.column(k + c, k + G);
        }
        let rest = &mut t[k + G..][..self.order - (k + G)];
        for i in 0..rest.len() {
            let mut row = rest[i];
            for c in 0..G {
                row = less::<W, FMA>(row, below[c][i], x[c]);
            }
            rest[i] = row;
        }
    }

    /// Solves for the `G` unknowns from `k` on with the transpose, given all later ones.
    #[inline(always)]
    fn substitute<const W: usize, const G: usize, const FMA: bool>(self, k: usize, t: &mut [[f64; W]]) {
        let (mut x, mut below) = ([[0.0; W]; G], [&[][..]; G]);
        for c in 0..G {
            (x[c], below[c]) = (t[k + c], self.column(k + c, k + G));
        }
        let rest = &t[k + G..][..self.order - (k + G)];
        for i in 0..rest.len() {
            for c in 0..G {
                x[c] = less::<W, FMA>(x[c], below[c][i], rest[i]);
            }
        }
        t[k..k + G].copy_from_slice(&x);
        for c in (0..G).rev() {
            for later in c + 1..G {
                t[k + c] = less::<W, FMA>(t[k + c], self.column(k + c, k + later)[0], t[k + later]);
            }
        }
    }

    /// On the listed rows of a panel of this width, `x ← D⁻¹ L⁻¹ x` going forward and `x ← L⁻ᵀ x` going backward.
    pub fn solve(self, direction: Direction, rows: &[u32], x: &mut [f64], width: usize, work: &mut [f64]) {
        dispatch(Solve { factor: self, forward: direction == Direction::Forward, rows, x, width, work });
    }
}

/// `sum − entry · x`.
#[inline(always)]
fn less<const W: usize, const FMA: bool>(mut sum: [f64; W], entry: f64, x: [f64; W]) -> [f64; W] {
    for lane in 0..W {
        sum[lane] = super::Number::fma::<FMA>(-entry, x[lane], sum[lane]);
    }
    sum
}

struct Solve<'a> {
    factor: Trapezoid<'a>,
    forward: bool,
    rows: &'a [u32],
    x: &'a mut [f64],
    width: usize,
    work: &'a mut [f64],
}

impl Solve<'_> {
    /// Takes `W` columns from `first` on, and returns `W`.
    #[inline(always)]
    fn strip<const W: usize, const FMA: bool>(&mut self, first: usize) -> usize {
        let Self { factor, forward, rows, width, .. } = *self;
        let (pivots, grouped) = (factor.pivots, factor.pivots / GROUP * GROUP);
        let t = &mut self.work.as_chunks_mut::<W>().0[..factor.order];
        let at = |row: u32| row as usize * width + first;
        for (t, &row) in t.iter_mut().zip(rows) {
            t.copy_from_slice(&self.x[at(row)..][..W]);
        }
        if forward {
            for group in 0..grouped / GROUP {
                factor.eliminate::<W, GROUP, FMA>(group * GROUP, t);
            }
            for k in grouped..pivots {
                factor.eliminate::<W, 1, FMA>(k, t);
            }
        } else {
            for k in (grouped..pivots).rev() {
                factor.substitute::<W, 1, FMA>(k, t);
            }
            for group in (0..grouped / GROUP).rev() {
                factor.substitute::<W, GROUP, FMA>(group * GROUP, t);
            }
        }
        let changed = if forward { factor.order } else { pivots };
        for (t, &row) in t[..changed].iter().zip(rows) {
            self.x[at(row)..][..W].copy_from_slice(t);
        }
        W
    }
}

impl Kernel for Solve<'_> {
    #[inline(always)]
    fn run<const FMA: bool>(mut self) {
        let mut done = 0;
        while done < self.width {
            done += match self.width - done {
                1 => self.strip::<1, FMA>(done),
                2..4 => self.strip::<2, FMA>(done),
                4..8 => self.strip::<4, FMA>(done),
                8..STRIP => self.strip::<8, FMA>(done),
                _ => self.strip::<STRIP, FMA>(done),
            };
        }
    }
}

/// `y −= Σₖ weights[k · stride] · columns[k · stride..]` over `count` columns: a dense matrix times a strided vector.
pub fn subtract_columns(y: &mut [f64], columns: &[f64], weights: &[f64], stride: usize, count: usize) {
    struct Subtract<'a>(&'a mut [f64], &'a [f64], &'a [f64], usize, usize);

    impl Kernel for Subtract<'_> {
        #[inline(always)]
        fn run<const FMA: bool>(self) {
            let Self(y, columns, weights, stride, count) = self;
            for k in 0..count {
                let weight = -weights[k * stride];
                for (y, &x) in y.iter_mut().zip(&columns[k * stride..]) {
                    *y = super::Number::fma::<FMA>(weight, x, *y);
                }
            }
        }
    }
    dispatch(Subtract(y, columns, weights, stride, count));
}
