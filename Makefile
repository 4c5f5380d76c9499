# make            build the libraries and the command into build/prefix
# make demo       solve a finite-element Stokes problem from C
# make test       run the Rust tests, the C, C++ and Fortran programs, and the tests of an installed copy
# make test-arm   cross-build for ARM, and run the kernels and an example under qemu
# make install    install into PREFIX, under DESTDIR if that is set
# make dist       build a relocatable archive in dist/
# make lint       check formats, lints and types
# make header     regenerate include/saddle.h
# make fuzz       fuzz each parser for FUZZ_SECONDS

PREFIX ?= /usr/local
PROFILE ?= release
CARGO ?= cargo
NM ?= nm
OBJCOPY ?= objcopy
CFLAGS ?= -O2
CXXFLAGS ?= -O2
FFLAGS ?= -O2
FUZZ_SECONDS ?= 60
ifeq ($(origin FC),default)
FC := gfortran
endif

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -n 1)
MAJOR := $(firstword $(subst ., ,$(VERSION)))
BUILT := $(or $(CARGO_TARGET_DIR),target)/$(PROFILE:dev=debug)
STAGE := build/prefix
LIBRARY := $(STAGE)/lib/libsaddle.a
PARDISO := $(addprefix build/libsaddle_,pardiso.so pardiso_ilp64.so mkl.so)
DERIVED := $(PARDISO) build/libsaddle.a build/NOTICES
MODULE := build/modules/saddle.o
INSTALL := packaging/install.sh $(VERSION) "$(BUILT)" build
REQUIRE := packaging/require.sh

# WERROR=-Werror makes warnings fatal.
WARNINGS := -Wall -Wextra -pedantic $(WERROR)
COMPILE_C = $(CC) -std=c99 $(WARNINGS) $(CFLAGS) -Iinclude
COMPILE_FORTRAN = $(FC) $(WARNINGS) -Wno-unused-dummy-argument $(FFLAGS) -Jbuild/modules
LINK = $(LDFLAGS) -L$(STAGE)/lib -Wl,-rpath,'$$ORIGIN/../prefix/lib' -lsaddle -lm

