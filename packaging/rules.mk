# make install MPI=1   also install libsaddle_mpi, built with MPICC
# make test-mpi        run the MPI programs on 1, 2, 3 and 8 local ranks, installing Open MPI if it is missing

MPICC ?= mpicc
MPIFC ?= mpifort
MPI_LIBRARY := build/mpi/$(PROFILE)/libsaddle_mpi.so
MPI_STAGE := build/mpi/prefix
MPI_STAGED := $(MPI_STAGE)/lib/libsaddle_mpi.so
MPI_FLAGS = $$(PKG_CONFIG_PATH=$(MPI_STAGE)/lib/pkgconfig pkg-config --cflags --libs saddle_mpi) -lm
MPI_PROGRAMS := build/mpi/chain_c build/mpi/chain_fortran build/mpi/faults

.PHONY: cargo-mpi test-mpi

# Cargo gives the archive the name of the one without MPI, so it is moved aside, and the usual build puts that back.
cargo-mpi: | cargo
	@mkdir -p $(dir $(MPI_LIBRARY))
	@if command -v $(CARGO) >/dev/null; then \
		$(REQUIRE) $(firstword $(MPICC))=libopenmpi-dev && \
		MPICC="$(MPICC)" $(CARGO) rustc --profile $(PROFILE) --lib --features mpi,allocator --crate-type staticlib && \
		ln -f "$(BUILT)/libsaddle.a" "$(BUILT)/libsaddle_mpi.a" && rm "$(BUILT)/libsaddle.a" && \
		$(CARGO) build --profile $(PROFILE) --features allocator; \
	fi

$(BUILT)/libsaddle_mpi.a: cargo-mpi ;

$(MPI_LIBRARY): $(BUILT)/libsaddle_mpi.a packaging/exports.map
	$(MPICC) -shared -o $@ $(LDFLAGS) -Wl,--whole-archive "$<" -Wl,--no-whole-archive -lm -lpthread -ldl \
		-Wl,--gc-sections,--strip-debug,--no-undefined,--version-script=packaging/exports.map \
		-Wl,-soname,$(@F).$(MAJOR)

ifeq ($(MPI),1)
install dist: $(MPI_LIBRARY)
install dist: export SADDLE_MPI_LIBRARY := $(MPI_LIBRARY)
endif

$(MPI_STAGED): $(MPI_LIBRARY) $(DERIVED) $(wildcard include/* packaging/*)
	@$(REQUIRE) pkg-config=pkg-config mpirun=openmpi-bin
	@SADDLE_MPI_LIBRARY=$(MPI_LIBRARY) $(INSTALL) $(MPI_STAGE)

build/mpi/chain_c: c_examples/mpi/chain.c
build/mpi/faults: tests/mpi/faults.c
build/mpi/chain_c build/mpi/faults: $(MPI_STAGED)
	$(MPICC) -std=c99 $(WARNINGS) $(CFLAGS) $(filter %.c,$^) -o $@ $(MPI_FLAGS)

build/mpi/chain_fortran: fortran_examples/mpi/chain.f90 $(MODULE) $(MPI_STAGED)
	$(MPIFC) $(WARNINGS) $(FFLAGS) -Jbuild/modules $< $(MODULE) -o $@ $(MPI_FLAGS)

test-mpi: $(MPI_PROGRAMS)
	@$(REQUIRE) cmake=cmake
	$(MPICC) -std=c99 $(WARNINGS) -fsyntax-only src/runtime/mpi.c
	@for program in $^; do for ranks in 1 2 3 8; do \
		echo "run $$program on $$ranks"; timeout 120 tests/mpi/launch $$ranks $$program || exit 1; \
	done; done
	rm -rf build/mpi/cmake
	cmake -S tests/mpi -B build/mpi/cmake -DMPI_C_COMPILER=$(MPICC) -DMPI_Fortran_COMPILER=$(MPIFC) \
		-DCMAKE_PREFIX_PATH="$(CURDIR)/$(MPI_STAGE)" >/dev/null
	cmake --build build/mpi/cmake >/dev/null
	for program in build/mpi/cmake/with_*; do timeout 120 tests/mpi/launch 2 $$program || exit 1; done
