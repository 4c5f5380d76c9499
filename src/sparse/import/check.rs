//! Index types, flags, and checks whose messages use the caller's numbering.

use crate::error::{Error, Result, Status, refuse};

/// Rows and columns are numbered with 31 bits.
const MOST_ROWS: usize = i32::MAX as usize;

mod sealed {
    pub trait Sealed {
        /// The value, saturating.
        fn wide(self) -> i64;
    }
}

/// An integer type that indices may have: `i32`, `i64`, `u32` or `usize`.
pub trait Index: Copy + Sync + std::fmt::Display + sealed::Sealed {}

macro_rules! index {
    ($($integer:ty),*) => {$(
        impl sealed::Sealed for $integer {
            #[inline]
            fn wide(self) -> i64 {
                (self as i128).min(i64::MAX.into()) as i64
            }
        }
        impl Index for $integer {}
    )*};
}
index!(i32, i64, u32, usize);

/// How a matrix's arrays are laid out. Combine flags with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(i32);

impl Flags {
    /// Indices start at 0, and every entry is stored.
    pub const NONE: Self = Self(0);
    /// Indices and pointers start at 1.
    pub const ONE_BASED: Self = Self(1);
    /// One triangle, either, is stored. Entries in both are an error.
    pub const SYMMETRIC: Self = Self(2);
    /// Element matrices are stored row by row instead of column by column.
    pub const ROW_MAJOR: Self = Self(4);
    /// An element's unknown numbered below the first row is prescribed: its row and column are left out.
    pub const SKIP_FIXED: Self = Self(8);

    pub(crate) const fn from_bits(bits: i32) -> Self {
        Self(bits)
    }

    pub(super) fn bits(self) -> i32 {
        self.0
    }

    pub(crate) fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub(crate) fn allow_only(self, allowed: Self) -> Result<()> {
        if self.0 & !allowed.0 != 0 {
            let names = ["SADDLE_ONE_BASED", "SADDLE_SYMMETRIC", "SADDLE_ROW_MAJOR", "SADDLE_SKIP_FIXED"];
            let names: Vec<_> = (0..names.len()).filter(|&bit| allowed.0 >> bit & 1 == 1).map(|b| names[b]).collect();
            refuse!(BadArgument, "flags = {}, expected 0 or any of {}", self.0, names.join(", "));
        }
        Ok(())
    }

    /// Checks the flags and the shape of an assembled matrix.
    pub(super) fn check(self, rows: usize, cols: usize) -> Result<Numbering> {
        self.allow_only(Self::ONE_BASED | Self::SYMMETRIC)?;
        dimension("rows", rows)?;
        dimension("cols", cols)?;
        if self.has(Self::SYMMETRIC) && rows != cols {
            refuse!(BadArgument, "rows = {rows} and cols = {cols}, expected a square matrix with SADDLE_SYMMETRIC");
        }
        Ok(self.numbering())
    }

    pub(crate) fn numbering(self) -> Numbering {
        Numbering { base: self.has(Self::ONE_BASED).into() }
    }
}

impl std::ops::BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Checks a number of rows or columns.
pub fn dimension(name: &str, value: impl Index) -> Result<usize> {
    match usize::try_from(value.wide()) {
        Ok(count) if count <= MOST_ROWS => Ok(count),
        _ => refuse!(BadArgument, "{name} = {value}, expected 0..{MOST_ROWS}"),
    }
}

/// The first `len` items.
pub fn require_len<'a, T>(name: &str, items: &'a [T], len: usize) -> Result<&'a [T]> {
    match items.get(..len) {
        Some(items) => Ok(items),
        None => refuse!(BadArgument, "{name} has {} items, expected {len}", items.len()),
    }
}

/// Whether the caller counts from 0 or from 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Numbering {
    pub base: usize,
}

impl Numbering {
    /// An array element as the caller would write it: `a[0]` or `a(1)`.
    pub fn item(self, name: &str, position: usize) -> String {
        if self.base == 0 { format!("{name}[{position}]") } else { format!("{name}({})", position + 1) }
    }

    /// Counted from 0. An index below the base becomes a huge number.
    #[inline]
    pub fn offset(self, index: impl Index) -> usize {
        usize::try_from(index.wide().wrapping_sub(self.base as i64)).unwrap_or(usize::MAX)
    }

    /// Whether `index` lies below the base.
    pub fn is_below(self, index: impl Index) -> bool {
        index.wide() < self.base as i64
    }

    fn hint(self, looks_zero_based: bool, looks_one_based: bool) -> &'static str {
        match self.base {
            0 if looks_one_based => "; add SADDLE_ONE_BASED if the indices start at 1",
            1 if looks_zero_based => "; drop SADDLE_ONE_BASED if the indices start at 0",
            _ => "",
        }
    }

    /// Checks the starts of `count` rows, columns or elements, and returns the number of items that they span.
    pub fn span<I: Index>(self, name: &str, pointers: &[I], count: usize) -> Result<usize> {
        let pointers = require_len(name, pointers, count + 1)?;
        let first = pointers[0];
        if self.offset(first) != 0 {
            let hint = self.hint(first.wide() == 0, first.wide() == 1);
            refuse!(BadArgument, "{} = {first}, expected {}{hint}", self.item(name, 0), self.base);
        }
        if let Some(i) = pointers.windows(2).position(|pair| pair[1].wide() < pair[0].wide()) {
            let (item, before) = (self.item(name, i + 1), self.item(name, i));
            refuse!(BadArgument, "{item} = {}, expected at least {before} = {}", pointers[i + 1], pointers[i]);
        }
        Ok(self.offset(pointers[count]))
    }

    /// The error for `name[position] = index`, which is not among `limit` rows or columns.
    #[cold]
    pub fn out_of_range(self, name: &str, position: usize, index: impl Index, place: &str, limit: usize) -> Error {
        let hint = self.hint(index.wide() == 0, self.offset(index) == limit);
        let (item, first, last) = (self.item(name, position), self.base, (limit + self.base) as i64 - 1);
        Error::new(Status::BadArgument, format!("{item} = {index}{place}, expected {first}..{last}{hint}"))
    }

    /// Refuses a NaN or an infinity.
    pub fn finite(self, name: &str, values: &[f64]) -> Result<()> {
        match values.iter().position(|value| !value.is_finite()) {
            Some(k) => refuse!(BadArgument, "{} = {}, expected a finite number", self.item(name, k), values[k]),
            None => Ok(()),
        }
    }
}
