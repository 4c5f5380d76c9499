//! What must hold for any bytes at all. The fuzzers in `.ci/fuzz` and the seeded tests call the same functions.

use std::path::Path;

use saddle::{Error, Flags, Matrix, Solver, Status};

fn entries(matrix: &Matrix) -> Vec<(usize, usize, u64)> {
    let mut entries = Vec::new();
    let visit = |i, j, value: f64| {
        assert!(i < matrix.rows() && j < matrix.cols() && value.is_finite());
        entries.push((i, j, value.to_bits()));
    };
    matrix.for_each_entry(visit).unwrap();
    assert!(entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1)));
    entries
}

/// A refusal has one of the `expected` statuses, and a message.
fn accepted<T>(result: Result<T, Error>, expected: &[Status]) -> Option<T> {
    result
        .inspect_err(|error| assert!(expected.contains(&error.status()) && !error.to_string().is_empty(), "{error:?}"))
        .ok()
}

/// A file is refused, or gives a sound matrix of the shape that the array reader sees. Returns whether it was read.
pub fn market(bytes: &[u8], scratch: &Path) -> bool {
    std::fs::write(scratch, bytes).unwrap();
    let shape = accepted(saddle::array_shape(scratch), &[Status::BadFile]);
    let Some(matrix) = accepted(Matrix::read(scratch), &[Status::BadFile]) else { return false };
    assert_eq!(shape, Some((matrix.rows(), matrix.cols())));
    entries(&matrix);
    true
}

/// Arrays are refused, or give a sound matrix that the same values leave unchanged. Returns whether they were taken.
pub fn import(bytes: &[u8]) -> bool {
    let [choice, rows, cols, split, rest @ ..] = bytes else { return false };
    let flags = [Flags::ONE_BASED, Flags::SYMMETRIC, Flags::ROW_MAJOR, Flags::SKIP_FIXED].into_iter().enumerate();
    let flags = flags.filter(|(bit, _)| choice >> bit & 1 == 1).fold(Flags::NONE, |all, (_, flag)| all | flag);
    let (rows, cols) = (usize::from(*rows), usize::from(*cols));
    let widen =
        |&byte: &u8| [i64::MIN, i64::MAX, 1 << 32, -1].get(255 - usize::from(byte)).map_or(byte.into(), |&odd| odd);
    let integers: Vec<i64> = rest.iter().map(widen).collect();
    let (first, second) = integers.split_at(usize::from(*split).min(integers.len()));
    let values: Vec<_> = rest.iter().cycle().take(400).map(|&byte| f64::from(byte).powi(128)).collect();
    let result = match choice >> 4 & 3 {
        0 => Matrix::from_csr(rows, cols, first, second, &values, flags),
        1 => Matrix::from_csc(rows, cols, first, second, &values, flags),
        2 => Matrix::from_coo(rows, cols, first, second, &values[..first.len().min(values.len())], flags),
        _ => Matrix::from_elements(rows, first, second, &values, flags),
    };
    let Some(matrix) = accepted(result, &[Status::BadArgument]) else { return false };
    let before = entries(&matrix);
    matrix.set_values(&values).unwrap();
    assert_eq!(entries(&matrix), before);
    true
}

/// Options are refused with a message, or taken. Returns whether they were taken.
pub fn options(bytes: &[u8]) -> bool {
    let k = Matrix::from_csr(2, 2, &[0, 2, 2], &[0, 1], &[2.0, 1.0], Flags::SYMMETRIC).unwrap();
    let options = format!("{} threads=1", String::from_utf8_lossy(bytes));
    accepted(Solver::new(&k, &options), &[Status::BadOption, Status::Unsupported]).is_some()
}
