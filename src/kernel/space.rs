//! The inner product that a Krylov method works in. Every reduction of an iteration passes through here.

use super::vector::{self, Terms};
use super::{MAX_WIDTH, Panel, Scalars};
use crate::runtime::world::{self, Reduction};

/// An inner product. Its functions are collective.
#[derive(Clone, Copy, Default)]
pub struct Space<'a> {
    /// Sums over the columns too, which turns a method into its global form: ⟨X, Y⟩ = trace(XᵀY).
    pub global: bool,
    /// ⟨x, y⟩ = Σ wᵢ xᵢ yᵢ. This equilibrates the rows without a scaled copy of the matrix.
    pub weights: Option<&'a [f64]>,
}

impl Space<'_> {
    /// The same scalars without weights, for pairing a residual with a correction.
    pub fn unweighted(self) -> Self {
        Self { weights: None, ..self }
    }

    /// Sums rows of `width` local products over the ranks and, if global, over the columns.
    fn reduce(self, sums: &mut [f64], width: usize) {
        world::reduce(sums, Reduction::Sum);
        if self.global {
            sums.chunks_exact_mut(width).for_each(|row| row.fill(row.iter().sum()));
        }
    }

    /// ⟨x, yₖ⟩ for up to four panels, in one pass and one reduction.
    pub fn dots<const N: usize>(self, x: &Panel, y: [&Panel; N]) -> [Scalars; N] {
        let width = x.width();
        let sums = &mut [0.0; 4 * MAX_WIDTH][..N * width];
        vector::dots([x], &|k| y[k], self.weights, sums);
        self.reduce(sums, width);
        std::array::from_fn(|k| Scalars::from_fn(|j| if j < width { sums[k * width + j] } else { 0.0 }))
    }

    pub fn dot(self, x: &Panel, y: &Panel) -> Scalars {
        self.dots(x, [y])[0]
    }

    pub fn norm(self, x: &Panel) -> Scalars {
        self.dot(x, x).sqrt()
    }

    /// ⟨xₗ, Vₖ⟩ for a whole basis in one pass and one reduction; column `j` goes to `out[(k * L + l) * width + j]`.
    pub fn project<const L: usize>(self, x: [&Panel; L], basis: &[Panel], out: &mut [f64]) {
        let out = &mut out[..basis.len() * L * x[0].width()];
        vector::dots(x, &|k| &basis[k], self.weights, out);
        self.reduce(out, x[0].width());
    }

    /// `y = keep · y + Σ cₖ Xₖ`, and the new ‖y‖ from the same pass.
    pub fn update_norm(self, y: &mut Panel, keep: impl Into<Scalars>, terms: &[(Scalars, &Panel)]) -> Scalars {
        self.combine_norm(y, keep.into(), Terms::Listed(terms))
    }

    /// [`Self::update_norm`] over as much of a basis as there are coefficients.
    pub fn update_norm_by_basis(self, y: &mut Panel, keep: Scalars, c: &[Scalars], basis: &[Panel]) -> Scalars {
        self.combine_norm(y, keep, Terms::Basis(c, basis))
    }

    fn combine_norm(self, y: &mut Panel, keep: Scalars, terms: Terms) -> Scalars {
        let mut squares = vector::combine(y, Some(&keep), terms, Some(self.weights));
        self.reduce(&mut squares.0[..y.width()], y.width());
        squares.sqrt()
    }
}
