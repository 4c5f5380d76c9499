//! Factorisations and eigenvalues of small dense matrices. This is the only file that calls faer.
//!
//! It keeps faer from harming the host: only low-level calls, on this thread, with scratch of ours. A product of two matrices
//! within them would allocate as much as a cache holds, and abort if that failed. So solves go column by column and
//! reflections one by one, which needs no such product, and [`Small::dominant_subspace`] checks the room first.
//!
//! Numbers that are not finite never reach faer. Its rounding depends on the processor; see [`Small::of_first_rank`].

use faer::diag::{DiagMut, DiagRef};
use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::evd::{self, ComputeEigenvectors, SelfAdjointEvdParams, tridiag};
use faer::linalg::qr::col_pivoting::factor as qr;
use faer::linalg::{householder, triangular_solve};
use faer::{Conj, MatMut, MatRef, Par, Spec};

use super::Small;
use super::buffer::Buffer;
use crate::runtime::memory;

/// Up to this order a product takes only a buffer like the second-level cache. Beyond it, it takes one like the third.
pub const MAX_EIGENVECTOR_ORDER: usize = 64;
/// More than the second-level cache of any processor that reports one to faer.
const PRODUCT_BYTES: usize = 16 << 20;

fn with_scratch<T>(needs: StackReq, work: impl FnOnce(&mut MemStack) -> T) -> T {
    let mut bytes = memory::with_capacity::<u8>(needs.unaligned_bytes_required());
    work(MemStack::new(bytes.spare_capacity_mut()))
}

fn is_finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

/// A matrix that is stored by columns, as faer's factorisations like it.
struct Columns {
    rows: usize,
    cols: usize,
    buffer: Buffer,
}

impl Columns {
    fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self { rows, cols, buffer: Buffer::take(8 * rows * cols) };
        let mut view = matrix.view_mut();
        for j in 0..cols {
            for i in 0..rows {
                view[(i, j)] = entry(i, j);
            }
        }
        matrix
    }

    fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(bytemuck::cast_slice(self.buffer.bytes()), self.rows, self.cols)
    }

    fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(bytemuck::cast_slice_mut(self.buffer.bytes_mut()), self.rows, self.cols)
    }
}

/// `A P = Q R`, where P takes the column that has the most left at each step.
///
/// It also stands in for elimination with complete pivoting. With the AVX-512 code of pulp 0.22.3, which our kernels
/// switch on, faer's takes the wrong pivots: `first_true_m64s` counts from the wrong end.
struct PivotedQr {
    /// R, and below it the vectors of the reflections that make Q.
    factors: Columns,
    lengths: Columns,
    /// P and its inverse.
    indices: Buffer,
    /// The steps before the first that had no more than a floor left.
    rank: usize,
}

impl PivotedQr {
    /// `a` is stored by rows.
    fn new(rows: usize, cols: usize, a: &[f64], floor: f64) -> Self {
        let mut factors = Columns::from_fn(rows, cols, |i, j| a[i * cols + j]);
        let mut lengths = Columns::from_fn(1, rows.min(cols), |_, _| 0.0);
        let mut indices = Buffer::take(2 * cols * size_of::<usize>());
        let mut rank = 0;
        if is_finite(a) && a.iter().any(|&entry| entry != 0.0) {
            let (order, places) = bytemuck::cast_slice_mut::<_, usize>(indices.bytes_mut()).split_at_mut(cols);
            with_scratch(qr::qr_in_place_scratch::<usize, f64>(rows, cols, 1, Par::Seq, Default::default()), |stack| {
                qr::qr_in_place(
                    factors.view_mut(),
                    lengths.view_mut(),
                    order,
                    places,
                    Par::Seq,
                    stack,
                    Default::default(),
                );
            });
            let r = factors.view();
            rank = (0..rows.min(cols)).take_while(|&k| r[(k, k)].abs() > floor.max(f64::MIN_POSITIVE)).count();
        }
        Self { factors, lengths, indices, rank }
    }

    /// The columns of A that were taken.
    fn chosen(&self) -> &[usize] {
        &bytemuck::cast_slice(self.indices.bytes())[..self.rank]
    }

    /// Applies Q, or with `transposed` its transpose.
    fn reflect(&self, transposed: bool, target: MatMut<f64>) {
        reflect(self.factors.view().get(.., ..self.rank), self.lengths.view().get(.., ..self.rank), transposed, target);
    }

    /// Multiplies the leading rows of `target` by R⁻¹.
    fn solve(&self, target: MatMut<f64>) {
        let r = self.factors.view().get(..self.rank, ..self.rank);
        for column in target.get_mut(..self.rank, ..).col_iter_mut() {
            triangular_solve::solve_upper_triangular_in_place(r, column.as_mat_mut(), Par::Seq);
        }
    }
}

