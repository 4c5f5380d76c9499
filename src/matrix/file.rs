//! Matrices in Matrix Market files.

use std::path::Path;

use super::Matrix;
use crate::error::{Result, refuse};
use crate::runtime::guest;
use crate::sparse::market;

impl Matrix {
    /// Reads a real, integer or pattern Matrix Market file, which may be compressed with gzip.
    ///
    /// [`Self::set_values`] then takes the values in the order of [`Self::for_each_entry`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::from_stored(guest::protect(|| market::read_matrix(path.as_ref()))?, 1))
    }

    /// Writes a Matrix Market file that reads back bit for bit, compressed if the name ends in `.gz`.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.require_one_rank("saddle_matrix_write")?;
        if self.entries.callback.is_some() {
            refuse!(Unsupported, "a matrix that is known only through a callback cannot be written");
        }
        guest::protect(|| market::write_matrix(path.as_ref(), &self.entries.snapshot().csr))
    }
}
