! Large sections under a small stack, two threads at once, and a handle that a common block has put out of alignment.
program guest
  use saddle
  implicit none
  integer, parameter :: n = 600000
  integer, allocatable :: ia(:)
  double precision, allocatable :: a(:)
  integer :: i, failures, info, words(4)

  allocate (ia(n + 1))
  do i = 1, n + 1
    ia(i) = i
  end do
  allocate (a(n), source=2d0)
  failures = 0
  !$omp parallel num_threads(2) reduction(+:failures)
  failures = failures + sections()
  !$omp end parallel
  if (failures > 0) error stop "a section was not solved"

  do i = 1, 2
    call saddle_f77_matrix_from_csr(3, 3, ia, ia, a, 1, words(i), info)
    if (info /= 0) error stop "a handle was refused for its alignment"
    call saddle_f77_matrix_free(words(i))
  end do

contains

  recursive integer function sections() result(wrong)
    double precision, allocatable :: b(:, :), x(:, :)
    type(saddle_matrix) :: k
    type(saddle_solver) :: solver
    integer :: status

    allocate (b(n + 1, 3), x(n + 1, 3), source=1d0)
    status = saddle_matrix_from_csr(n, n, ia, ia, a, SADDLE_ONE_BASED, k)
    if (status == SADDLE_OK) status = saddle_matrix_set_coordinates(k, b(:n, :))
    if (status == SADDLE_OK) status = saddle_solver_create(k, "threads=1 precond=jacobi", solver)
    if (status == SADDLE_OK) status = saddle_solver_solve(solver, b(:n, :), x(:n, :))
    wrong = merge(0, 1, status == SADDLE_OK .and. abs(x(n, 3) - 0.5d0) < 1d-7 .and. x(n + 1, 2) > 0.9d0)
    call saddle_solver_free(solver)
    call saddle_matrix_free(k)
  end function
end program
