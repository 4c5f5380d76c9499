//! Matrices to and from the sprs crate.

use std::ops::Deref;

use sprs::{CsMat, CsMatBase, SpIndex};

use super::Matrix;
use crate::error::{Result, refuse};
use crate::runtime::{guest, memory};
use crate::sparse::import::Flags;

impl Matrix {
    /// From a matrix or a view of sprs 0.11, compressed by rows or by columns.
    ///
    /// [`Self::set_values`] then takes the values in the order of its `data()`.
    ///
    /// ```
    /// let a = sprs::CsMat::new_csc((2, 2), vec![0, 1, 3], vec![0, 0, 1], vec![2.0, 1.0, 3.0]);
    /// let k = saddle::Matrix::from_sprs(&a, saddle::Flags::NONE)?;
    /// let mut y = [0.0; 2];
    /// k.multiply(1, &[1.0, 1.0], 2, &mut y, 2)?;
    /// assert_eq!(y, [3.0, 3.0]);
    /// # Ok::<(), saddle::Error>(())
    /// ```
    pub fn from_sprs<I, P, Pointers, Indices, Values>(
        matrix: &CsMatBase<f64, I, Pointers, Indices, Values, P>,
        flags: Flags,
    ) -> Result<Self>
    where
        I: SpIndex,
        P: SpIndex,
        Pointers: Deref<Target = [P]>,
        Indices: Deref<Target = [I]>,
        Values: Deref<Target = [f64]>,
    {
        guest::protect(|| {
            // The pointers of a view of some rows do not start at zero.
            let pointers = matrix.indptr().into_raw_storage();
            let pointers = memory::collect(pointers.iter().map(|start| start.index() - pointers[0].index()));
            let indices = memory::collect(matrix.indices().iter().map(|index| index.index()));
            let (rows, cols) = matrix.shape();
            if matrix.is_csr() {
                Self::from_csr(rows, cols, &pointers, &indices, matrix.data(), flags)
            } else {
                Self::from_csc(rows, cols, &pointers, &indices, matrix.data(), flags)
            }
        })
    }

    /// A copy of the present entries as compressed rows of sprs 0.11, with both triangles and with the stored zeros.
    ///
    /// A matrix with a callback has none, and gives [`crate::Status::Unsupported`].
    ///
    /// ```
    /// let k = saddle::Matrix::from_coo(2, 2, &[0, 0], &[0, 1], &[2.0, 1.0], saddle::Flags::SYMMETRIC)?;
    /// assert_eq!(k.to_sprs()?, sprs::CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 0], vec![2.0, 1.0, 1.0]));
    /// # Ok::<(), saddle::Error>(())
    /// ```
    pub fn to_sprs(&self) -> Result<CsMat<f64>> {
        guest::protect(|| {
            if self.entries.callback.is_some() {
                refuse!(Unsupported, "a matrix with a callback has no entries for it, expected stored ones");
            }
            let csr = self.entries.snapshot().csr;
            let indices = memory::collect(csr.idx.iter().map(|&j| j as usize));
            Ok(CsMat::new((csr.rows(), csr.cols), memory::copied(&csr.ptr), indices, memory::copied(&csr.val)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(matrix: Result<Matrix>) -> Vec<(usize, usize, f64)> {
        let mut entries = Vec::new();
        matrix.unwrap().for_each_entry(|i, j, value| entries.push((i, j, value))).unwrap();
        entries
    }

    #[test]
    fn matrices_and_views_keep_their_entries() {
        let a =
            sprs::CsMatI::<f64, u16, u64>::new((3, 2), vec![0, 2, 3, 4], vec![0, 1, 1, 0], vec![1.0, 2.0, 3.0, 4.0]);
        let all = [(0, 0, 1.0), (0, 1, 2.0), (1, 1, 3.0), (2, 0, 4.0)];
        assert_eq!(entries(Matrix::from_sprs(&a, Flags::NONE)), all);
        assert_eq!(entries(Matrix::from_sprs(&a.to_csc(), Flags::NONE)), all);
        assert_eq!(entries(Matrix::from_sprs(&a.slice_outer(1..3), Flags::NONE)), [(0, 1, 3.0), (1, 0, 4.0)]);
        assert_eq!(Matrix::from_sprs(&a.to_csc(), Flags::NONE).unwrap().to_sprs().unwrap(), a.to_other_types());
        let callback = Matrix::from_callback(2, true, |_, _, _| Ok(())).unwrap();
        assert_eq!(callback.to_sprs().unwrap_err().status(), crate::Status::Unsupported);
        let transposed = [(0, 0, 1.0), (0, 2, 4.0), (1, 0, 2.0), (1, 1, 3.0)];
        assert_eq!(entries(Matrix::from_sprs(&a.transpose_view(), Flags::NONE)), transposed);
    }
}
