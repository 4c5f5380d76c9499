//! The sparse matrix that set-up code works on.

/// Compressed sparse rows, with the columns of each row sorted and distinct.
#[derive(Debug, Default)]
pub struct Csr {
    /// The columns that this rank owns: all of them in a serial run.
    pub cols: usize,
    pub ptr: Vec<usize>,
    pub idx: Vec<u32>,
    pub val: Vec<f64>,
}

impl Csr {
    pub fn new(cols: usize, ptr: Vec<usize>, idx: Vec<u32>, val: Vec<f64>) -> Self {
        Self { cols, ptr, idx, val }
    }

    pub fn rows(&self) -> usize {
        self.ptr.len() - 1
    }

    pub fn nnz(&self) -> usize {
        self.idx.len()
    }

    /// The columns and values of row `i`.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let span = self.ptr[i]..self.ptr[i + 1];
        self.idx[span.clone()].iter().zip(&self.val[span]).map(|(&j, &v)| (j as usize, v))
    }
}
