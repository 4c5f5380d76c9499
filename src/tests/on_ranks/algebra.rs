//! Import, products and transposes.

use super::problems::{Flow, arrays, distance, noise, share, spread};
use crate::runtime::simulated::on_ranks;
use crate::sparse::Csr;
use crate::{Flags, Matrix};

#[test]
fn the_algebra_is_the_serial_one() {
    let k = Flow { wind: 0.3, ..Flow::new(4) }.matrix();
    let operations: [fn(&Csr) -> Csr; 6] = [
        Csr::clone,
        Csr::transpose,
        |k| k.times(&k.transpose()),
        |k| k.transpose().times_both(k, k),
        |k| k.times(k).plus(-2.0, &k.transpose()).shifted(1.0),
        |k| Csr::from_diagonal(k.diagonal()).times(k).columns_scaled(&k.diagonal()),
    ];
    for (size, operation) in [1, 2, 3, 8].into_iter().flat_map(|size| operations.map(|operation| (size, operation))) {
        let parts = on_ranks(size, |ranks| {
            let (mine, x) = (spread(&k, &ranks).snapshot().k, noise(1, share(k.rows(), &ranks)));
            ranks.together(|| Ok(operation(&mine).times_vector(&x))).unwrap()
        });
        assert!(distance(&parts.concat(), &operation(&k).times_vector(&noise(1, 0..k.rows()))) < 1e-10);
    }
}

#[test]
fn a_one_based_unsorted_triangle_with_duplicates_takes_new_values() {
    let k = Flow { stabilisation: 0.1, ..Flow::new(4) }.matrix();
    let (upper, expected) = (k.filtered(|i, j, _| j >= i), k.times_vector(&noise(1, 0..k.rows())));
    for size in [1, 2, 3, 8] {
        let parts = on_ranks(size, |ranks| {
            let rows = share(k.rows(), &ranks);
            let ptr: Vec<i64> = arrays(&upper, rows.clone()).0.iter().map(|at| 2 * at + 1).collect();
            let twice = rows.clone().flat_map(|i| upper.row(i).chain(upper.row(i)));
            let (idx, val): (Vec<i64>, Vec<f64>) = twice.map(|(j, value)| (j as i64 + 1, value)).unzip();
            let flags = Flags::ONE_BASED | Flags::SYMMETRIC;
            let matrix = Matrix::from_csr_on(ranks, rows.len(), (&ptr, &idx, &val), flags).unwrap();
            matrix.set_values(&val.iter().map(|value| value / 2.0).collect::<Vec<_>>()).unwrap();
            let (n, mut y) = (rows.len(), vec![0.0; rows.len()]);
            matrix.multiply(1, &noise(1, rows), n, &mut y, n).unwrap();
            y
        });
        assert!(distance(&parts.concat(), &expected) < 1e-12);
    }
}

#[test]
fn a_maximum_with_a_nan_is_infinite_on_every_rank() {
    let most = on_ranks(3, |ranks| {
        ranks.together(|| Ok(crate::runtime::world::max([1.0, f64::NAN, 2.0][ranks.place().0]))).unwrap()
    });
    assert_eq!(most, [f64::INFINITY; 3]);
}
