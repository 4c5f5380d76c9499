//! Writing. Values have the shortest digits that read back to the same bits.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::lines::file_error;
use crate::error::Result;
use crate::runtime::guest;
use crate::sparse::{Csr, columns};

pub fn write_matrix(path: &Path, matrix: &Csr) -> Result<()> {
    replace(path, |out| {
        writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
        writeln!(out, "{} {} {}", matrix.rows(), matrix.cols, matrix.nnz())?;
        let mut entries = (0..matrix.rows()).flat_map(|i| matrix.row(i).map(move |(j, value)| (i + 1, j + 1, value)));
        entries.try_for_each(|(i, j, value)| writeln!(out, "{i} {j} {value:e}"))
    })
}

/// Writes a dense array from its values, column after column.
pub fn write_columns(path: &Path, (rows, cols): (usize, usize), mut values: impl Iterator<Item = f64>) -> Result<()> {
    replace(path, |out| {
        writeln!(out, "%%MatrixMarket matrix array real general\n{rows} {cols}")?;
        values.try_for_each(|value| writeln!(out, "{value:e}"))
    })
}

/// Writes the column-major array `x` as a Matrix Market file, compressed if the name ends in `.gz`.
pub fn write_array(path: impl AsRef<Path>, rows: usize, cols: usize, x: &[f64], ldx: usize) -> Result<()> {
    guest::protect(|| {
        write_columns(path.as_ref(), (rows, cols), columns::split("x", rows, cols, x, ldx)?.flatten().copied())
    })
}

/// Writes beside `path` and then renames, so that a failure never leaves a partial file in the place of a good one.
fn replace(path: &Path, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    static DRAFTS: AtomicUsize = AtomicUsize::new(0);
    let compress = path.extension().is_some_and(|extension| extension == "gz");
    let attempt = || {
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            // A pipe or a device is written to, not replaced.
            return fill(&File::options().write(true).open(path)?, compress, contents);
        }
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let name = format!(".saddle-{}-{}.tmp", std::process::id(), DRAFTS.fetch_add(1, Ordering::Relaxed));
        let draft = target.with_file_name(name);
        let file = File::create_new(&draft)?;
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))
            .and_then(|()| fill(&file, compress, contents))
            .and_then(|()| file.sync_all())
            .and_then(|()| fs::rename(&draft, &target))
            .inspect_err(|_| drop(fs::remove_file(&draft)))
    };
    attempt().map_err(|cause| file_error("write", path, cause))
}

fn fill(mut file: &File, compress: bool, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let buffered = |sink: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, sink);
        contents(&mut out).and_then(|()| out.flush())
    };
    if compress {
        let mut encoder = GzEncoder::new(file, Compression::fast());
        buffered(&mut encoder).and_then(|()| encoder.try_finish())
    } else {
        buffered(&mut file)
    }
}
