! A double saddle point system in the signed form, from its three blocks, with a known solution:
!
!     [  A  B'  0  ]
!     [ -B  0  -C' ]
!     [  0  C   0  ]
program double_saddle
  use saddle
  implicit none
  integer, parameter :: n = 400, m = n / 2, l = m / 2
  double precision :: exact(n + m + l), x(n + m + l)
  type(saddle_matrix) :: a, b, c, k
  type(saddle_solver) :: solver
  integer :: status, i

  exact = [(cos(dble(i)), i = 1, size(exact))]
  status = saddle_matrix_from_coo(n, n, 2 * n - 1, [(i, i = 1, n), (i, i = 2, n)], [(i, i = 1, n), (i - 1, i = 2, n)], &
      [(3d0, i = 1, n), (-1d0, i = 2, n)], SADDLE_ONE_BASED + SADDLE_SYMMETRIC, a)
  if (status == SADDLE_OK) status = pairs(m, [1d0, -1d0], b)
  if (status == SADDLE_OK) status = pairs(l, [2d0, 1d0], c)
  if (status == SADDLE_OK) status = saddle_matrix_from_double_blocks(a, b, c, -1, k)
  if (status == SADDLE_OK) status = saddle_matrix_multiply(k, exact, x)
  if (status == SADDLE_OK) status = saddle_solver_create(k, "precond=double_triangular rtol=1e-10", solver)
  if (status == SADDLE_OK) status = saddle_solver_solve(solver, x)
  if (status /= SADDLE_OK) then
    print *, saddle_last_error()
    error stop
  end if

  print '(i0, a, es8.1)', saddle_solver_iterations(solver), " steps, largest error", maxval(abs(x - exact))
  if (.not. all(abs(x - exact) < 1d-6)) error stop "wrong answer"
  call saddle_solver_free(solver)
  call saddle_matrix_free(k)
  call saddle_matrix_free(c)
  call saddle_matrix_free(b)
  call saddle_matrix_free(a)

contains

  !> A matrix whose row i has `pair` in the columns 2i - 1 and 2i.
  integer function pairs(rows, pair, matrix)
    integer, intent(in) :: rows
    double precision, intent(in) :: pair(2)
    type(saddle_matrix), intent(out) :: matrix
    integer :: j
    pairs = saddle_matrix_from_csr(rows, 2 * rows, [(2 * j + 1, j = 0, rows)], [(j, j = 1, 2 * rows)], &
        [(pair, j = 1, rows)], SADDLE_ONE_BASED, matrix)
  end function
end program
