//! Matrices made of blocks and callbacks.

use saddle::{Error, Matrix, Solver, Status};

use crate::support::{dense, folder, matrix, refused};

#[test]
fn blocks_take_their_signs_and_follow_new_values() {
    let (a, b, c) = (matrix(&[[4.0, 1.0], [2.0, 5.0]]), matrix(&[[6.0, 7.0]]), matrix(&[[3.0]]));
    for sign in [1, -1] {
        let (k, s) = (Matrix::from_blocks(&a, &b, Some(&c), sign).unwrap(), f64::from(sign));
        for first in [8.0, 6.0] {
            b.set_values(&[first, 7.0]).unwrap();
            assert_eq!(dense(&k), [[4.0, 1.0, first], [2.0, 5.0, 7.0], [s * first, s * 7.0, -s * 3.0]]);
        }
        refused(k.set_values(&[0.0; 9]), "set the values of a block");
        let double = dense(&Matrix::from_double_blocks(&a, &b, &c, sign).unwrap());
        let expected = [[4., 1., 6., 0.], [2., 5., 7., 0.], [s * 6., s * 7., 0., s * 3.], [0., 0., 3., 0.]];
        assert_eq!(double, expected);
    }
    refused(Matrix::from_blocks(&a, &b, None, 0), "sign = 0");
    refused(Matrix::from_blocks(&a, &c, None, 1), "b is 1 x 1, expected 1 x 2");
    refused(Matrix::from_blocks(&a, &b, Some(&a), 1), "c is 2 x 2, expected 1 x 1");
}

#[test]
fn a_callback_serves_as_the_leading_block() {
    let twice = |_, x: &[f64], y: &mut [f64]| {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = 2.0 * x);
        if x[0] < 0.0 { Err(Error::callback("negative")) } else { Ok(()) }
    };
    let a = Matrix::from_callback(2, true, twice).unwrap();
    let k = Matrix::from_blocks(&a, &matrix(&[[1.0, -1.0]]), None, 1).unwrap();
    let mut y = [9.0; 7];
    k.multiply(2, &[1.0, 2.0, 3.0, 0.0, 0.0, 1.0], 3, &mut y, 4).unwrap();
    assert_eq!(y, [5.0, 1.0, -1.0, 9.0, 1.0, -1.0, 0.0]);
    refused(k.multiply(1, &[-1.0; 3], 3, &mut y, 3), "negative");
    refused(Matrix::from_blocks(&a, &a, None, 1), "b is a callback matrix");
}

#[test]
fn a_solver_sees_new_values_in_blocks_and_attachments() {
    let (a, schur, dir) = (matrix(&[[2.0, 0.0], [0.0, 2.0]]), matrix(&[[1.0]]), folder("links"));
    let k = Matrix::from_blocks(&a, &matrix(&[[1.0, 1.0]]), None, 1).unwrap();
    k.attach("schur", &schur).unwrap();
    let mut solver = Solver::new(&k, "rtol=1e-12").unwrap();
    for scale in [2.0, 8.0] {
        a.set_values(&[scale, 0.0, 0.0, scale]).unwrap();
        schur.set_values(&[2.0 / scale]).unwrap();
        let mut x = [1.0, -1.0, 0.0];
        assert_eq!(solver.solve_in_place(1, &mut x, 3).unwrap(), Status::Ok);
        assert!((x[0] - 1.0 / scale).abs() < 1e-10, "{x:?}");
    }
    Solver::new(&k, &format!("dump={}", dir.display())).unwrap().solve_in_place(1, &mut [1.0; 3], 3).unwrap();
    assert_eq!(dense(&Matrix::read(dir.join("K.schur.mtx")).unwrap()), [[0.25]]);
}
