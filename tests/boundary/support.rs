//! Small tools that the tests share.

use std::path::{Path, PathBuf};

use saddle::{Error, Flags, Matrix};

pub type Dense = Vec<Vec<f64>>;

/// A seeded linear congruential generator.
pub struct Random(pub u64);

impl Random {
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        self.0 ^ self.0 >> 32
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.bits() >> 16) as usize % limit
    }

    /// Small whole numbers, whose sums are exact in any order.
    pub fn values(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.below(19) as f64 - 9.0).collect()
    }
}

pub fn dense(matrix: &Matrix) -> Dense {
    let (mut dense, mut last) = (vec![vec![0.0; matrix.cols()]; matrix.rows()], None);
    let visit = |i: usize, j: usize, value| {
        assert!(last.replace((i, j)) < Some((i, j)), "entries are sorted and distinct");
        dense[i][j] = value;
    };
    matrix.for_each_entry(visit).unwrap();
    dense
}

/// Stores every entry, zeros too.
pub fn matrix<const N: usize>(rows: &[[f64; N]]) -> Matrix {
    let (i, j): (Vec<_>, Vec<_>) = (0..rows.len() * N).map(|k| (k / N, k % N)).unzip();
    Matrix::from_coo(rows.len(), N, &i, &j, rows.as_flattened(), Flags::NONE).unwrap()
}

#[track_caller]
pub fn refused<T>(result: Result<T, Error>, words: &str) {
    let error = result.err().unwrap_or_else(|| panic!("accepted, expected {words:?}"));
    assert!(error.status().code() < 0 && error.to_string().contains(words), "{error:?} lacks {words:?}");
}

/// An empty folder for one test.
pub fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("boundary").join(name);
    if path.exists() {
        std::fs::remove_dir_all(&path).unwrap();
    }
    std::fs::create_dir_all(&path).unwrap();
    path
}