/// Overwrites `right` with `a⁻¹ · right`. Both are stored by rows, and have `order` of them.
///
/// The factorisation ends at the first pivot that is no larger than `null`, and the unknowns that are left get zero. Returns
/// the least pivot before that.
pub fn solve(order: usize, a: &[f64], right: &mut [f64], null: f64) -> f64 {
    let cols = right.len() / order.max(1);
    let qr = PivotedQr::new(order, order, a, null);
    let mut x = Columns::from_fn(order, cols, |i, j| right[i * cols + j]);
    qr.reflect(true, x.view_mut());
    qr.solve(x.view_mut());
    right.fill(0.0);
    let x = x.view();
    for (k, &unknown) in qr.chosen().iter().enumerate() {
        for j in 0..cols {
            right[unknown * cols + j] = x[(k, j)];
        }
    }
    (0..qr.rank).map(|k| qr.factors.view()[(k, k)].abs()).fold(f64::INFINITY, f64::min)
}

/// The eigenvalues of a symmetric tridiagonal matrix, ascending. `None` if they cannot be found.
pub fn tridiagonal_eigenvalues(diagonal: &[f64], beside: &[f64]) -> Option<Vec<f64>> {
    if diagonal.is_empty() || !is_finite(diagonal) || !is_finite(beside) {
        return None;
    }
    let mut values = tridiagonal_eigenpairs(DiagRef::from_slice(diagonal), DiagRef::from_slice(beside), None)?;
    values.sort_by(f64::total_cmp);
    Some(values)
}

fn tridiagonal_eigenpairs(
    diagonal: DiagRef<f64>,
    beside: DiagRef<f64>,
    vectors: Option<MatMut<f64>>,
) -> Option<Vec<f64>> {
    let mut values = memory::zeros(diagonal.dim());
    // Dividing and conquering would multiply matrices.
    let mut params = Spec::<SelfAdjointEvdParams, f64>::default();
    params.recursion_threshold = usize::MAX;
    let needs = evd::self_adjoint_evd_scratch::<f64>(values.len(), ComputeEigenvectors::No, Par::Seq, params);
    let outcome = with_scratch(needs, |stack| {
        let values = DiagMut::from_slice_mut(&mut values);
        evd::tridiagonal_self_adjoint_evd(diagonal, beside, values, vectors, Par::Seq, stack, params)
    });
    outcome.ok().map(|()| values)
}

/// Applies the product of the reflections that a factorisation has left below the diagonal of `vectors`, or its transpose.
fn reflect(vectors: MatRef<f64>, lengths: MatRef<f64>, transposed: bool, target: MatMut<f64>) {
    if vectors.ncols() == 0 || target.ncols() == 0 {
        return;
    }
    let apply = match transposed {
        false => householder::apply_block_householder_sequence_on_the_left_in_place_with_conj,
        true => householder::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj,
    };
    let needs = householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
        target.nrows(),
        1,
        target.ncols(),
    );
    with_scratch(needs, |stack| apply(vectors, lengths, Conj::No, target, Par::Seq, stack));
}

/// The eigenvalues of a symmetric matrix, and its eigenvectors. `None` if they cannot be found.
fn symmetric_eigenpairs(a: &Small) -> Option<(Vec<f64>, Columns)> {
    let order = a.rows;
    if order == 0 || !is_finite(a.values()) {
        return None;
    }
    let mut reduced = Columns::from_fn(order, order, |i, j| a[(i, j)]);
    let mut lengths = Columns::from_fn(1, order - 1, |_, _| 0.0);
    with_scratch(tridiag::tridiag_in_place_scratch::<f64>(order, Par::Seq, Default::default()), |stack| {
        tridiag::tridiag_in_place(reduced.view_mut(), lengths.view_mut(), Par::Seq, stack, Default::default());
    });
    let reduced = reduced.view();
    let below = reduced.get(1.., ..order - 1);
    let mut vectors = Columns::from_fn(order, order, |_, _| 0.0);
    let values = tridiagonal_eigenpairs(reduced.diagonal(), below.diagonal(), Some(vectors.view_mut()))?;
    reflect(below, lengths.view(), false, vectors.view_mut().get_mut(1.., ..));
    Some((values, vectors))
}

/// An orthonormal basis for the columns of a matrix A.
pub struct Orthonormal {
    pub q: Small,
    /// `Q = A C`. Its column `k` draws on the first `k + 1` of the `chosen` columns of A.
    pub c: Small,
    pub chosen: Vec<usize>,
}

