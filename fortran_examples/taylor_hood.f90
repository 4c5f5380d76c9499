! Taylor-Hood (Q2-Q1) elements on the closed unit square, for stokes.f90, picard.f90 and unsteady.f90.
module taylor_hood
  use saddle
  implicit none

  integer, parameter :: dp = kind(1d0)
  !> A cell's unknowns are 9 horizontal velocities, 9 vertical ones and 4 pressures.
  integer, parameter :: order = 22
  real(dp), parameter :: gauss(3) = 0.5_dp + sqrt(0.15_dp) * [-1, 0, 1], weights(3) = [5, 8, 5] / 18.0_dp

  type :: mesh
    integer :: cells, velocities, rows
    real(dp) :: h
    !> The row of each unknown of each cell, or 0 on a wall.
    integer, allocatable :: unknowns(:, :)
  end type

contains

  type(mesh) function square(cells) result(m)
    integer, intent(in) :: cells
    integer :: node(0:2 * cells, 0:2 * cells), inner, i, j, k

    inner = 2 * cells - 1
    m%cells = cells
    m%h = 1.0_dp / cells
    m%velocities = 2 * inner**2
    m%rows = m%velocities + (cells + 1)**2
    node = 0
    node(1:inner, 1:inner) = reshape([(k, k = 1, inner**2)], [inner, inner])
    allocate (m%unknowns(order, cells**2))
    do j = 0, cells - 1
      do i = 0, cells - 1
        associate (local => reshape(node(2 * i:2 * i + 2, 2 * j:2 * j + 2), [9]))
          m%unknowns(:, 1 + i + j * cells) = [max(2 * local - 1, 0), 2 * local, &
              m%velocities + j * (cells + 1) + i + [1, 2, cells + 2, cells + 3]]
        end associate
      end do
    end do
  end function

  !> The position of the point (s, t) of a cell, where s and t run from 0 to 1.
  function position(m, cell, s, t)
    type(mesh), intent(in) :: m
    integer, intent(in) :: cell
    real(dp), intent(in) :: s, t
    real(dp) :: position(2)
    position = m%h * [mod(cell - 1, m%cells) + s, (cell - 1) / m%cells + t]
  end function

  pure function outer(a, b)
    real(dp), intent(in) :: a(:), b(:)
    real(dp) :: outer(size(a), size(b))
    outer = spread(a, 2, size(b)) * spread(b, 1, size(a))
  end function

  pure function quadratics(s)
    real(dp), intent(in) :: s
    real(dp) :: quadratics(3)
    quadratics = [(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)]
  end function

  !> The velocity's shape functions at the point (s, t) of a cell.
  pure function shapes(s, t)
    real(dp), intent(in) :: s, t
    real(dp) :: shapes(9)
    shapes = reshape(outer(quadratics(s), quadratics(t)), [9])
  end function

  !> A cell's matrix of the Oseen equations with the nodal `wind`, and its pressure mass matrix over the viscosity.
  subroutine element(h, viscosity, wind, k, mass)
    real(dp), intent(in) :: h, viscosity, wind(9, 2)
    real(dp), intent(out) :: k(order, order), mass(4, 4)
    real(dp) :: s, t, w, n(9), dx(9), dy(9), p(4), flow(2)
    integer :: i, j

    k = 0
    mass = 0
    do j = 1, 3
      do i = 1, 3
        s = gauss(i)
        t = gauss(j)
        w = weights(i) * weights(j) * h**2
        n = shapes(s, t)
        dx = reshape(outer([4 * s - 3, 4 - 8 * s, 4 * s - 1], quadratics(t)), [9]) / h
        dy = reshape(outer(quadratics(s), [4 * t - 3, 4 - 8 * t, 4 * t - 1]), [9]) / h
        p = reshape(outer([1 - s, s], [1 - t, t]), [4])
        flow = matmul(n, wind)
        k(:9, :9) = k(:9, :9) + w * (viscosity * (outer(dx, dx) + outer(dy, dy)) &
            + outer(n, flow(1) * dx + flow(2) * dy))
        k(19:, :18) = k(19:, :18) - w * outer(p, [dx, dy])
        mass = mass + w * outer(p, p) / viscosity
      end do
    end do
    k(10:18, 10:18) = k(:9, :9)
    k(:18, 19:) = transpose(k(19:, :18))
  end subroutine

  !> Hands the library one matrix for each column of `unknowns`.
  type(saddle_matrix) function assembled(rows, unknowns, matrices) result(k)
    integer, intent(in) :: rows, unknowns(:, :)
    real(dp), intent(in) :: matrices(:, :, :)
    integer :: cell

    associate (cells => size(unknowns, 2), each => size(unknowns, 1))
      call check(saddle_matrix_from_elements(rows, cells, [(1 + each * cell, cell = 0, cells)], [unknowns], &
          [matrices], SADDLE_ONE_BASED + SADDLE_SKIP_FIXED, k))
    end associate
  end function

  !> Adds a cell's vector to the rows that it has.
  subroutine scatter(rows, local, global)
    integer, intent(in) :: rows(:)
    real(dp), intent(in) :: local(:)
    real(dp), intent(inout) :: global(:)
    integer :: a

    do a = 1, size(rows)
      if (rows(a) > 0) global(rows(a)) = global(rows(a)) + local(a)
    end do
  end subroutine

  !> A cell's part of a vector, with zeros on the walls.
  function gather(rows, global)
    integer, intent(in) :: rows(:)
    real(dp), intent(in) :: global(:)
    real(dp) :: gather(size(rows))
    gather = merge(global(max(rows, 1)), 0.0_dp, rows > 0)
  end function

  subroutine check(status)
    use, intrinsic :: iso_c_binding, only: c_int32_t
    integer(c_int32_t), intent(in) :: status
    if (status == SADDLE_OK) return
    print *, saddle_last_error()
    error stop
  end subroutine
end module
