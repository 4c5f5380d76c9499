! A Fortran caller of PARDISO, linked with libsaddle_pardiso.
program pardiso_fortran
  use, intrinsic :: iso_fortran_env, only: int64
  implicit none
  integer(int64) :: pt(64)
  integer :: ia(4) = [1, 3, 5, 6], ja(5) = [1, 3, 2, 3, 3], iparm(64), perm(1), error
  double precision :: a(5) = [4, 1, 5, 1, 0], b(3) = [7, 13, 3], x(3)

  call pardisoinit(pt, -2, iparm)
  call pardiso(pt, 1, 1, -2, 13, 3, a, ia, ja, perm, 1, iparm, 0, b, x, error)
  if (error /= 0 .or. .not. all(abs(x - [1, 2, 3]) < 1d-12)) error stop "wrong answer"
  call pardiso(pt, 1, 1, -2, -1, 3, a, ia, ja, perm, 1, iparm, 0, b, x, error)
  if (error /= 0 .or. any(pt /= 0)) error stop "not released"
end program