impl Small {
    fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(self.values(), self.rows, self.cols)
    }

    /// By QR with column pivoting: takes the column that has the most left, until none has more than `floor`, or until it has `most`.
    pub fn orthonormal_basis(&self, floor: f64, most: usize) -> Orthonormal {
        let mut qr = PivotedQr::new(self.rows, self.cols, self.values(), floor);
        qr.rank = qr.rank.min(most);
        let [mut q, mut inverse] =
            [self.rows, qr.rank].map(|rows| Columns::from_fn(rows, qr.rank, |i, j| f64::from(i == j)));
        qr.reflect(false, q.view_mut());
        qr.solve(inverse.view_mut());
        let mut c = Self::zeros(self.cols, qr.rank);
        for (k, &column) in qr.chosen().iter().enumerate() {
            (k..qr.rank).for_each(|j| c[(column, j)] = inverse.view()[(k, j)]);
        }
        let q = q.view();
        Orthonormal { q: Self::from_fn(self.rows, qr.rank, |i, j| q[(i, j)]), c, chosen: memory::copied(qr.chosen()) }
    }

    /// [`Self::orthonormal_basis`], in which a column is left out if no more than the share `dependent` of its own length is new.
    pub fn span(&self, dependent: f64) -> Orthonormal {
        let length = |j: usize| (0..self.rows).map(|i| self[(i, j)].powi(2)).sum::<f64>().sqrt();
        let factors =
            memory::collect((0..self.cols).map(length).map(|length| if length > 0.0 { length.recip() } else { 0.0 }));
        let unit_columns = Self::from_fn(self.rows, self.cols, |i, j| self[(i, j)] * factors[j]);
        let Orthonormal { q, c, chosen } = unit_columns.orthonormal_basis(dependent, usize::MAX);
        Orthonormal { q, c: Self::from_fn(c.rows, c.cols, |i, j| factors[i] * c[(i, j)]), chosen }
    }

    /// For the Gram matrix of some vectors: the coordinates of an orthonormal basis of their span, from its eigenvectors.
    ///
    /// A direction is left out in which vectors of length one reach no further than `dependent`.
    pub fn orthonormal_coordinates(&self, dependent: f64) -> Self {
        let order = self.rows;
        let factor = |i: usize| if self[(i, i)].is_normal() { self[(i, i)].abs().sqrt().recip() } else { 0.0 };
        let factors = memory::collect((0..order).map(factor));
        let cosines = Self::from_fn(order, order, |i, j| factors[i] * self[(i, j)] * factors[j]);
        let Some((values, vectors)) = symmetric_eigenpairs(&cosines) else { return Self::zeros(order, 0) };
        let kept = memory::collect((0..order).filter(|&k| values[k] > dependent * dependent));
        let vectors = vectors.view();
        Self::from_fn(order, kept.len(), |i, j| factors[i] * vectors[(i, kept[j])] / values[kept[j]].sqrt())
    }

    /// An orthonormal basis of the invariant subspace of up to `count` of the largest eigenvalues. A complex pair stays together.
    ///
    /// It is empty if memory is short.
    pub fn dominant_subspace(&self, count: usize) -> Self {
        /// Eigenvectors that differ by less belong to one defective eigenvalue.
        const SAME_VECTOR: f64 = 1e-10;
        let order = self.rows;
        assert!(order <= MAX_EIGENVECTOR_ORDER);
        if order == 0 || !is_finite(self.values()) || !memory::has_room(PRODUCT_BYTES) {
            return Self::zeros(order, 0);
        }
        let mut real = memory::zeros::<f64>(order);
        let mut imaginary = memory::zeros::<f64>(order);
        let mut vectors = Columns::from_fn(order, order, |_, _| 0.0);
        let (left, right) = (ComputeEigenvectors::No, ComputeEigenvectors::Yes);
        let outcome =
            with_scratch(evd::evd_scratch::<f64>(order, left, right, Par::Seq, Default::default()), |stack| {
                let [real, imaginary] = [&mut real, &mut imaginary].map(|parts| DiagMut::from_slice_mut(parts));
                let vectors = Some(vectors.view_mut());
                evd::evd_real(self.view(), real, imaginary, None, vectors, Par::Seq, stack, Default::default())
            });

        // A pair has two neighbouring columns: the real and the imaginary part of a vector.
        let mut blocks = Vec::new();
        let mut next = 0;
        while next < order && outcome.is_ok() {
            let end = order.min(next + if imaginary[next] == 0.0 { 1 } else { 2 });
            memory::push(&mut blocks, next..end);
            next = end;
        }
        let modulus = |k: usize| real[k].hypot(imaginary[k]);
        blocks.sort_by(|a, b| modulus(b.start).total_cmp(&modulus(a.start)));
        let mut chosen = Vec::new();
        for block in blocks {
            if chosen.len() + block.len() <= count {
                chosen.extend(block);
            }
        }
        let vectors = vectors.view();
        Self::from_fn(order, chosen.len(), |i, j| vectors[(i, chosen[j])]).span(SAME_VECTOR).q
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::random::noise;

    fn random(seed: u64, rows: usize, cols: usize) -> Small {
        Small::from_fn(rows, cols, |i, j| noise(seed, (i * cols + j) as u64))
    }

    #[track_caller]
    fn expect_close(a: &Small, b: &Small, tolerance: f64) {
        assert_eq!((a.rows, a.cols), (b.rows, b.cols));
        let distance = a.values().iter().zip(b.values()).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        assert!(distance <= tolerance, "{distance:e}");
    }

    #[test]
    fn solves_and_bases_hold_at_every_rank() {
        for (order, rank) in [(1, 1), (3, 0), (5, 3), (17, 17), (40, 23), (130, 90)] {
            let a = random(1, order, rank).times(&random(2, rank, order));
            let b = a.times(&random(3, order, 30));
            let mut x = b.clone();
            solve(order, a.values(), x.values_mut(), 1e-11);
            expect_close(&a.times(&x), &b, 1e-9);
            assert_eq!((0..order).filter(|&i| x[(i, 0)] != 0.0).count(), rank);

            let Orthonormal { q, c, chosen } = a.span(1e-10);
            assert_eq!(chosen.len(), rank);
            expect_close(&q.transpose().times(&q), &Small::identity(rank), 1e-12);
            expect_close(&a.times(&c), &q, 1e-10);

            let images = a.times(&a.transpose().times(&a).orthonormal_coordinates(1e-6));
            expect_close(&images.transpose().times(&images), &Small::identity(rank), 1e-7);
        }
    }

    #[test]
    fn pivots_reveal_graded_singular_values_at_any_scale() {
        for (order, scale) in [(14, 1.0), (52, 1e-100), (61, 1e100)] {
            let [left, right] = [5, 6].map(|seed| random(seed, order, order).span(0.0).q);
            let size = |k: usize| scale * 10f64.powf(-13.0 * k as f64 / (order - 1) as f64);
            let a = Small::from_fn(order, order, |i, k| left[(i, k)] * size(k)).times(&right);
            let least = solve(order, a.values(), &mut vec![1.0; order], 0.0) / size(order - 1);
            assert!((0.9..order as f64).contains(&least), "{least}");
            for floor in [1e-4, 1e-8, 1e-12].map(|share| share * scale) {
                let q = a.orthonormal_basis(floor, order).q;
                expect_close(&q.times(&q.transpose().times(&a)), &a, floor * order as f64);
                assert!(q.cols <= (0..order).filter(|&k| size(k) > 0.1 * floor).count());
            }
        }
    }

    #[test]
    fn the_largest_eigenvalues_are_found_and_a_pair_is_never_split() {
        // A complex pair of size 5 lives in the first two coordinates.
        let entries = [[3.0, -4.0, 7.0], [4.0, 3.0, 1.0], [0.0, 0.0, 2.0]];
        let a = Small::from_fn(3, 3, |i, j| entries[i][j]);
        let plane = a.dominant_subspace(2);
        assert!(plane.cols == 2 && plane[(2, 0)].hypot(plane[(2, 1)]) < 1e-14);
        let line = a.dominant_subspace(1);
        expect_close(&a.times(&line), &Small::from_fn(3, 1, |i, _| 2.0 * line[(i, 0)]), 1e-13);

        for order in [9, 36, MAX_EIGENVECTOR_ORDER] {
            let a = random(4, order, order);
            let basis = a.dominant_subspace(8);
            let image = a.times(&basis);
            assert!(basis.cols >= 7);
            expect_close(&basis.times(&basis.transpose().times(&image)), &image, 1e-10);
        }

        let values = tridiagonal_eigenvalues(&[2.0; 20], &[-1.0; 19]).unwrap();
        let exact = |k: usize| 2.0 - 2.0 * ((k + 1) as f64 * std::f64::consts::PI / 21.0).cos();
        assert!((0..20).all(|k| (values[k] - exact(k)).abs() < 1e-14));
    }

    #[test]
    fn zeros_and_numbers_that_are_not_finite_give_nothing() {
        for value in [0.0, f64::NAN, f64::INFINITY] {
            let a = Small::from_fn(20, 20, |_, _| value);
            let mut x = [1.0; 20];
            solve(20, a.values(), &mut x, 0.0);
            assert_eq!((x, a.span(1e-8).q.cols, a.orthonormal_coordinates(1e-7).cols), ([0.0; 20], 0, 0));
            assert!(is_finite(a.dominant_subspace(4).values()));
        }
        assert_eq!(tridiagonal_eigenvalues(&[1.0, f64::NAN], &[1.0]), None);
    }
}
