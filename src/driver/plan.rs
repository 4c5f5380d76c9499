//! What `auto` tries, in order. Each plan is a line of options that stands in for the defaults.

use super::prepared::Means;
use crate::detect::Role;
use crate::direct::{self, Ordering};
use crate::error::Result;
use crate::krylov::{Method, Needs, Projection};
use crate::options::Scope;
use crate::runtime::world;
use crate::sparse::Block;

#[derive(Clone)]
pub struct Plan {
    pub options: String,
    pub reason: &'static str,
    /// Skip it if a factorisation would take more operations than this.
    pub most_flops: f64,
}

/// A matrix with fewer entries is factored without further thought.
const SMALL: usize = 150_000;
/// Operations that a factorisation may take while iterative plans are left: some seconds.
const FACTOR_FLOP_LIMIT: f64 = 3e11;

/// The skew part of a row, relative to its diagonal, from which on convection is the likely trouble.
const CONVECTIVE: f64 = 0.2;
/// Without a factorisation, a full Krylov basis is the surest way up to so many rows.
const LONGEST_BASIS: usize = 1500;

pub fn factorisation_cost(means: Means) -> Result<direct::Cost> {
    cost_with(Ordering::Auto, means)
}

fn cost_with(ordering: Ordering, means: Means) -> Result<direct::Cost> {
    let settings =
        direct::Settings { ordering, max_bytes: means.max_bytes, cache: means.cache, pivoting: false, refine: false };
    direct::estimate(&means.check.snapshot.k, &settings)
}

/// Whether a factorisation beats multigrid, by a model of both in seconds on one core.
fn factorisation_is_faster(means: Means) -> Result<bool> {
    let (entries, batches) = (means.check.snapshot.k.nnz() as f64, means.nrhs as f64 / 16.0);
    let iterative = entries * (4e-8 + 3e-7 * batches.max(0.3));
    // The estimate itself costs about half a batch.
    if means.check.snapshot.k.nnz() > 4 * SMALL && batches < 4.0 {
        return Ok(false);
    }
    // Nested dissection would take several batches to find, so its gain and its price are guessed from minimum degree.
    let cost = cost_with(Ordering::Amd, means)?;
    let (gain, price) =
        if cost.flops > direct::DISSECTION_FLOPS * entries { (2.5, 1e-6 * entries) } else { (1.0, 0.0) };
    let sweeps = cost.entries / f64::sqrt(gain) * (1e-8 + 5e-9 * batches.ceil()) + entries * 2e-8 * batches;
    let direct = price + cost.flops / gain / 2.5e10 + sweeps;
    Ok(direct < iterative && cost.bytes < means.max_bytes / 2)
}

