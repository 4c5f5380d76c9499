//! One choice of method and preconditioner, built and ready to run.

use std::sync::Arc;

use super::budget::Budget;
use super::residual::ResidualCheck;
use crate::detect::Role;
use crate::direct::SymbolicCache;
use crate::error::{Result, refuse};
use crate::kernel::{MAX_WIDTH, Operator, Panel, Precision, Space};
use crate::krylov::{Method, Monitor, Needs, Problem, Projection};
use crate::options::{Options, Scope};
use crate::precond::Family;
use crate::precond::block_solver::{BuildContext, BuildCost};
use crate::runtime::{parallel, world};
use crate::system::{BlockSystem, FieldOrdering, NullSpace, OrderingRules};

/// What a session is built with, besides its options.
#[derive(Clone, Copy)]
pub struct Means<'a> {
    pub check: &'a ResidualCheck,
    pub cache: &'a SymbolicCache,
    /// The caller's own preconditioner, in the caller's numbering.
    pub foreign: Option<&'a Arc<dyn Operator>>,
    pub nrhs: usize,
    pub max_bytes: usize,
}

pub struct PreparedSolver {
    /// With a record of what was chosen.
    pub options: Options,
    pub system: BlockSystem,
    pub null: NullSpace,
    pub precond: Arc<dyn Operator>,
    pub tally: BuildCost,
    method: &'static Method,
    /// Of the Krylov vectors.
    pub precision: Precision,
    pub global: bool,
    left: bool,
    preconditioned_norm: bool,
    restart: usize,
    /// The most columns in a batch.
    pub batch: usize,
}

/// Column-wise scalars gain nothing from more columns than fill a cache line in single precision.
const BATCH: usize = 16;
const ROOMY_RESTART: usize = 30;

/// Refuses the combinations that no matrix could make work.
pub fn check(top: &Scope) -> Result<()> {
    let (method, precond) = (top.word("method"), top.word("precond"));
    if method == "fgmres" && top.word("side") == "left" {
        refuse!(Unsupported, "method=fgmres preconditions from the right only; use method=gmres with side=left");
    }
    let projected = method != "auto" && Method::named(&method)?.projection == Projection::Required;
    if projected && !["auto", "constraint"].contains(&precond.as_str()) {
        refuse!(
            Unsupported,
            "method={method} projects with its preconditioner, and precond={precond} cannot; use precond=constraint"
        );
    }
    if method != "auto"
        && precond != "auto"
        && Method::named(&method)?.needs != Needs::Nothing
        && !Family::named(&precond)?.symmetric
    {
        refuse!(
            Unsupported,
            "method={method} needs a symmetric positive definite preconditioner, and precond={precond} is none; use method=gmres, or precond=block_diagonal"
        );
    }
    Ok(())
}

/// What `family` may ask of the system under these options.
pub fn request(top: &Scope, family: &Family, symmetric: bool) -> OrderingRules {
    let tuned = top.word("scale") == "auto";
    let rearrange = tuned && family.rearrange;
    OrderingRules {
        fields: family.fields,
        drop_identities: tuned,
        // A factorisation takes penalties in its stride.
        drop_penalties: tuned && top.word("precond") != "direct",
        rearrange,
        negate: family.fields > 1 || tuned && top.word("precond") != "none",
        symmetrise: symmetric && family.ignores_sign,
        components: if rearrange { top.count("components") } else { None },
    }
}

/// Builds the preconditioner that the options name.
pub fn build(
    system: &BlockSystem,
    top: &Scope,
    means: Means,
    symmetric: bool,
) -> Result<(Arc<dyn Operator>, BuildCost)> {
    let in_range = world::all(parallel::all(system.rows(), |i| (1e-8..1e8).contains(&system.weight(i))));
    let precision = match top.word("precision").as_str() {
        "single" if in_range => Some(Precision::Single),
        "auto" if in_range => None,
        _ => Some(Precision::Double),
    };
    let setup = BuildContext {
        cache: means.cache,
        max_bytes: means.max_bytes.saturating_sub(system.bytes()),
        precision,
        rearrange: system.ordering.request.rearrange,
        global: top.word("scalars") == "global",
        symmetric,
        tally: Default::default(),
    };
    let precond = Family::named(&top.word("precond"))?.build(system, &top.child("precond"), &setup)?;
    Ok((precond, setup.tally.get()))
}

