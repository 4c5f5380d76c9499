! Stokes flow in the closed unit square, with ten load cases that a global Krylov method solves in one call.
! Each load belongs to a known flow, so the program checks the error of the velocity as well as its own residuals.
program stokes
  use saddle
  use taylor_hood
  implicit none
  integer, parameter :: cells = 48, cases = 10
  type(mesh) :: m
  type(saddle_matrix) :: k, mass
  type(saddle_solver) :: solver
  real(dp) :: ke(order, order), me(4, 4), still(9, 2) = 0, residual, error
  real(dp), allocatable :: b(:, :), x(:, :)
  integer :: c

  m = square(cells)
  call element(m%h, 1.0_dp, still, ke, me)
  allocate (b(m%rows, cases), x(m%rows, cases))
  do c = 1, cases
    call integrate_load(c, b(:, c))
  end do

  ! The pressure is fixed only up to a constant, which the solver finds out. The mass matrix is optional.
  k = assembled(m%rows, m%unknowns, spread(ke, 3, cells**2))
  mass = assembled(m%rows - m%velocities, m%unknowns(19:, :) - m%velocities, spread(me, 3, cells**2))
  call check(saddle_matrix_attach(k, "schur", mass))
  ! Global FGMRES, with one recurrence for all the loads. With no options the solver would choose a method itself.
  call check(saddle_solver_create(k, "method=fgmres scalars=global precond=block_triangular rtol=1e-8", solver))
  call check(saddle_solver_solve(solver, b, x))
  print '(a, /)', saddle_solver_report(solver, "text")
  call saddle_solver_free(solver)
  call saddle_matrix_free(mass)
  call saddle_matrix_free(k)

  print '(a, /, a)', "Checked by this program:", "load case  residual  velocity error"
  do c = 1, cases
    call measure(c, b(:, c), x(:, c))
    print '(i9, es10.1, es16.1)', c, residual, error
    if (.not. (residual <= 1.01d-8 .and. error <= (4 * m%h)**3)) error stop "wrong answer"
  end do

contains

  !> Case c has the stream function (1 - cos ax)(1 - cos by) and the pressure 100 xy.
  subroutine exact_flow(c, at, velocity, load)
    integer, intent(in) :: c
    real(dp), intent(in) :: at(2)
    real(dp), intent(out) :: velocity(2), load(2)
    real(dp) :: waves(2), across(2)

    waves = 2 * acos(-1.0_dp) * [1 + mod(c - 1, 4), 1 + (c - 1) / 4]
    across = [1, -1] * waves(2:1:-1) * sin(waves(2:1:-1) * at(2:1:-1))
    velocity = across * (1 - cos(waves * at))
    load = across * (waves(2:1:-1)**2 - sum(waves**2) * cos(waves * at)) + 100 * at(2:1:-1)
  end subroutine

  subroutine integrate_load(c, f)
    integer, intent(in) :: c
    real(dp), intent(out) :: f(:)
    real(dp) :: velocity(2), load(2), n(9)
    integer :: cell, i, j

    f = 0
    do j = 1, 3
      do i = 1, 3
        n = weights(i) * weights(j) * m%h**2 * shapes(gauss(i), gauss(j))
        do cell = 1, cells**2
          call exact_flow(c, position(m, cell, gauss(i), gauss(j)), velocity, load)
          call scatter(m%unknowns(:18, cell), [load(1) * n, load(2) * n], f)
        end do
      end do
    end do
  end subroutine

  !> Sets the relative residual, without the library, and the relative error at the centres of the cells.
  subroutine measure(c, f, solution)
    integer, intent(in) :: c
    real(dp), intent(in) :: f(:), solution(:)
    real(dp) :: r(size(f)), local(order), exact(2, cells**2), found(2, cells**2), load(2)
    integer :: cell

    r = f
    do cell = 1, cells**2
      local = gather(m%unknowns(:, cell), solution)
      call scatter(m%unknowns(:, cell), -matmul(ke, local), r)
      call exact_flow(c, position(m, cell, 0.5_dp, 0.5_dp), exact(:, cell), load)
      found(:, cell) = local([5, 14])
    end do
    residual = norm2(r) / norm2(f)
    error = norm2(found - exact) / norm2(exact)
  end subroutine
end program
