//! Every layout against a dense sum of its values.

use saddle::{Flags, Matrix};

use crate::support::{Random, dense, matrix, refused};

/// Checks a matrix whose k-th value belongs at `positions[k]`, at creation and after new values.
fn check(random: &mut Random, positions: &[Option<(usize, usize)>], mirrored: bool, make: impl Fn(&[f64]) -> Matrix) {
    let mut values = random.values(positions.len());
    let k = make(&values);
    for _ in 0..2 {
        let mut expected = vec![vec![0.0; k.cols()]; k.rows()];
        for (&(i, j), value) in positions.iter().zip(&values).filter_map(|(at, value)| Some((at.as_ref()?, value))) {
            expected[i][j] += value;
            if mirrored && i != j {
                expected[j][i] += value;
            }
        }
        assert_eq!(dense(&k), expected);
        values = random.values(positions.len());
        k.set_values(&values).unwrap();
    }
}

fn either(on: bool, flag: Flags) -> Flags {
    if on { flag } else { Flags::NONE }
}

#[test]
fn rows_columns_and_triplets_match_their_dense_sum() {
    for seed in 0..400 {
        let random = &mut Random(seed);
        let (base, symmetric, upper, tidy) = (seed as usize & 1, seed & 2 != 0, seed & 4 != 0, seed & 8 != 0);
        let flags = either(base == 1, Flags::ONE_BASED) | either(symmetric, Flags::SYMMETRIC);
        let rows = 1 + random.below(9);
        let cols = if symmetric { rows } else { 1 + random.below(9) };
        let mut at: Vec<_> = (0..random.below(60)).map(|_| (random.below(rows), random.below(cols))).collect();
        at.retain(|(i, j)| !symmetric || if upper { i <= j } else { i >= j });
        if tidy {
            at.sort();
            at.dedup();
        }
        let split = |at: &[(usize, usize)]| -> (Vec<_>, Vec<_>, Vec<_>) {
            let (i, j) = at.iter().map(|&(i, j)| ((i + base) as i32, (j + base) as i32)).unzip();
            (at.iter().copied().map(Some).collect(), i, j)
        };
        let starts = |of: &[i32], count| -> Vec<i64> {
            (0..=count).map(|line| (base + of.partition_point(|&k| (k as usize) < line + base)) as i64).collect()
        };

        let (positions, i, j) = split(&at);
        check(random, &positions, symmetric, |v| Matrix::from_coo(rows, cols, &i, &j, v, flags).unwrap());
        at.sort_by_key(|at| at.0);
        let (positions, i, j) = split(&at);
        check(random, &positions, symmetric, |v| {
            Matrix::from_csr(rows, cols, &starts(&i, rows), &j, v, flags).unwrap()
        });
        at.sort_by_key(|at| at.1);
        let (positions, i, j) = split(&at);
        check(random, &positions, symmetric, |v| {
            Matrix::from_csc(rows, cols, &starts(&j, cols), &i, v, flags).unwrap()
        });
    }
}

#[test]
fn elements_match_their_dense_sum() {
    for seed in 0..200 {
        let random = &mut Random(seed);
        let (base, packed, by_rows) = (seed as i32 & 1, seed & 2 != 0, seed & 4 != 0);
        let flags = either(base == 1, Flags::ONE_BASED) | either(packed, Flags::SYMMETRIC);
        let flags = flags | either(by_rows, Flags::ROW_MAJOR) | Flags::SKIP_FIXED;
        let (mut starts, mut unknowns, mut positions) = (vec![base], Vec::new(), Vec::new());
        for _ in 0..random.below(6) {
            let mut local: Vec<i32> = Vec::new();
            for _ in 0..random.below(6) {
                local.extend(Some(random.below(9) as i32 - 2).filter(|row| !packed || !local.contains(row)));
            }
            for (a, &outer) in local.iter().enumerate() {
                for &inner in &local[if packed { a } else { 0 }..] {
                    let (i, j) = if by_rows { (outer, inner) } else { (inner, outer) };
                    positions.push((i >= 0 && j >= 0).then_some((i as usize, j as usize)));
                }
            }
            unknowns.extend(local.iter().map(|row| row + base));
            starts.push(unknowns.len() as i32 + base);
        }
        check(random, &positions, packed, |v| Matrix::from_elements(7, &starts, &unknowns, v, flags).unwrap());
    }
}

