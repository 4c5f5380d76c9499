! Stokes flow that a moving paddle stirs, by implicit Euler steps. Each solve starts from the earlier ones, unasked,
! so its steps fall. A plane of this size would simply be factored, so an iteration is named.
program unsteady
  use saddle
  use taylor_hood
  implicit none
  integer, parameter :: cells = 32, last = 30
  real(dp), parameter :: time_step = 0.01_dp, at_rest(9, 2) = 0
  type(mesh) :: m
  type(saddle_matrix) :: k
  type(saddle_solver) :: solver
  real(dp), allocatable :: matrices(:, :, :), b(:), x(:)
  real(dp) :: pressure_mass(4, 4), inertia(order), push(order), centre(2)
  integer :: step, cell, i, steps(last)

  m = square(cells)
  allocate (matrices(order, order, cells**2), b(m%rows), x(m%rows))
  ! The mass matrix, lumped by Simpson's rule.
  inertia = 0
  inertia(:9) = m%h**2 * [1, 4, 1, 4, 16, 4, 1, 4, 1] / 36.0_dp / time_step
  inertia(10:18) = inertia(:9)
  do cell = 1, cells**2
    call element(m%h, 1.0_dp, at_rest, matrices(:, :, cell), pressure_mass)
    do i = 1, 18
      matrices(i, i, cell) = matrices(i, i, cell) + inertia(i)
    end do
  end do
  k = assembled(m%rows, m%unknowns, matrices)
  call check(saddle_solver_create(k, "precond=block_triangular", solver))

  x = 0
  print '(a)', "time step  iterations"
  do step = 1, last
    b = 0
    do cell = 1, cells**2
      centre = m%h * ([mod(cell - 1, cells), (cell - 1) / cells] + 0.5_dp)
      push = 0
      push(10:18) = inertia(:9) * exp(-20 * sum((centre - [0.3_dp + step * time_step, 0.5_dp])**2))
      call scatter(m%unknowns(:, cell), inertia * gather(m%unknowns(:, cell), x) + push, b)
    end do
    call check(saddle_solver_solve(solver, b, x))
    steps(step) = int(saddle_solver_iterations(solver))
    print '(i9, i12)', step, steps(step)
  end do
  call saddle_solver_free(solver)
  call saddle_matrix_free(k)
  if (2 * steps(last) > steps(1)) error stop "the steps have not fallen"
end program
