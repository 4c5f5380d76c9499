# A user's project on MPI.
cmake_minimum_required(VERSION 3.16)
project(user C Fortran)
find_package(MPI REQUIRED)
find_package(saddle 1.0 REQUIRED)

add_executable(with_c ../../c_examples/mpi/chain.c)
target_link_libraries(with_c saddle::mpi MPI::MPI_C m)
add_executable(with_fortran ../../fortran_examples/mpi/chain.f90)
target_link_libraries(with_fortran saddle::fortran_mpi MPI::MPI_Fortran)