programs = $(addprefix build/$(1)/,$(basename $(notdir $(wildcard $(2)))))
EXAMPLES := $(call programs,c,c_examples/*.c) \
	$(filter-out %/taylor_hood,$(call programs,fortran,fortran_examples/*.f*))
TESTS := $(call programs,tests,tests/c/*.c tests/c/*.cpp tests/fortran/*.f*)

.PHONY: all cargo demo dist fortran fuzz header install lint test test-arm test-install test-programs test-pypardiso test-rust
.DELETE_ON_ERROR:

all: $(LIBRARY)

# Without cargo, as under sudo, what was built before will do.
cargo:
	@if command -v $(CARGO) >/dev/null; then \
		$(REQUIRE) $(firstword $(CC))=gcc && $(CARGO) build --profile $(PROFILE) --features allocator; \
	elif [ ! -e "$(BUILT)/libsaddle.a" ]; then \
		echo "cargo was not found: install Rust 1.89 or later, or run make before sudo make install" >&2; exit 1; \
	fi

$(BUILT)/libsaddle.a $(BUILT)/saddle: cargo ;

# One object in which only our own names are global. Otherwise Rust's copies of sqrt and its kin would replace the host's.
build/libsaddle.a: $(BUILT)/libsaddle.a | build/
	$(NM) -D --defined-only "$(BUILT)/libsaddle.so" | awk '$$3 ~ /^saddle_/ {print $$3}' >build/exports
	$(LD) -r --gc-sections $$(sed 's/^/-u /' build/exports) "$<" -o build/whole.o
	$(OBJCOPY) --keep-global-symbols=build/exports --strip-debug -R .llvmbc -R .llvmcmd -R .group build/whole.o
	rm -f $@ && $(AR) rcsD $@ build/whole.o

build/NOTICES: Cargo.lock packaging/notices.sh | cargo build/
	CARGO="$(CARGO)" packaging/notices.sh >$@

$(LIBRARY): $(BUILT)/libsaddle.a $(BUILT)/saddle $(DERIVED) $(wildcard include/* include/mkl/* packaging/*)
	@$(INSTALL) $(STAGE)

install: $(DERIVED)
	$(INSTALL) "$(DESTDIR)$(PREFIX)"

ARCHIVE := saddle-$(VERSION)-$(shell uname -m)-linux
dist: $(DERIVED)
	rm -rf build/$(ARCHIVE)
	$(INSTALL) build/$(ARCHIVE)
	mkdir -p dist
	tar -C build --owner=0 --group=0 -czf dist/$(ARCHIVE).tar.gz $(ARCHIVE)

demo: build/c/stokes
	@$<

fortran:
	@$(REQUIRE) $(firstword $(FC))=gfortran

$(MODULE): include/saddle.f90 | fortran
	@mkdir -p $(@D)
	$(COMPILE_FORTRAN) -std=f2008 -c $< -o $@

build/modules/%.o: fortran_examples/%.f90 $(MODULE)
	$(COMPILE_FORTRAN) -c $< -o $@

build/fortran/stokes build/fortran/picard build/fortran/unsteady: build/modules/taylor_hood.o
build/modules/mkl_pardiso.o: include/mkl/mkl_pardiso.f90 $(MODULE)
	$(COMPILE_FORTRAN) -std=f2008 -c $< -o $@

build/tests/pardiso build/tests/pardiso_fortran: LINK += -lsaddle_pardiso -lsaddle_mkl
build/tests/pardiso: private CFLAGS += -Iinclude/mkl
build/tests/pardiso_fortran: build/modules/mkl_pardiso.o
build/tests/api build/tests/host build/tests/pardiso: tests/c/check.h

# $(call link,OUTPUT FOLDER,SOURCE PATTERN,COMPILER,OTHER PREREQUISITE)
define link
build/$(1)/%: $(2) $(4) include/saddle.h | $$(LIBRARY)
	@mkdir -p $$(@D)
	$(3) $$< $$(filter %.o,$$^) -o $$@ $$(LINK)
endef
$(eval $(call link,c,c_examples/%.c,$$(COMPILE_C)))
$(eval $(call link,fortran,fortran_examples/%.f90,$$(COMPILE_FORTRAN),$$(MODULE)))
$(eval $(call link,fortran,fortran_examples/%.f,$$(COMPILE_FORTRAN),$$(MODULE)))
$(eval $(call link,tests,tests/c/%.c,$$(COMPILE_C)))
$(eval $(call link,tests,tests/c/%.cpp,$$(CXX) -std=c++11 -pthread $$(WARNINGS) $$(CXXFLAGS) -Iinclude))
$(eval $(call link,tests,tests/fortran/%.f90,$$(COMPILE_FORTRAN) -fcheck=bounds,$$(MODULE)))
$(eval $(call link,tests,tests/fortran/%.f,$$(COMPILE_FORTRAN),$$(MODULE)))

test:
	@$(REQUIRE) cc=gcc $(firstword $(CXX))=g++ $(firstword $(FC))=gfortran valgrind=valgrind cmake=cmake \
		pkg-config=pkg-config
	@$(MAKE) --no-print-directory test-rust test-programs test-install

test-arm:
	CARGO="$(CARGO)" tests/arm/run

# Only the unit tests need a build of their own. The others run on the library as it is installed.
test-rust:
	$(CARGO) test --lib
	$(CARGO) test --profile $(PROFILE) --features allocator --test '*'
	$(CARGO) test --profile $(PROFILE) --features allocator --doc

test-programs: $(EXAMPLES) $(TESTS)
	@for program in $(^:build/%=%); do \
		echo "run $$program"; \
		(cd build && ./$$program >$$program.log 2>&1) || { cat build/$$program.log; exit 1; }; \
	done
	cd build && valgrind -q --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=definite \
		--show-leak-kinds=definite tests/api

test-install: dist
	MAKE="$(MAKE)" CC="$(CC)" CXX="$(CXX)" FC="$(FC)" tests/install/run dist/$(ARCHIVE).tar.gz

# pypardiso comes without its dependencies, so that MKL is not there to answer in our place.
build/python/ready: tests/python/requirements.txt
	@$(REQUIRE) python3=python3 venv=python3-venv
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-deps pypardiso==0.4.7
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-warn-conflicts -r $<
	touch $@

test-pypardiso: $(LIBRARY) build/python/ready
	PYPARDISO_MKL_RT=$(STAGE)/lib/libsaddle_pardiso.so build/python/bin/python -B tests/python/test_pypardiso.py

PYTHON_SOURCES = $(shell find . -name '*.py' -not -path './build/*' -not -path '*/target/*')
lint: build/python/ready
	$(CARGO) fmt --check
	rustfmt --check --edition 2024 .ci/fuzz/targets/*.rs
	$(CARGO) clippy --all-targets -- -D warnings
	@$(REQUIRE) $(firstword $(MPICC))=libopenmpi-dev
	$(CARGO) clippy --features mpi -- -D warnings
	build/python/bin/ruff check --no-cache $(PYTHON_SOURCES)
	build/python/bin/ruff format --no-cache --check $(PYTHON_SOURCES)
	$(if $(filter-out ./tests/%,$(PYTHON_SOURCES)),build/python/bin/mypy --cache-dir build/mypy \
		--disallow-untyped-defs --ignore-missing-imports $(filter-out ./tests/%,$(PYTHON_SOURCES)))

header:
	$(CARGO) check
	cp "$$(ls -t "$(or $(CARGO_TARGET_DIR),target)"/debug/build/saddle-*/out/saddle.h | head -n 1)" include/saddle.h

fuzz:
	@$(REQUIRE) $(firstword $(CXX))=g++
	@command -v cargo-fuzz >/dev/null || $(CARGO) install cargo-fuzz
	for target in $(basename $(notdir $(wildcard .ci/fuzz/targets/*.rs))); do \
		$(CARGO) fuzz run --fuzz-dir .ci/fuzz --sanitizer none $$target -- \
			-max_total_time=$(FUZZ_SECONDS) -dict=.ci/fuzz/words.dict || exit 1; \
	done

-include $(wildcard */rules.mk)
