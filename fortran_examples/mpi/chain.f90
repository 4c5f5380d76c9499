! A chain of springs on an elastic bed, cut into links of three nodes. A multiplier holds each link's mean
! displacement at zero. Each rank assembles the upper triangle of some links; the answer is then compared with that
! of one rank alone.
!
!     mpifort $(pkg-config --variable=fortran_source saddle_mpi) chain.f90 $(pkg-config --libs saddle_mpi)
program chain
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use mpi
  use saddle
  implicit none
  integer, parameter :: links = 2000, loads = 2
  real(dp), allocatable :: mine(:, :), whole(:, :)
  real(dp) :: distance
  integer :: rank, ranks, first, last, ierror

  call MPI_Init(ierror)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, ierror)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, ierror)
  first = links * rank / ranks + 1
  last = links * (rank + 1) / ranks

  call solve(MPI_COMM_WORLD, first, last, mine)
  call solve(MPI_COMM_SELF, 1, links, whole)
  distance = norm2(mine - whole(4 * first - 3:4 * last, :))
  if (rank == 0) print "(a, es8.1)", "distance from the serial answer:", distance
  call MPI_Finalize(ierror)
  if (.not. distance < 1e-7_dp) error stop 1

contains

  ! Each link has four rows: its nodes, then its multiplier.
  subroutine solve(comm, first, last, x)
    integer, intent(in) :: comm, first, last
    real(dp), allocatable, intent(out) :: x(:, :)
    integer, allocatable :: ia(:), ja(:)
    real(dp), allocatable :: a(:), b(:, :)
    type(saddle_matrix) :: k
    type(saddle_solver) :: solver
    integer :: rows, i, j, row, next, count, status

    rows = 4 * (last - first + 1)
    allocate (ia(rows + 1), ja(3 * rows), a(3 * rows), b(rows, loads), x(rows, loads))
    ia(1) = 1
    b = 0
    do i = 1, rows
      row = 4 * (first - 1) + i
      next = row + merge(2, 1, mod(i, 4) == 3)
      count = 0
      if (mod(i, 4) /= 0) then
        count = merge(3, 2, next < 4 * links)
        ja(ia(i):ia(i) + 2) = [row, row + 4 - mod(i, 4), next]
        a(ia(i):ia(i) + 2) = [2.1_dp, 1.0_dp, -1.0_dp]
        b(i, :) = [(sin(real(j * row, dp)), j = 1, loads)]
      end if
      ia(i + 1) = ia(i) + count
    end do

    ! With mpi_f08, pass comm%MPI_VAL.
    status = saddle_matrix_from_csr_mpi(comm, rows, ia, ja, a, SADDLE_ONE_BASED + SADDLE_SYMMETRIC, k)
    if (status == SADDLE_OK) status = saddle_solver_create(k, "rtol=1e-10", solver)
    if (status == SADDLE_OK) status = saddle_solver_solve(solver, b, x)
    if (status /= SADDLE_OK) then  ! on every rank alike
      print *, saddle_last_error()
      call MPI_Abort(comm, 1, ierror)
    end if
    call saddle_solver_free(solver)
    call saddle_matrix_free(k)
  end subroutine
end program
