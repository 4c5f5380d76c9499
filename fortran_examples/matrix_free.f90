! A loaded chain of springs, in which each group of ten links must have a given mean displacement.
! The stiffness A is never stored: the library calls a function for its products.
module chain
  use, intrinsic :: iso_c_binding
  implicit none
contains
  !> y = A x, for A = stiffness * tridiag(-1, 2, -1).
  integer(c_int32_t) function springs(context, rows, nrhs, x, y) bind(C)
    type(c_ptr), value :: context
    integer(c_int64_t), value :: rows, nrhs
    real(c_double), intent(in) :: x(rows, nrhs)
    real(c_double), intent(out) :: y(rows, nrhs)
    real(c_double), pointer :: stiffness

    call c_f_pointer(context, stiffness)
    y = stiffness * (2 * x - eoshift(x, 1) - eoshift(x, -1))
    springs = 0
  end function
end module

program matrix_free
  use chain
  use saddle
  implicit none
  integer, parameter :: n = 200, links = 10, m = n / links
  real(c_double), target :: stiffness = 3
  real(c_double) :: weights(n) = 1d0 / links, rhs(n + m), x(n + m), r(n + m)
  type(saddle_matrix) :: a, b, k
  type(saddle_solver) :: solver
  integer :: status, i

  rhs = [(0.01d0, i = 1, n), (sin(0.3d0 * i), i = 1, m)]
  status = saddle_matrix_from_callback(n, springs, c_loc(stiffness), SADDLE_SYMMETRIC, a)
  if (status == SADDLE_OK) &
      status = saddle_matrix_from_csr(m, n, [(i, i = 1, n + 1, links)], [(i, i = 1, n)], weights, SADDLE_ONE_BASED, b)
  if (status == SADDLE_OK) status = saddle_matrix_from_blocks(a, b, 1, k)
  if (status == SADDLE_OK) status = saddle_solver_create(k, "method=projected_cg rtol=1e-10", solver)
  if (status == SADDLE_OK) status = saddle_solver_solve(solver, rhs, x)
  if (status == SADDLE_OK) status = saddle_matrix_multiply(k, x, r)
  if (status /= SADDLE_OK) then
    print *, saddle_last_error()
    error stop
  end if

  print '(i0, a, es8.1)', saddle_solver_iterations(solver), " steps, residual", norm2(rhs - r) / norm2(rhs)
  if (.not. norm2(rhs - r) <= 1.01d-10 * norm2(rhs)) error stop "wrong answer"
  call saddle_solver_free(solver)
  call saddle_matrix_free(k)
  call saddle_matrix_free(b)
  call saddle_matrix_free(a)
end program
