# A user's project, given the folder of the examples.
cmake_minimum_required(VERSION 3.16)
project(user C Fortran)
find_package(saddle 1.0 REQUIRED)

foreach(kind saddle static)
  add_executable(with_${kind} ${EXAMPLES}/c_examples/minimal.c)
  target_link_libraries(with_${kind} saddle::${kind})
endforeach()
add_executable(with_fortran ${EXAMPLES}/fortran_examples/minimal.f90)
target_link_libraries(with_fortran saddle::fortran)
get_target_property(mkl_headers saddle::mkl INTERFACE_INCLUDE_DIRECTORIES)
add_executable(with_pardiso ../fortran/pardiso_fortran.f90 ${mkl_headers}/mkl_pardiso.f90)
target_link_libraries(with_pardiso saddle::mkl)
