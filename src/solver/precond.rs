//! The preconditioner handle.

use std::cell::Cell;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use super::handle::{self, Arrays, Version};
use crate::Matrix;
use crate::direct::SymbolicCache;
use crate::driver::columns::normaliser;
use crate::driver::plan;
use crate::driver::prepared::{self, Means};
use crate::driver::residual::ResidualCheck;
use crate::error::{Result, refuse};
use crate::input::{CallbackOperator, Snapshot};
use crate::kernel::{Operator, Panel, Precision, Scalars, in_precision};
use crate::options::Options;
use crate::precond::Family;
use crate::runtime::context::Context;
use crate::runtime::{Ranks, guest, memory};
use crate::system::{BlockSystem, FieldOrdering, OrderingRules};

/// A preconditioner on its own: to apply in the caller's iteration, or to share among solvers.
///
/// It is built when it is made, and again on first use after the matrix has changed, unless `refresh=never`. Clones
/// are handles to the same preconditioner.
#[derive(Clone)]
pub struct Precond {
    rows: usize,
    /// Those of its matrix. A callback has none.
    ranks: Option<Ranks>,
    state: Arc<Mutex<State>>,
    context: Arc<Mutex<Context>>,
}

struct State {
    operator: Arc<dyn Operator>,
    recipe: Option<Recipe>,
}

struct Recipe {
    matrix: Matrix,
    options: Options,
    cache: SymbolicCache,
    version: Version,
}

/// A preconditioner of the working system, in the caller's numbering.
struct Translated(BlockSystem, Arc<dyn Operator>);

impl Operator for Translated {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        in_precision(Precision::Double, r, z, |r, z| {
            let image = self.1.image(&self.0.gather(r, &Scalars::ONE, Precision::Double))?;
            z.clear();
            self.0.scatter_add(&image, &Scalars::ONE, z);
            Ok(())
        })
    }
}

fn build(input: Snapshot, options: &Options, cache: &SymbolicCache) -> Result<Arc<dyn Operator>> {
    memory::expect_rows(input.k.rows());
    let check = ResidualCheck::new(input, false)?;
    let max_bytes = options.top().bytes("max_memory").unwrap_or_else(memory::available);
    let means = Means { check: &check, cache, foreign: None, nrhs: 1, max_bytes };
    let options = options.with_choices(&plan::plans(&options.top(), means)?[0].options)?;
    let top = options.top();
    // The caller's iteration sees every row, so none can be taken out.
    let request = prepared::request(&top, Family::named(&top.word("precond"))?, false);
    let request = OrderingRules {
        drop_identities: false,
        drop_penalties: false,
        rearrange: request.rearrange && top.word("precond") != "direct",
        ..request
    };
    let ordering = Arc::new(FieldOrdering::new(&check.snapshot, &check.row_info, request));
    let system = BlockSystem::new(check.snapshot.clone(), check.row_info.clone(), ordering)?;
    let (operator, _) = prepared::build(&system, &top, means, false)?;
    Ok(Arc::new(Translated(system, operator)))
}

fn exclusive<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Ok(guard),
        Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => refuse!(Busy, "the preconditioner is busy with another call"),
    }
}

thread_local! {
    /// How many preconditioners this thread holds locked. A callback that waited for one of them would wait for ever.
    static HELD: Cell<usize> = const { Cell::new(0) };
}

struct Hold<'a>(MutexGuard<'a, State>);

impl<'a> Hold<'a> {
    /// Solvers on several threads may share a preconditioner, so they wait for a rebuild instead of being refused.
    fn new(state: &'a Mutex<State>) -> Result<Self> {
        let guard = match HELD.get() {
            0 => state.lock().unwrap_or_else(std::sync::PoisonError::into_inner),
            _ => exclusive(state)?,
        };
        HELD.set(HELD.get() + 1);
        Ok(Self(guard))
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        HELD.set(HELD.get() - 1);
    }
}

impl Precond {
    fn with(rows: usize, state: State, context: Context) -> Self {
        let ranks = state.recipe.as_ref().map(|recipe| recipe.matrix.ranks().clone());
        Self { rows, ranks, state: Arc::new(Mutex::new(state)), context: Arc::new(Mutex::new(context)) }
    }

    /// Builds the preconditioner that `precond` and the keys under it name in `options`.
    pub fn new(matrix: &Matrix, options: &str) -> Result<Self> {
        let (options, mut context) = guest::protect(|| handle::open(matrix, options))?;
        let state = context.enter(|| {
            let (input, cache) = (matrix.snapshot(), SymbolicCache::default());
            let (version, operator) = (Version::of(&input), build(input, &options, &cache)?);
            Ok(State { operator, recipe: Some(Recipe { matrix: matrix.clone(), options, cache, version }) })
        })?;
        Ok(Self::with(matrix.rows(), state, context))
    }

    /// The caller's own: `apply(count, r, z)` sets `z ≈ K⁻¹ r` for `count` columns without padding, on the thread that
    /// called the library.
    pub fn from_callback(
        rows: usize,
        apply: impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::with(
            rows,
            State { operator: Arc::new(CallbackOperator::new(Arc::new(apply))), recipe: None },
            Context::new(1, None),
        )
    }

    /// The order of the matrix.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn ranks(&self) -> Option<&Ranks> {
        self.ranks.as_ref()
    }

    /// Runs `work` on the ranks of the matrix, which fail together.
    pub(crate) fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.ranks.clone().unwrap_or_default().together(work)
    }

    /// The operator for the matrix as it is now. Call it inside a context.
    pub(super) fn current(&self) -> Result<Arc<dyn Operator>> {
        let mut hold = Hold::new(&self.state)?;
        let State { operator, recipe } = &mut *hold.0;
        if let Some(Recipe { matrix, options, cache, version }) = recipe {
            let input = matrix.snapshot();
            if crate::runtime::world::any(Version::of(&input) != *version) && options.top().word("refresh") != "never" {
                (*version, *operator) = (Version::of(&input), build(input, options, cache)?);
            }
        }
        Ok(operator.clone())
    }

    /// Sets `z = P⁻¹ r` for `nrhs` column-major columns.
    pub fn apply(&self, nrhs: usize, r: &[f64], ldr: usize, z: &mut [f64], ldz: usize) -> Result<()> {
        self.run(Arrays { input: Some((r, ldr)), output: (z, ldz), rows: self.rows, count: nrhs })
    }

    /// As [`Self::apply`], with `r` in `z`.
    pub fn apply_in_place(&self, nrhs: usize, z: &mut [f64], ldz: usize) -> Result<()> {
        self.run(Arrays { input: None, output: (z, ldz), rows: self.rows, count: nrhs })
    }

    fn run(&self, mut arrays: Arrays) -> Result<()> {
        self.together(|| exclusive(&self.context))?.enter(|| {
            arrays.check(["r", "z"])?;
            memory::expect_rows(self.rows);
            let (operator, ones, mut done) = (self.current()?, memory::filled(self.rows, 1.0), 0);
            while done < arrays.count {
                done += arrays.batch(done, 16, |r, mut z| {
                    let factors = r.largest(&ones)[0].map(normaliser);
                    z.unpack(&operator.image(&r.packed(&factors))?, &(Scalars::ONE / factors), &|_| true);
                    Ok(())
                })?;
            }
            Ok(())
        })
    }
}
