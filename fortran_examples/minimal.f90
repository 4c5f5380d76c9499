! Finds the point of the plane x + y + z = d nearest to p, for two choices of p and d:
!
!     [ I  1 ] [ point      ]   [ p ]
!     [ 1' 0 ] [ multiplier ] = [ d ]
program minimal
  use saddle
  implicit none
  ! The upper triangle, in compressed sparse rows. The last row stores nothing.
  integer :: ia(5) = [1, 3, 5, 7, 7], ja(6) = [1, 4, 2, 4, 3, 4], status
  double precision :: a(6) = 1, b(4, 2), x(4, 2)
  type(saddle_matrix) :: k
  type(saddle_solver) :: solver

  b(:, 1) = [0, 0, 0, 3]
  b(:, 2) = [1, 2, 3, 0]
  status = saddle_matrix_from_csr(4, 4, ia, ja, a, SADDLE_ONE_BASED + SADDLE_SYMMETRIC, k)
  if (status == SADDLE_OK) status = saddle_solver_create(k, "rtol=1e-10", solver)
  if (status == SADDLE_OK) status = saddle_solver_solve(solver, b, x)
  call saddle_solver_free(solver)
  call saddle_matrix_free(k)
  if (status /= SADDLE_OK) then
    print *, saddle_last_error()
    error stop
  end if

  print '("nearest point:", 3f6.2)', x(1:3, :)
  if (any(abs(x(1:3, 1) - 1) + abs(x(1:3, 2) - [-1, 0, 1]) > 1d-8)) error stop "wrong answer"
end program