pub fn plans(top: &Scope, means: Means) -> Result<Vec<Plan>> {
    let (snapshot, row_info) = (&means.check.snapshot, &means.check.row_info);
    let (method, precond) = (top.word("method"), top.word("precond"));
    let needs = if method == "auto" { Needs::Nothing } else { Method::named(&method)?.needs };
    let mut plans = Vec::new();
    let mut add =
        |options: &str, reason, most_flops| plans.push(Plan { options: options.to_owned(), reason, most_flops });
    let always = f64::INFINITY;

    if precond != "auto" || means.foreign.is_some() {
        add("", "", always);
        add("precision=double restart=100", "double precision and a longer basis", always);
        return Ok(plans);
    }

    let constrained = row_info.count(|field, role| field > 0 && role == Role::Free) > 0;
    if method == "bicg" || method != "auto" && Method::named(&method)?.projection == Projection::Required {
        let projects = constrained || method != "bicg";
        add(if projects { "precond=constraint" } else { "precond=ilu" }, "the method asks for it", always);
        return Ok(plans);
    }
    let stored = snapshot.implicit.is_none();
    let factorable = stored && !world::is_distributed() && needs == Needs::Nothing;
    // Options for the blocks show that the caller wants a block preconditioner.
    let steered = ["precond.a", "precond.s", "precond.schur", "precond.shape"].iter().any(|key| top.is_given(key));
    if factorable && !steered {
        if snapshot.k.nnz() < SMALL {
            add("precond=direct", "the system is small", always);
        } else if !row_info.definite {
            add("precond=direct", "the (1,1) block is not definite", always);
        } else if row_info.count(|field, _| field == 2) > 0 {
            add("precond=direct", "there are three fields", FACTOR_FLOP_LIMIT);
        } else if factorisation_is_faster(means)? {
            add("precond=direct", "a factorisation is estimated to be faster", always);
        }
    }

    let fields = snapshot.k.with_ghosts(&row_info.fields);
    let chained = |i: usize| fields[i] < 2 || snapshot.k.row(i).all(|(j, value)| fields[j] > 0 || value == 0.0);
    if row_info.count(|field, _| field == 2) > 0 && world::all((0..snapshot.k.rows()).all(chained)) {
        let precond = if needs == Needs::Nothing { "precond=double_triangular" } else { "precond=double_diagonal" };
        add(precond, "the matrix is a double saddle point", always);
    }
    let blocks =
        if needs == Needs::Nothing { "precond=block_triangular precond.shape=upper" } else { "precond=block_diagonal" };
    let hidden = snapshot.implicit.as_ref().is_some_and(|implicit| implicit.order == snapshot.k.rows());
    if hidden {
        add("precond=none restart=200", "only the action of the matrix is known", always);
    } else if constrained {
        add(blocks, "the matrix has constraints", always);
    } else if method == "auto"
        && row_info.definite
        && stored
        && top.word("side") == "right"
        && Block::new(snapshot.k.clone()).is_symmetric()
    {
        add(
            &format!("{blocks} method=cg precond=block_diagonal"),
            "the matrix is symmetric and has no constraints",
            always,
        );
    } else {
        add(blocks, "the matrix has no constraints", always);
    }
    if !stored {
        return Ok(plans);
    }

    // The sturdier plans, by cost. A factorisation is tried as soon as it is no dearer than they are likely to be.
    let (general, sturdy) = (needs == Needs::Nothing, format!("{blocks} precision=double restart=200"));
    if general && world::is_distributed() && world::count(snapshot.k.rows()) <= LONGEST_BASIS {
        let options = format!("precond=none precision=double restart={LONGEST_BASIS}");
        add(&options, "the system is small enough for GMRES without restarts", always);
        return Ok(plans);
    }
    let convective = general && Block::new(snapshot.k.clone()).skewness() > CONVECTIVE;
    let smoother = if convective { "" } else { " precond.a.smoother=ilu" };
    let inner = "precond.a=gmres precond.a.rtol=1e-3 precond.a.max_iter=100 precond.a.restart=100 precond.a.precond.smoother=ilu";
    let direct = |most_flops| (factorable, "precond=direct".to_owned(), "a factorisation is affordable", most_flops);
    let incomplete =
        |drop| (general, format!("precond=ilu precond.drop={drop} restart=200"), "an incomplete factorisation", always);
    let ladder = [
        direct(FACTOR_FLOP_LIMIT / 10.0),
        (true, format!("{sturdy}{smoother}"), "a longer basis and a sturdier cycle", always),
        direct(FACTOR_FLOP_LIMIT),
        if convective {
            incomplete("1e-2")
        } else {
            (general, format!("{sturdy} {inner}"), "inner iterations", always)
        },
        (constrained, format!("{sturdy}{smoother} precond.schur=lsc"), "the least-squares commutator", always),
        direct(100.0 * FACTOR_FLOP_LIMIT),
        incomplete(if convective { "2e-3" } else { "1e-3" }),
        direct(always),
        (factorable, "precond=direct precond.pivoting=always".to_owned(), "strict pivoting", FACTOR_FLOP_LIMIT),
        // The last plan is never given up, so it is the one most likely to get there in the end.
        (true, format!("{blocks} precision=double restart=500{smoother}"), "nothing else worked", always),
    ];
    for (_, options, reason, most_flops) in ladder.into_iter().filter(|rung| rung.0) {
        add(&options, reason, most_flops);
    }
    Ok(plans)
}