impl PreparedSolver {
    /// `options` must name a preconditioner, unless the caller brings one.
    pub fn new(options: Options, means: Means) -> Result<Self> {
        let top = options.top();
        // Until the preconditioner is known, `auto` is the method that suits any.
        let general = if top.word("side") == "left" { "gmres" } else { "fgmres" };
        let method = Method::named(&top.word("method").replace("auto", general))?;
        let symmetric = method.needs != Needs::Nothing;
        let global = top.word_or("scalars", || "column") == "global";
        let request = match means.foreign {
            Some(_) => OrderingRules { fields: 1, ..OrderingRules::default() },
            None => {
                check(&top).and(Family::named(&top.word("precond"))).map(|family| request(&top, family, symmetric))?
            }
        };
        let (snapshot, row_info) = (&means.check.snapshot, &means.check.row_info);
        let system = BlockSystem::new(
            snapshot.clone(),
            row_info.clone(),
            Arc::new(FieldOrdering::new(snapshot, row_info, request)),
        )?;
        check_symmetry(method, &system, &top)?;
        let (precond, tally) = match means.foreign {
            Some(precond) => (precond.clone(), BuildCost::default()),
            None => build(&system, &top, means, symmetric)?,
        };
        if symmetric && tally.unsymmetric {
            refuse!(
                Unsupported,
                "method={} needs a symmetric preconditioner, and ilu with a drop tolerance is none; use ic, or method=gmres",
                method.name
            );
        }
        let (tuned, stop) = (top.word("scale") == "auto", top.word("stop"));
        let left = method.has_sides() && top.word("side") == "left";
        let rough = tally.single && !tally.double && tuned && stop == "column" && !left;
        let precision =
            if rough && ["gmres", "fgmres"].contains(&method.name) { Precision::Single } else { Precision::Double };
        let batch = if global { MAX_WIDTH } else { BATCH };
        // Plain GMRES keeps one panel for each step where the flexible method keeps two.
        let budget = Budget::new(means, system.bytes() + tally.bytes, precision);
        let cramped = budget.restart(method, batch) < ROOMY_RESTART;
        let method = Method::named(&top.word_or("method", || if cramped { "gmres" } else { general }))?;
        let mut prepared = Self {
            null: NullSpace::default(),
            options: Options::default(),
            system,
            precond,
            tally,
            method,
            precision,
            global,
            left,
            preconditioned_norm: stop == "preconditioned",
            restart: 1,
            batch,
        };
        prepared.measure(&top)?;
        prepared.fit_memory(&top, means)?;
        Ok(Self { options, ..prepared })
    }

    /// Finds the null vectors of the present values.
    fn measure(&mut self, top: &Scope) -> Result<()> {
        if top.word("scale") == "auto" {
            self.null = NullSpace::new(&self.system)?;
        }
        Ok(())
    }

    /// Takes new values and keeps the preconditioner. Returns false if that cannot serve them.
    pub fn update(&mut self, check: &ResidualCheck) -> Result<bool> {
        if !check.row_info.has_structure_of(&self.system.row_info) {
            return Ok(false);
        }
        let system = BlockSystem::new(check.snapshot.clone(), check.row_info.clone(), self.system.ordering.clone())?;
        if !world::all(system.row_factors == self.system.row_factors && system.signs == self.system.signs) {
            return Ok(false);
        }
        let options = self.options.clone();
        check_symmetry(self.method, &system, &options.top())?;
        self.system = system;
        self.measure(&options.top()).map(|()| true)
    }

    /// The same session for more columns.
    pub fn refitted(mut self, means: Means) -> Result<Self> {
        let options = self.options.clone();
        self.fit_memory(&options.top(), means).map(|()| self)
    }

    /// Chooses the restart length, and narrows the batch if the work space would not fit otherwise.
    fn fit_memory(&mut self, top: &Scope, means: Means) -> Result<()> {
        let budget = Budget::new(means, self.system.bytes() + self.tally.bytes, self.precision);
        let given =
            (self.method.panels_per_step > 0 && top.is_given("restart")).then(|| top.count("restart")).flatten();
        let room;
        (self.batch, room) = budget.fit(self.method, self.batch, given, !self.global || means.nrhs > MAX_WIDTH)?;
        if self.method.panels_per_step > 0 {
            self.restart = top.count_or("restart", || budget.restart(self.method, self.batch).min(room)).min(room);
        }
        Ok(())
    }

    /// Plain GMRES ends with the preconditioner, so its result is no more accurate than that.
    pub fn correction_precision(&self) -> Precision {
        if self.method.name == "gmres" { self.precision } else { Precision::Double }
    }

    /// One run of the method; see [`Method::run`].
    pub fn run(&self, weights: Option<&[f64]>, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
        let Self { restart, left, preconditioned_norm, .. } = *self;
        let problem = Problem {
            k: &self.system,
            m: &*self.precond,
            space: Space { global: self.global, weights },
            restart,
            left,
            preconditioned_norm,
        };
        self.method.run(&problem, r, x, monitor)?;
        self.null.right.project_out(x);
        Ok(())
    }
}

fn check_symmetry(method: &Method, system: &BlockSystem, top: &Scope) -> Result<()> {
    let name = method.name;
    if method.needs != Needs::Nothing && !system.is_symmetric() {
        refuse!(
            Unsupported,
            "method={name} needs a symmetric matrix, and this one is not; use method=gmres or bicgstab"
        );
    }
    if name == "projected_cg" && !system.has_symmetric_form() {
        refuse!(
            Unsupported,
            "method={name} needs a symmetric matrix, and this one is not; use method=projected_bicgstab"
        );
    }
    let constrained = || system.row_info.count(|field, role| field > 0 && role == Role::Free) > 0;
    if method.needs == Needs::Definite
        && constrained()
        && !["direct", "constraint"].contains(&top.word("precond").as_str())
    {
        refuse!(
            Unsupported,
            "method={name} needs a definite matrix, and this one has constraints; use method=minres or projected_cg"
        );
    }
    Ok(())
}
