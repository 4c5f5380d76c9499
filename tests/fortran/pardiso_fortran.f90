! A Fortran caller of PARDISO, linked with libsaddle_pardiso and libsaddle_mkl.
program pardiso_fortran
  use mkl_pardiso
  implicit none
  type(mkl_pardiso_handle) :: pt(64)
  integer :: ia(4) = [1, 3, 5, 6], ja(5) = [1, 3, 2, 3, 3], iparm(64), perm(1), error
  double precision :: a(5) = [4, 1, 5, 1, 0], b(3) = [7, 13, 3], x(3)

  call mkl_set_num_threads(1)
  call pardisoinit(pt, -2, iparm)
  call pardiso(pt, 1, 1, -2, 13, 3, a, ia, ja, perm, 1, iparm, 0, b, x, error)
  if (error /= 0 .or. .not. all(abs(x - [1, 2, 3]) < 1d-12)) error stop "wrong answer"
  if (iparm(22) /= 2 .or. iparm(23) /= 1) error stop "wrong inertia"
  call pardiso(pt, 1, 1, -2, -1, 3, a, ia, ja, perm, 1, iparm, 0, b, x, error)
  if (error /= 0 .or. any(pt%dummy /= 0)) error stop "not released"
end program
