!> The module for PARDISO's calls, as libsaddle_pardiso answers them. Compile it with your program.
!> SPDX-License-Identifier: MIT OR Apache-2.0
module mkl_pardiso_private
  use, intrinsic :: iso_fortran_env, only: int64
  implicit none
  private

  type, public :: mkl_pardiso_handle
    integer(int64) :: dummy
  end type
end module

module mkl_pardiso
  use, intrinsic :: iso_fortran_env, only: int64, real32, real64
  use mkl_pardiso_private
  implicit none
  private :: int64, real32, real64

  interface pardiso
    subroutine pardiso_s(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      real(real32), intent(in) :: a(*)
      real(real32), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_s_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      real(real32), intent(in) :: a(*)
      real(real32), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      real(real64), intent(in) :: a(*)
      real(real64), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_d_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      real(real64), intent(in) :: a(*)
      real(real64), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_sc(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      complex(real32), intent(in) :: a(*)
      complex(real32), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_sc_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      complex(real32), intent(in) :: a(*)
      complex(real32), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_dc(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      complex(real64), intent(in) :: a(*)
      complex(real64), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_dc_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer, intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer, intent(inout) :: perm(*), iparm(*)
      integer, intent(out) :: error
      complex(real64), intent(in) :: a(*)
      complex(real64), intent(inout) :: b(n, *), x(n, *)
    end subroutine
  end interface

  interface pardiso_64
    subroutine pardiso_s_64(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      real(real32), intent(in) :: a(*)
      real(real32), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_s_64_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      real(real32), intent(in) :: a(*)
      real(real32), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_d_64(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      real(real64), intent(in) :: a(*)
      real(real64), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_d_64_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      real(real64), intent(in) :: a(*)
      real(real64), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_sc_64(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      complex(real32), intent(in) :: a(*)
      complex(real32), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_sc_64_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      complex(real32), intent(in) :: a(*)
      complex(real32), intent(inout) :: b(n, *), x(n, *)
    end subroutine
    subroutine pardiso_dc_64(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      complex(real64), intent(in) :: a(*)
      complex(real64), intent(inout) :: b(*), x(*)
    end subroutine
    subroutine pardiso_dc_64_2d(pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x, error)
      import
      type(mkl_pardiso_handle), intent(inout) :: pt(*)
      integer(int64), intent(in) :: maxfct, mnum, mtype, phase, n, ia(*), ja(*), nrhs, msglvl
      integer(int64), intent(inout) :: perm(*), iparm(*)
      integer(int64), intent(out) :: error
      complex(real64), intent(in) :: a(*)
      complex(real64), intent(inout) :: b(n, *), x(n, *)
    end subroutine
  end interface

  interface pardiso_getdiag
    subroutine pardiso_getdiag_s(pt, df, da, mnum, error)
      import
      type(mkl_pardiso_handle), intent(in) :: pt(*)
      real(real32), intent(inout) :: df(*), da(*)
      integer, intent(in) :: mnum
      integer, intent(out) :: error
    end subroutine
    subroutine pardiso_getdiag_d(pt, df, da, mnum, error)
      import
      type(mkl_pardiso_handle), intent(in) :: pt(*)
      real(real64), intent(inout) :: df(*), da(*)
      integer, intent(in) :: mnum
      integer, intent(out) :: error
    end subroutine
  end interface

  interface
    subroutine pardisoinit(pt, mtype, iparm)
      import
      type(mkl_pardiso_handle), intent(out) :: pt(*)
      integer, intent(in) :: mtype
      integer, intent(out) :: iparm(*)
    end subroutine
  end interface
end module
