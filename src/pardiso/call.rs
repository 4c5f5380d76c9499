//! The arguments of one call of PARDISO.

use std::borrow::Cow;
use std::ops::{Index, IndexMut, Range};

use crate::error::{Result, refuse};
use crate::sparse::import;

/// The length of `iparm`.
pub const PARAMETERS: usize = 64;

/// The places in `iparm`, counted from 1 as in Intel's Fortran reference.
#[derive(Clone, Copy)]
pub enum Parameter {
    IsSet = 1,
    Ordering = 2,
    OldFactors = 4,
    Permutation = 5,
    InPlace = 6,
    RefinementsDone = 7,
    MostRefinements = 8,
    Perturbation = 10,
    Scaling = 11,
    Transposed = 12,
    Matching = 13,
    PerturbedPivots = 14,
    AnalysisPeak = 15,
    AnalysisMemory = 16,
    FactorMemory = 17,
    FactorEntries = 18,
    FactorMegaflops = 19,
    Iterations = 20,
    Pivoting = 21,
    Positive = 22,
    Negative = 23,
    ChecksMatrix = 27,
    Single = 28,
    FailedPivot = 30,
    Partial = 31,
    ZeroBased = 35,
    Schur = 36,
    BlockSize = 37,
    LowRankUpdate = 39,
    KeepsDiagonal = 56,
}

/// The array `iparm`.
pub struct Parameters(pub [i64; PARAMETERS]);

impl Index<Parameter> for Parameters {
    type Output = i64;

    fn index(&self, place: Parameter) -> &i64 {
        &self.0[place as usize - 1]
    }
}

impl IndexMut<Parameter> for Parameters {
    fn index_mut(&mut self, place: Parameter) -> &mut i64 {
        &mut self.0[place as usize - 1]
    }
}

impl Parameters {
    /// What `pardisoinit` sets.
    pub fn defaults(mtype: i64) -> Self {
        use Parameter::*;
        let (mut iparm, is_indefinite) = (Self([0; PARAMETERS]), matches!(mtype, -2 | -4 | 6));
        for (place, value) in
            [(IsSet, 1), (Ordering, 3), (MostRefinements, 2), (FactorEntries, -1), (FactorMegaflops, -1)]
        {
            iparm[place] = value;
        }
        iparm[Perturbation] = match mtype {
            2 | 4 => 0,
            _ if is_indefinite => 8,
            _ => 13,
        };
        iparm[Scaling] = matches!(mtype, 11 | 13).into();
        iparm[Matching] = iparm[Scaling];
        iparm[Pivoting] = is_indefinite.into();
        iparm
    }
}

/// The argument `mtype`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MatrixType(i64);

impl MatrixType {
    pub fn new(mtype: i64) -> Result<Self> {
        if ![1, 2, -2, 11, 3, 4, -4, 6, 13].contains(&mtype) {
            refuse!(BadArgument, "mtype = {mtype}, expected 1, 2, -2, 11, 3, 4, -4, 6 or 13");
        }
        Ok(Self(mtype))
    }

    /// The real numbers in one entry.
    pub fn parts(self) -> usize {
        if matches!(self.0, 3 | 4 | -4 | 6 | 13) { 2 } else { 1 }
    }

    /// Real symmetric, or Hermitian.
    pub fn is_self_adjoint(self) -> bool {
        matches!(self.0.abs(), 2 | 4)
    }

    pub fn is_definite(self) -> bool {
        matches!(self.0, 2 | 4)
    }

    pub fn has_one_triangle(self) -> bool {
        self.is_self_adjoint() || self.0 == 6
    }

    pub fn default_perturbation(self) -> i64 {
        Parameters::defaults(self.0)[Parameter::Perturbation]
    }
}

/// The scalars of a call that computes something.
pub struct Call<'a> {
    pub kind: MatrixType,
    pub phase: i64,
    /// The rows of `ia`, which are those of blocks if the matrix is in blocks.
    pub n: usize,
    pub nrhs: usize,
    pub prints: bool,
    /// What the program has told MKL's thread calls.
    pub threads: Option<usize>,
    pub iparm: &'a mut Parameters,
}

impl Call<'_> {
    pub fn block_size(&self) -> usize {
        self.iparm[Parameter::BlockSize].max(1) as usize
    }

    /// The caller's equations.
    pub fn equations(&self) -> usize {
        self.n.saturating_mul(self.block_size())
    }

    /// The order of the real system.
    pub fn order(&self) -> usize {
        self.equations().saturating_mul(self.kind.parts())
    }

    /// The number of the first row.
    pub fn base(&self) -> i64 {
        i64::from(self.iparm[Parameter::ZeroBased] == 0)
    }
}

/// An array of the caller's that is written.
#[derive(Clone, Copy)]
pub enum Output {
    X,
    B,
}

/// The caller's arrays, whose lengths only the call knows. A complex number counts as two real ones.
pub trait Arrays {
    type Integer: import::Index + Into<i64>;
    fn ia(&self, len: usize) -> Result<&[Self::Integer]>;
    fn ja(&self, len: usize) -> Result<&[Self::Integer]>;
    fn perm(&self, len: usize) -> Result<&[Self::Integer]>;
    fn a(&self, len: usize) -> Result<Cow<'_, [f64]>>;
    fn b(&self, span: Range<usize>) -> Result<Vec<f64>>;
    fn write(&mut self, to: Output, start: usize, values: &[f64]) -> Result<()>;
    fn write_perm(&mut self, values: &[i64]) -> Result<()>;
}
