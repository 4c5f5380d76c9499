//! A system, read from the files that the arguments name.

use std::path::{Path, PathBuf};

use saddle::Matrix;

use crate::arguments::Arguments;
use crate::{Failure, Outcome};

/// Column-major columns without padding.
pub struct Columns {
    pub count: usize,
    pub values: Vec<f64>,
}

impl Columns {
    pub fn zeros(rows: usize, count: usize) -> Outcome<Self> {
        let (len, mut values) = (rows.saturating_mul(count), Vec::new());
        values
            .try_reserve_exact(len)
            .map_err(|_| Failure::BadInput(format!("no memory for {rows} x {count} values")))?;
        values.resize(len, 0.0);
        Ok(Self { count, values })
    }

    /// Reads columns of `rows` values. A single row of that length counts as a column.
    fn read(path: &Path, rows: usize) -> Outcome<Self> {
        let (m, n) = saddle::array_shape(path)?;
        if m != rows && (m, n) != (1, rows) {
            return Err(Failure::BadInput(format!(
                "{} is {m} x {n}, expected the matrix's {rows} rows",
                path.display()
            )));
        }
        let mut columns = Self::zeros(rows, if m == rows { n } else { 1 })?;
        saddle::read_array(path, m, n, &mut columns.values, m)?;
        Ok(columns)
    }
}

/// The file of a flag, or else its counterpart in a dumped folder.
fn locate(arguments: &Arguments, flag: &str) -> Option<PathBuf> {
    let name = if flag == "rhs" { "rhs.mtx".into() } else { format!("K.{}.mtx", flag.replace('-', "_")) };
    arguments.file(flag).map(PathBuf::from).or_else(|| Some(arguments.system.join(name)).filter(|path| path.exists()))
}

/// Names the file whose contents the library refused.
fn blame(path: &Path) -> impl FnOnce(saddle::Error) -> Failure {
    move |error| Failure::BadInput(format!("{}: {error}", path.display()))
}

/// The matrix with all that is known of it.
pub fn matrix(arguments: &Arguments) -> Outcome<Matrix> {
    let system = &arguments.system;
    let k = Matrix::read(if system.is_dir() { system.join("K.mtx") } else { system.clone() })?;
    let rows = k.rows();
    if let Some(path) = locate(arguments, "fields") {
        let Columns { count, values } = Columns::read(&path, rows)?;
        if count != 1 || values.iter().any(|field| field.fract() != 0.0) {
            return Err(Failure::BadInput(format!("{}: expected one column of 0, 1 or 2", path.display())));
        }
        k.set_fields(&values.iter().map(|&field| field as i64).collect::<Vec<_>>()).map_err(blame(&path))?;
    }
    for role in ["schur", "q", "g", "lambda"] {
        if let Some(path) = locate(arguments, role) {
            k.attach(role, &Matrix::read(&path)?).map_err(blame(&path))?;
        }
    }
    let setters = [Matrix::set_null_vectors, Matrix::set_near_null_vectors, Matrix::set_coordinates];
    for (flag, set) in ["null", "near-null", "coordinates"].into_iter().zip(setters) {
        if let Some(path) = locate(arguments, flag) {
            let vectors = Columns::read(&path, rows)?;
            set(&k, vectors.count, &vectors.values, rows).map_err(blame(&path))?;
        }
    }
    Ok(k)
}

/// The given right-hand sides, or else K x with xᵢ = 2 + sin i, which is consistent even if K is singular.
pub fn right_hand_sides(arguments: &Arguments, k: &Matrix) -> Outcome<Columns> {
    if let Some(path) = locate(arguments, "rhs") {
        return Columns::read(&path, k.rows());
    }
    let x: Vec<_> = (1..=k.cols()).map(|i| 2.0 + (i as f64).sin()).collect();
    let mut b = Columns::zeros(k.rows(), 1)?;
    k.multiply(1, &x, k.cols(), &mut b.values, k.rows())?;
    Ok(b)
}
