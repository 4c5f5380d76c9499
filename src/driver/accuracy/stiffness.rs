//! Looks for rows in which a few huge terms cancel, and leave the answer to the many small ones.
//!
//! Such rows come from ties, from contact springs and from the surface of a stiff inclusion. The motion that they allow
//! has next to no residual, and a smoother does not move it. The terms `|kᵢⱼ xⱼ|` show them in any units.

use super::groups::{Groups, PerGroup};
use crate::driver::task::Detected;
use crate::kernel::Panel;
use crate::runtime::{parallel, world};

/// A term is small if it lies in this range, beside the second largest of its row. Less is the rounding of a zero.
const SMALL: std::ops::Range<f64> = 1e-15..1e-4;

/// Whether any row has more small terms than others. `sizes` are the groups' norms of `x`. Collective.
pub fn has_stiff_rows(matrix: &Detected, groups: &Groups, x: &Panel, sizes: &PerGroup) -> bool {
    let (k, roles, mean_size) = (&matrix.snapshot.k, &matrix.row_info.roles, groups.mean_sizes(sizes));
    let (values, width) = (x.values::<f64>(), x.width());
    // An unknown that happens to be near zero counts at the mean size of its group.
    let unknowns = parallel::tabulate(k.rows(), |i| {
        values[i * width..][..width].iter().fold(mean_size(i), |most, x| x.abs().max(most))
    });
    let unknowns = k.with_ghosts(&unknowns);
    let is_stiff = |i: usize| {
        let terms = k.row(i).map(|(j, value)| value.abs() * unknowns[j]);
        let (mut largest, mut second) = (0.0, 0.0);
        for term in terms.clone() {
            let lesser = if term < largest { term } else { largest };
            second = if lesser > second { lesser } else { second };
            largest = if term > largest { term } else { largest };
        }
        let (mut counted, mut large) = (0, 0);
        for term in terms {
            counted += usize::from(term > SMALL.start * second);
            large += usize::from(term >= SMALL.end * second);
        }
        counted > 2 * large
    };
    !world::all(parallel::all(k.rows(), |i| roles[i].is_prescribed() || !is_stiff(i)))
}
