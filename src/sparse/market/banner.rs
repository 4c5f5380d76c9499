//! The banner and the size line.

use super::lines::{Lines, quoted};
use super::number;
use crate::error::Result;
use crate::sparse::import::dimension;

/// Which entries a file leaves out, as they mirror others.
#[derive(Clone, Copy, PartialEq)]
pub enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// What a file says of itself. None of its sizes has been checked against the data yet.
pub struct Header {
    pub rows: usize,
    pub cols: usize,
    /// The values that follow.
    pub count: usize,
    /// Each entry has its indices, rather than its place in a dense array.
    pub coordinate: bool,
    /// Entries have no column index.
    pub vector: bool,
    /// Entries have no value, and stand for ones.
    pub pattern: bool,
    pub symmetry: Symmetry,
}

const EXAMPLE: &str = "a banner such as \"%%MatrixMarket matrix coordinate real general\"";

fn choose<T: Copy>(lines: &Lines, word: Option<&[u8]>, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(name, _)| word.is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes())));
    found.map(|&(_, choice)| choice).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let word = word.map_or("nothing more".into(), quoted);
        lines.error(format_args!("the banner has {word}, expected one of {}", names.join(", ")))
    })
}

impl Header {
    pub fn read(lines: &mut Lines) -> Result<Self> {
        let mut header = Self::banner(lines)?;
        header.read_sizes(lines)?;
        Ok(header)
    }

    fn banner(lines: &mut Lines) -> Result<Self> {
        const NAME: &[u8] = b"MatrixMarket";
        let is_banner = |line: &[u8]| {
            let start = line.iter().position(|byte| !b"% \t".contains(byte));
            start.and_then(|at| line.get(at..at + NAME.len())).is_some_and(|word| word.eq_ignore_ascii_case(NAME))
        };
        while !is_banner(lines.text()) {
            if lines.words().next().is_some() {
                return Err(lines.error(format_args!("found {}, expected {EXAMPLE}", quoted(lines.text()))));
            }
            if !lines.advance()? {
                return Err(lines.error(format_args!("the file ends, expected {EXAMPLE}")));
            }
        }
        let words = lines.text().split(|byte| b"% \t".contains(byte));
        let mut words = words.filter(|word| !word.is_empty()).skip(1);
        if words.clone().any(|word| word.eq_ignore_ascii_case(b"complex")) {
            return Err(lines.error("the matrix is complex, expected real, integer or pattern"));
        }
        let vector = choose(lines, words.next(), &[("matrix", false), ("vector", true)])?;
        let coordinate = choose(lines, words.next(), &[("coordinate", true), ("array", false)])?;
        let fields = [("real", false), ("double", false), ("integer", false), ("pattern", true)];
        let pattern = choose(lines, words.next(), &fields[..if coordinate { 4 } else { 3 }])?;
        let symmetries = [
            ("general", Symmetry::General),
            ("symmetric", Symmetry::Symmetric),
            ("skew-symmetric", Symmetry::Skew),
            ("hermitian", Symmetry::Symmetric),
        ];
        let symmetry = choose(lines, words.next(), &symmetries)?;
        Ok(Self { rows: 0, cols: 1, count: 0, coordinate, vector, pattern, symmetry })
    }

    fn read_sizes(&mut self, lines: &mut Lines) -> Result<()> {
        let wanted = [("rows", true), ("columns", !self.vector), ("entries", self.coordinate)];
        let names: Vec<_> = wanted.iter().filter(|(_, wanted)| *wanted).map(|(name, _)| *name).collect();
        if !lines.advance_to_data()? {
            return Err(lines.error(format_args!("the file ends, expected its sizes: {}", names.join(", "))));
        }
        let sizes: Option<Vec<_>> = lines.words().take(4).map(number::whole).collect();
        let Some(sizes) = sizes.filter(|sizes| sizes.len() == names.len()) else {
            return Err(lines.error(format_args!(
                "found {}, expected sizes: {}",
                quoted(lines.text()),
                names.join(", ")
            )));
        };
        let checked = |name, size: usize| dimension(name, size).map_err(|error| lines.error(error));
        let (rows, cols) = (checked("rows", sizes[0])?, if self.vector { 1 } else { checked("columns", sizes[1])? });
        if self.symmetry != Symmetry::General && rows != cols {
            return Err(lines.error(format_args!("the matrix is {rows} x {cols}, but its symmetry needs a square one")));
        }
        (self.rows, self.cols) = (rows, cols);
        self.count = match self.symmetry {
            _ if self.coordinate => sizes[names.len() - 1],
            Symmetry::General => rows.saturating_mul(cols),
            Symmetry::Symmetric => rows.saturating_mul(rows + 1) / 2,
            Symmetry::Skew => rows.saturating_mul(rows.saturating_sub(1)) / 2,
        };
        Ok(())
    }
}
