# make bench-mpi   steps, memory and messages on 1, 2 and 8 ranks, and a race with PETSc on 2; BENCH_MPI=--help

.PHONY: bench-mpi

build/mpi/bench_ours: benches/mpi/ours.c benches/mpi/slab.h build/mpi/prefix/lib/libsaddle_mpi.so
	$(MPICC) -std=c99 $(WARNINGS) $(CFLAGS) $< -o $@ $(MPI_FLAGS)

build/mpi/bench_petsc: benches/mpi/petsc.c benches/mpi/slab.h build/bench/ready
	@mkdir -p $(@D)
	$(MPICC) -Wall $(WERROR) $(CFLAGS) $< -o $@ $$(pkg-config --cflags --libs PETSc)

bench-mpi: build/mpi/bench_ours build/mpi/bench_petsc
	@PYTHONPATH=benches/race build/bench/bin/python -B benches/mpi/ranks.py $(BENCH_MPI)
