//! Writes a system into a folder that the `saddle` command reads.

use std::path::Path;

use super::{Attachment, Hints, Snapshot};
use crate::error::{Result, refuse};
use crate::named::Named;
use crate::sparse::market::{write_array, write_columns, write_matrix};

/// Writes `K.mtx`, `rhs.mtx`, and a file `K.NAME.mtx` for each thing that the caller has said about K.
pub fn dump(dir: &Path, snapshot: &Snapshot, nrhs: usize, b: &[f64], ldb: usize) -> Result<()> {
    if snapshot.callback.is_some() {
        refuse!(Unsupported, "dump={} cannot write a matrix that is known only through a callback", dir.display());
    }
    if let Err(cause) = std::fs::create_dir_all(dir) {
        refuse!(BadFile, "cannot create {}: {cause}", dir.display());
    }
    let rows = snapshot.k.rows();
    write_matrix(&dir.join("K.mtx"), &snapshot.k)?;
    write_array(dir.join("rhs.mtx"), rows, nrhs, b, ldb)?;

    let note = |name| dir.join(format!("K.{name}.mtx"));
    match &snapshot.hints.fields {
        Some(fields) => write_columns(&note("fields"), (rows, 1), fields.iter().map(|&field| field.into()))?,
        None => forget(&note("fields"))?,
    }
    for &role in Attachment::ALL {
        match snapshot.attached(role) {
            Some(matrix) => write_matrix(&note(role.name()), matrix)?,
            None => forget(&note(role.name()))?,
        }
    }
    let Hints { null_vectors, near_null_vectors, coordinates, .. } = &snapshot.hints;
    for (name, vectors) in [("null", null_vectors), ("near_null", near_null_vectors), ("coordinates", coordinates)] {
        match vectors.len() {
            0 => forget(&note(name))?,
            count => write_columns(&note(name), (rows, count), vectors.iter().flatten().copied())?,
        }
    }
    Ok(())
}

/// Removes what an earlier dump said about another matrix.
fn forget(path: &Path) -> Result<()> {
    match std::fs::remove_file(path) {
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
            refuse!(BadFile, "cannot remove {}: {cause}", path.display())
        }
        _ => Ok(()),
    }
}
