! The lid-driven cavity at Reynolds number 100, by Picard iteration. One matrix and one solver serve every step: only
! the values change, and each solve starts from the last flow. The result is drawn in cavity.svg.
program picard
  use saddle
  use taylor_hood
  implicit none
  integer, parameter :: cells = 32
  real(dp), parameter :: viscosity = 0.01_dp
  type(mesh) :: m
  type(saddle_matrix) :: k
  type(saddle_solver) :: solver
  real(dp), allocatable :: matrices(:, :, :), b(:), x(:), previous(:)
  real(dp) :: change, setup_seconds, solve_seconds, backflow, u(2)
  integer :: step, i

  m = square(cells)
  allocate (matrices(order, order, cells**2), b(m%rows), x(m%rows), previous(m%rows))
  x = 0
  call linearise()
  k = assembled(m%rows, m%unknowns, matrices)
  call check(saddle_solver_create(k, "guess=given rtol=1e-9", solver))

  print '(a)', "step    change  iterations  set-up seconds  solve seconds"
  do step = 1, 30
    previous(:) = x
    call check(saddle_solver_solve(solver, b, x))
    call check(saddle_solver_seconds(solver, setup_seconds, solve_seconds))
    change = maxval(abs(x(:m%velocities) - previous(:m%velocities)))
    print '(i4, es10.1, i12, f16.3, f15.3)', step, change, saddle_solver_iterations(solver), &
        setup_seconds, solve_seconds
    if (change < 1d-6) exit
    call linearise()
    call check(saddle_matrix_set_values(k, matrices))
  end do
  call saddle_solver_free(solver)
  call saddle_matrix_free(k)
  if (change >= 1d-6) error stop "the Picard iteration did not converge"

  call draw("cavity.svg")
  backflow = 0
  do i = 1, 199
    u = velocity([0.5_dp, i / 200.0_dp])
    backflow = min(backflow, u(1))
  end do
  print '(a, f7.4)', "Wrote cavity.svg. The strongest backflow on the centre line is ", backflow
  if (abs(backflow + 0.214_dp) > 0.005_dp) error stop "the benchmark's value is -0.214"

contains

  !> The prescribed values of a cell's unknowns: the lid moves to the right, and its ends are at rest.
  function lid(cell)
    integer, intent(in) :: cell
    real(dp) :: lid(order)
    lid = 0
    if (cell > cells**2 - cells) lid(7:9) = 1
    if (cell == cells**2 - cells + 1) lid(7) = 0
    if (cell == cells**2) lid(9) = 0
  end function

  function nodal_velocity(cell)
    integer, intent(in) :: cell
    real(dp) :: nodal_velocity(9, 2)
    nodal_velocity = reshape(gather(m%unknowns(:, cell), x) + lid(cell), [9, 2])
  end function

  !> The element matrices with the current flow as the wind, and the right-hand side that the lid gives.
  subroutine linearise()
    real(dp) :: mass(4, 4)
    integer :: cell

    b = 0
    do cell = 1, cells**2
      call element(m%h, viscosity, nodal_velocity(cell), matrices(:, :, cell), mass)
      call scatter(m%unknowns(:, cell), -matmul(matrices(:, :, cell), lid(cell)), b)
    end do
  end subroutine

  function velocity(at)
    real(dp), intent(in) :: at(2)
    real(dp) :: velocity(2), local(2), n(9), nodal(9, 2)
    integer :: corner(2)

    corner = min(max(int(at * cells), 0), cells - 1)
    local = at * cells - corner
    n = shapes(local(1), local(2))
    nodal = nodal_velocity(1 + corner(1) + corner(2) * cells)
    velocity = matmul(n, nodal)
  end function

  function direction(at)
    real(dp), intent(in) :: at(2)
    real(dp) :: direction(2)
    direction = velocity(at)
    direction = direction / max(norm2(direction), tiny(1.0_dp))
  end function

  !> Shades the speed, and traces streamlines with the midpoint rule.
  subroutine draw(path)
    character(*), intent(in) :: path
    integer, parameter :: pixels = 600, tile = 10
    real(dp), parameter :: stride = 0.004_dp
    real(dp) :: at(2), last(2), start(2), speed
    integer :: svg, px, py, line, point

    open (newunit=svg, file=path, status="replace", action="write")
    write (svg, '(2(a, i0), a)') "<svg xmlns='http://www.w3.org/2000/svg' width='", pixels, "' height='", pixels, "'>"
    do py = 0, pixels - tile, tile
      do px = 0, pixels - tile, tile
        speed = min(norm2(velocity([px + tile / 2, pixels - py - tile / 2] / real(pixels, dp))), 1.0_dp)
        write (svg, '(4(a, i0), a, 3z2.2, a)') "<rect x='", px, "' y='", py, "' width='", tile, "' height='", tile, &
            "' fill='#", nint(255 - [235, 160, 70] * sqrt(speed)), "'/>"
      end do
    end do
    do line = 1, 11
      start = [0.615_dp, 0.06_dp * line + 0.02_dp]
      at = start
      last = start
      write (svg, '(a)') "<polyline fill='none' stroke='black' points='"
      do point = 1, 2000
        write (svg, '(f0.1, ",", f0.1)') pixels * at(1), pixels * (1 - at(2))
        if (last(1) > start(1) .and. at(1) <= start(1)) exit   ! once around
        last = at
        at = at + stride * direction(at + stride / 2 * direction(at))
      end do
      write (svg, '(a)') "'/>"
    end do
    write (svg, '(a)') "</svg>"
    close (svg)
  end subroutine
end program
