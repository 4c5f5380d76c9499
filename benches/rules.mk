# make bench                               race MKL PARDISO and PETSc, then PETSc on two MPI ranks; installs them
# make bench BENCH="all --best-of 3"       every table; BENCH=--help lists the choices
# make bench BENCH="--chart docs/race.svg" redraw the chart

PETSC_PACKAGES := libpetsc-real-dev libopenblas0-pthread openmpi-bin pkg-config

.PHONY: bench

build/bench/ready: benches/race/requirements.txt benches/race/petsc_peer.c
	@$(REQUIRE) python3=python3 venv=python3-venv
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r $<
	@pkg-config --exists PETSc 2>/dev/null || { \
		echo "installing $(PETSC_PACKAGES)"; root=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$root apt-get update -qq && $$root env DEBIAN_FRONTEND=noninteractive \
			apt-get install -y -qq --no-install-recommends $(PETSC_PACKAGES) >/dev/null; }
	mpicc -O2 benches/race/petsc_peer.c -o $(@D)/bin/petsc_peer $$(pkg-config --cflags --libs PETSc)
	touch $@

bench: $(LIBRARY) build/bench/ready
	@SADDLE_LIB=$(STAGE)/lib/libsaddle.so OPENBLAS_NUM_THREADS=1 build/bench/bin/python -B benches/race/race.py \
		$(or $(BENCH),systems race single)
	$(if $(BENCH),,@$(MAKE) --no-print-directory bench-mpi)

include benches/mpi/rules.mk