#[test]
fn messages_use_the_callers_numbering() {
    let csr = |ptr: &[i64], idx: &[i64], values: &[f64], flags| Matrix::from_csr(2, 2, ptr, idx, values, flags);
    let (zero, one, v) = (Flags::NONE, Flags::ONE_BASED, [1.0; 3]);
    refused(csr(&[1, 2, 4], &[1, 0, 2], &v, one), "col_idx(2) = 0 in row 2, expected 1..2; drop SADDLE_ONE_BASED");
    refused(csr(&[0, 1, 3], &[0, 1, 2], &v, zero), "col_idx[2] = 2 in row 1, expected 0..1; add SADDLE_ONE_BASED");
    refused(csr(&[0, 1, 3], &[0, 0, (1 << 32) + 1], &v, zero), "col_idx[2] = 4294967297");
    refused(csr(&[1, 2, 4], &[i64::MIN, 1, 2], &v, one), "col_idx(1) = -9223372036854775808");
    refused(csr(&[1, 2, 4], &[1, 1, 2], &v, zero), "row_ptr[0] = 1, expected 0; add SADDLE_ONE_BASED");
    refused(csr(&[0, 3, 2], &[0, 1, 1], &v, zero), "row_ptr[2] = 2, expected at least row_ptr[1] = 3");
    refused(csr(&[0, 1, 9], &[0, 0, 1], &v, zero), "col_idx has 3 items, expected 9");
    refused(csr(&[1, 2, 4], &[1, 1, 2], &[1.0, f64::NAN, 1.0], one), "values(2) = NaN");
    refused(csr(&[0, 1, 3], &[0, 1, 1], &[1.0, 1e308, 1e308], zero), "values[2] = 1e308 overflows");
    refused(csr(&[0, 1, 3], &[1, 0, 1], &v, Flags::SYMMETRIC), "(1, 0) and (0, 1) lie on both sides");
    refused(csr(&[0, 1, 3], &[0, 0, 1], &v, Flags::SKIP_FIXED), "flags = 8");
    refused(Matrix::from_coo(1 << 31, 1, &[0], &[0], &[1.0], zero), "rows = 2147483648");
    refused(Matrix::from_coo(2, 2, &[1, 3], &[1, 1], &v[..2], one), "row_idx(2) = 3, expected 1..2");
    refused(Matrix::from_elements(3, &[1, 3], &[1, 0], &[1.0; 4], one), "unknowns(2) = 0 in element 1");
    refused(Matrix::from_elements(3, &[0, 2], &[1, 1], &v, Flags::SYMMETRIC), "occurs twice in element 0");
}

#[test]
fn refused_values_leave_the_old_ones() {
    let k = matrix(&[[1.0, 2.0]]);
    refused(k.set_values(&[5.0, f64::INFINITY]), "values[1] = inf");
    refused(k.set_values(&[5.0]), "values has 1 items, expected 2");
    assert_eq!(dense(&k), [[1.0, 2.0]]);
}

#[test]
fn notes_are_checked() {
    let k = matrix(&[[1.0, 1.0], [1.0, 0.0]]);
    refused(k.set_fields(&[0, -1]), "field_of_row[1] = -1");
    refused(k.attach("mass", &matrix(&[[1.0]])), "expected one of schur, q, g, lambda");
    refused(k.attach("schur", &k.clone()), "itself");
    refused(k.attach("schur", &matrix(&[[1.0, 2.0]])), "1 x 2");
    refused(k.set_null_vectors(1, &[0.0, 0.0], 2), "column 0 of v is zero");
    refused(k.set_near_null_vectors(1, &[0.0, f64::NAN], 2), "v[1] = NaN");
    refused(k.set_null_vectors(1, &[0.0, 1.0], 1), "ldv = 1");
}
