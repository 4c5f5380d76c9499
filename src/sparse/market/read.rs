//! Reading. Memory follows the data that is really there, never the sizes that a file declares.

use std::path::Path;

use super::banner::{Header, Symmetry};
use super::lines::{Lines, quoted};
use super::number;
use crate::error::{Error, Result, Status};
use crate::runtime::{guest, memory};
use crate::sparse::import::{self, Flags};
use crate::sparse::{Csr, columns};

/// A matrix may have this many rows or columns whatever it stores, and [`ROWS_PER_ENTRY`] more for each entry.
const FREE_ROWS: usize = 1 << 20;
const ROWS_PER_ENTRY: usize = 1 << 10;

/// A file whose header has been read.
struct Reader {
    lines: Lines,
    header: Header,
}

impl Reader {
    fn open(path: &Path) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        Ok(Self { header: Header::read(&mut lines)?, lines })
    }

    fn index(&self, name: &str, word: &[u8], limit: usize) -> Result<usize> {
        let index = number::whole(word).filter(|index| (1..=limit).contains(index));
        let error = || self.lines.error(format_args!("the {name} is {}, expected 1..{limit}", quoted(word)));
        index.map(|index| index - 1).ok_or_else(error)
    }

    fn value(&self, word: &[u8], finite: bool) -> Result<f64> {
        let error = || self.lines.error(format_args!("the value is {}, expected a number like -1.5e3", quoted(word)));
        number::real(word).filter(|value| value.is_finite() || !finite).ok_or_else(error)
    }

    /// The entry on the current line of a coordinate file.
    fn triplet(&self, finite: bool) -> Result<(usize, usize, f64)> {
        let (header, mut words) = (&self.header, self.lines.words());
        let mut next = |stored: bool| if stored { words.next() } else { Some(&b"1"[..]) };
        let (Some(i), Some(j), Some(value), None) =
            (next(true), next(!header.vector), next(!header.pattern), next(true))
        else {
            let (j, value) = (if header.vector { "" } else { ", column" }, if header.pattern { "" } else { ", value" });
            return Err(self.lines.error(format_args!("found {}, expected row{j}{value}", quoted(self.lines.text()))));
        };
        Ok((self.index("row", i, header.rows)?, self.index("column", j, header.cols)?, self.value(value, finite)?))
    }

    /// Visits every entry, and the mirror images that the file's symmetry implies.
    fn for_each(&mut self, finite: bool, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
        let Header { rows, cols, count, coordinate, symmetry, .. } = self.header;
        let (mut seen, mut below) = (0, None);
        let mut accept = |lines: &Lines, (i, j, value): (usize, usize, f64)| {
            seen += 1;
            if seen > count {
                return Err(lines.error(format_args!("more entries follow than the {count} declared")));
            }
            if symmetry != Symmetry::General && i != j {
                if *below.get_or_insert(i > j) != (i > j) {
                    return Err(
                        lines.error("entries lie on both sides of the diagonal, expected one triangle or \"general\"")
                    );
                }
                visit(j, i, if symmetry == Symmetry::Skew { -value } else { value });
            } else if symmetry == Symmetry::Skew && value != 0.0 {
                return Err(
                    lines.error(format_args!("the diagonal holds {value}, expected 0 in a skew-symmetric matrix"))
                );
            }
            visit(i, j, value);
            Ok(())
        };
        let first_row = |j| if symmetry == Symmetry::General { 0 } else { j + usize::from(symmetry == Symmetry::Skew) };
        let (mut i, mut j) = (first_row(0), 0);
        while self.lines.advance_to_data()? {
            if coordinate {
                accept(&self.lines, self.triplet(finite)?)?;
                continue;
            }
            // With several values on a line, the writer may have meant rows or columns.
            if rows > 1 && cols > 1 && self.lines.words().nth(1).is_some() {
                return Err(self.lines.error("found several values, expected one on each line, column after column"));
            }
            for word in self.lines.words() {
                accept(&self.lines, (i, j, self.value(word, finite)?))?;
                (i, j) = if i + 1 < rows { (i + 1, j) } else { (first_row(j + 1), j + 1) };
            }
        }
        if seen < count {
            return Err(self.lines.error(format_args!("the file ends after {seen} of its {count} entries")));
        }
        Ok(())
    }
}

/// Reads a sparse matrix. The zeros of a dense file are not stored.
pub fn read_matrix(path: &Path) -> Result<Csr> {
    let mut reader = Reader::open(path)?;
    let Header { rows, cols, count, coordinate, .. } = reader.header;
    if rows.max(cols) > count.saturating_mul(ROWS_PER_ENTRY).saturating_add(FREE_ROWS) {
        return Err(reader.lines.error(format_args!("{count} entries are too few for a {rows} x {cols} matrix")));
    }
    let (mut row_idx, mut col_idx, mut values) = (Vec::new(), Vec::new(), Vec::new());
    reader.for_each(true, |i, j, value| {
        if coordinate || value != 0.0 {
            memory::push(&mut row_idx, i as u32);
            memory::push(&mut col_idx, j as u32);
            memory::push(&mut values, value);
        }
    })?;
    let imported = import::from_coo((rows, cols), &row_idx, &col_idx, &values, Flags::NONE);
    Ok(imported.map_err(|error| Error::new(Status::BadFile, format!("{}: {error}", path.display())))?.matrix)
}

/// The rows and columns of a Matrix Market file, after checking all of it.
pub fn array_shape(path: impl AsRef<Path>) -> Result<(usize, usize)> {
    guest::protect(|| {
        let mut reader = Reader::open(path.as_ref())?;
        reader.for_each(false, |_, _, _| ())?;
        Ok((reader.header.rows, reader.header.cols))
    })
}

/// Reads a `rows` x `cols` Matrix Market file, dense or sparse, into the column-major array `x`.
pub fn read_array(path: impl AsRef<Path>, rows: usize, cols: usize, x: &mut [f64], ldx: usize) -> Result<()> {
    guest::protect(|| {
        let mut reader = Reader::open(path.as_ref())?;
        let (has_rows, has_cols) = (reader.header.rows, reader.header.cols);
        if (has_rows, has_cols) != (rows, cols) {
            return Err(reader
                .lines
                .error(format_args!("the array is {has_rows} x {has_cols}, expected {rows} x {cols}")));
        }
        columns::split_mut("x", rows, cols, x, ldx)?.for_each(|column| column.fill(0.0));
        reader.for_each(false, |i, j, value| {
            // Assigning the first value keeps the sign of a zero.
            let sum = &mut x[j * ldx + i];
            *sum = if *sum == 0.0 { value } else { *sum + value };
        })
    })
}
