//! The papers state most preconditioners for the signed forms `[A Bᵀ; −B C]` and `[A Bᵀ 0; −B 0 −Cᵀ; 0 C 0]`.

use std::sync::Arc;

use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::system::BlockSystem;

/// Multiplies each field of its input by a factor, and then applies `inverse`.
struct Signed {
    inverse: Arc<dyn Operator>,
    sizes: [usize; 2],
    factors: [f64; 3],
}

/// Fits the inverse of such a preconditioner to the system's own signs, and multiplies each field's input by a factor.
pub fn signed(system: &BlockSystem, factors: [f64; 3], inverse: Arc<dyn Operator>) -> Arc<dyn Operator> {
    let factors = [factors[0], -system.signs[1] * factors[1], system.signs[2] * factors[2]];
    if factors == [1.0; 3] {
        return inverse;
    }
    Arc::new(Signed { inverse, sizes: [system.size(0), system.size(1)], factors })
}

/// The rows of three fields, given the sizes of the first two.
pub fn fields<'a>(panel: &'a Panel, [n, m]: [usize; 2]) -> [Panel<'a>; 3] {
    [0..n, n..n + m, n + m..panel.rows()].map(|rows| panel.view(rows))
}

impl Operator for Signed {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let mut scaled = r.like();
        let (first, mut rest) = scaled.split_mut(self.sizes[0]);
        let (second, third) = rest.split_mut(self.sizes[1]);
        for ((mut part, r), factor) in [first, second, third].into_iter().zip(fields(r, self.sizes)).zip(self.factors) {
            part.assign(&[(factor.into(), &r)]);
        }
        drop(rest);
        self.inverse.apply(&scaled, z)
    }
}
