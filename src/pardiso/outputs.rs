//! What the caller reads in `iparm`.

use super::call::{Call, Parameter::*};
use crate::direct::DirectSummary;
use crate::sparse::Csr;

/// The orders, the scaling and the rows of the fronts.
const ANALYSIS_BYTES_PER_ROW: usize = 100;

fn kibibytes(bytes: usize) -> i64 {
    bytes.div_ceil(1024) as i64
}

impl Call<'_> {
    /// Sets the figures of factors, or of a preconditioner, with so many numbers, operations and bytes.
    pub fn report_size(&mut self, matrix: &Csr, entries: usize, flops: f64, bytes: usize) {
        let held = matrix.bytes() + ANALYSIS_BYTES_PER_ROW * matrix.rows();
        // The ordering holds about two copies of the graph.
        (self.iparm[AnalysisPeak], self.iparm[AnalysisMemory]) = (kibibytes(held + 8 * matrix.nnz()), kibibytes(held));
        self.iparm[FactorMemory] = kibibytes(bytes);
        self.iparm[FactorEntries] = (entries / self.kind.parts().pow(2)).max(self.equations()) as i64;
        self.iparm[FactorMegaflops] = (flops / 1e6).round() as i64;
    }

    /// Sets the figures of a matrix whose factorisation has these parts.
    pub fn report_factors(&mut self, matrix: &Csr, parts: &[DirectSummary]) {
        let sum = |count: fn(&DirectSummary) -> usize| parts.iter().map(count).sum::<usize>();
        let (flops, bytes) =
            (parts.iter().map(|part| part.flops).sum(), sum(|part| part.entries * part.precision.bytes()));
        self.report_size(matrix, sum(|part| part.entries), flops, bytes);
        let in_equations = |count: usize| (count / self.kind.parts()) as i64;
        let [null, positive, negative] = [
            sum(|part| part.null).next_multiple_of(self.kind.parts()),
            sum(|part| part.inertia.unwrap_or_default().positive),
            sum(|part| part.inertia.unwrap_or_default().negative),
        ]
        .map(in_equations);
        self.iparm[PerturbedPivots] = null;
        self.report_inertia(positive, negative);
    }

    pub fn report_inertia(&mut self, positive: i64, negative: i64) {
        if self.kind.is_self_adjoint() && !self.kind.is_definite() {
            (self.iparm[Positive], self.iparm[Negative]) = (positive, negative);
        }
    }

    /// Writes a line to standard output, if `msglvl` asks for that.
    pub fn print(&self, text: impl std::fmt::Display) {
        if self.prints {
            print_line(text);
        }
    }
}

pub fn print_line(text: impl std::fmt::Display) {
    use std::io::Write;
    // The host may have closed it.
    _ = writeln!(std::io::stdout(), "pardiso: {text}");
}
