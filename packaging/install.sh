#!/bin/sh
# From the project's root: packaging/install.sh VERSION CARGO_OUTPUT MAKE_OUTPUT DIRECTORY
# Nothing that it writes names DIRECTORY, so the tree can be moved afterwards.
# SADDLE_MPI_LIBRARY may name the library that is built with MPI.
set -eu
umask 022
version=$1 built=$2 made=$3 root=$4
major=${version%%.*}

shared() {
  install -m 755 "$1" "$root/lib/$2.so.$version"
  ln -sf "$2.so.$version" "$root/lib/$2.so.$major"
  ln -sf "$2.so.$major" "$root/lib/$2.so"
}

configure() {
  sed "s/@VERSION@/$version/g; s/@MAJOR@/$major/g" "packaging/$1.in" >"$root/lib/$2/$1"
}

mkdir -p "$root/bin" "$root/include/saddle/mkl" "$root/lib/pkgconfig" "$root/lib/cmake/saddle" "$root/share/doc/saddle"
shared "$built/libsaddle.so" libsaddle
for name in libsaddle_pardiso libsaddle_pardiso_ilp64 libsaddle_mkl; do shared "$made/$name.so" $name; done
install -m 644 "$made/libsaddle.a" "$root/lib"
install -m 755 "$built/saddle" "$root/bin"
install -m 644 include/saddle.h include/saddle.f90 "$root/include"
install -m 644 include/mkl/* "$root/include/saddle/mkl"
configure saddle.pc pkgconfig
configure saddleConfig.cmake cmake/saddle
configure saddleConfigVersion.cmake cmake/saddle
if [ -n "${SADDLE_MPI_LIBRARY:-}" ]; then
  shared "$SADDLE_MPI_LIBRARY" libsaddle_mpi
  configure saddle_mpi.pc pkgconfig
fi
install -m 644 "$made/NOTICES" "$root/share/doc/saddle"
cp -R README.md CHANGELOG.md LICENSE-APACHE LICENSE-MIT docs c_examples fortran_examples "$root/share/doc/saddle"
