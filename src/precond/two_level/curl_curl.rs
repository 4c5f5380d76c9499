//! Edge elements with a gauge: A is a curl-curl matrix, and the constraints fix the gradients G that it cannot see.
//!
//! As A G = 0, the system falls apart (Greif and Schötzau 2007). A Laplacian gives the multipliers, a cycle for A gives the
//! curl of the field, and the Laplacian again its gradient part. Collective.

use std::sync::Arc;

use super::coarse::CoarseSolver;
use super::coarse_edges;
use super::cycle::{CoarseLevel, Cycle};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel};
use crate::precond::parts::Parts;
use crate::runtime::{parallel, world};
use crate::sparse::gradient::gradient;
use crate::sparse::token::is_faint;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

/// Applies the inverse of the preconditioner.
struct CurlCurl {
    n: usize,
    epsilon: f64,
    gradient: SparseOperator,
    divergence: SparseOperator,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    /// Solve with Gᵀ Bᵀ and with B G.
    laplacians: [Arc<CoarseSolver>; 2],
    cycle: Cycle,
}

/// Whether the (2,2) block holds more than tokens on its diagonal.
fn is_stabilised(system: &BlockSystem) -> bool {
    let (b, c) = (system.block(1, 0), system.block(1, 1));
    let counts = |i: usize| c.row(i).any(|(j, value)| value != 0.0 && (j != i || !is_faint(&b, i, value)));
    world::any((0..c.rows()).any(counts))
}

pub fn curl_curl(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    parts.require_entries()?;
    let (system, asked) = (parts.system, parts.asked.whole);
    let whole = |f: usize, g: usize| match world::is_distributed() {
        true => Arc::new(Csr::clone(&system.block(f, g)).gathered()),
        false => system.block(f, g),
    };
    let (a, b) = (whole(0, 0), whole(1, 0));
    let suits = system.a.copies == 1 && !is_stabilised(system);
    let Some(divergence) = gradients(&a, &b).filter(|_| suits) else {
        refuse!(
            SetupFailed,
            "precond=curl_curl needs edge elements of lowest order, with a constraint for each vertex"
        );
    };
    let gradient = divergence.transpose();
    let laplacian = b.times(&gradient);
    let prolong = coarse_edges::prolongation(&gradient, &laplacian);
    let restrict = prolong.transpose();

    let [edges, vertices, none] = [system.size(0), system.size(1), 0].map(world::offsets);
    let coarse: Vec<u64> = (0..=world::size()).map(|rank| (prolong.cols * rank / world::size()) as u64).collect();
    let mut factor = |matrix: Csr| -> Result<Arc<CoarseSolver>> {
        let solver = CoarseSolver::new(matrix, [vertices.clone(), none.clone()], &asked, &parts.context())?;
        parts.cost.bytes += solver.bytes();
        Ok(Arc::new(solver))
    };
    let second = factor(laplacian)?;
    let first = if system.has_symmetric_form() { second.clone() } else { factor(divergence.times(&whole(0, 1)))? };
    let level = CoarseLevel {
        solver: CoarseSolver::new(restrict.times_both(&a, &prolong), [coarse.clone(), none], &asked, &parts.context())?,
        prolong: prolong.scattered(&edges, &coarse),
        restrict: restrict.scattered(&coarse, &edges),
        has_multipliers: false,
    };
    Ok(Arc::new(CurlCurl {
        n: system.size(0),
        epsilon: system.signs[1],
        gradient: SparseOperator::new(gradient.scattered(&edges, &vertices)),
        divergence: SparseOperator::new(divergence.scattered(&vertices, &edges)),
        b: system.product(1, 0),
        bt: system.product(0, 1),
        laplacians: [first, second],
        cycle: Cycle::new(parts, level)?,
    }))
}

/// Gᵀ, if every constraint has a gradient.
fn gradients(a: &Csr, b: &Csr) -> Option<Csr> {
    let rows = Csr::from_runs(b.rows(), b.cols, |vertices, sink| {
        for vertex in vertices {
            let edges = gradient(a, |_| true, b.columns(vertex), b.values(vertex));
            edges.into_iter().flatten().for_each(|(edge, sign)| sink.push(edge, sign));
            sink.end_row();
        }
    });
    parallel::all(rows.rows(), |vertex| !rows.columns(vertex).is_empty()).then_some(rows)
}

impl Operator for CurlCurl {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let ((f, g), (mut u, mut p)) = (r.split(self.n), z.split_mut(self.n));
        self.laplacians[0].apply(&self.divergence.times(&f), &mut p)?;
        self.cycle.apply(&self.bt.added_to(&f, -1.0, &p), &mut u)?;
        let potential = self.laplacians[1].image(&self.b.added_to(&g, -self.epsilon, &u))?;
        self.gradient.add(self.epsilon, &potential, &mut u);
        Ok(())
    }
}
