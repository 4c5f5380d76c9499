# make test-relink   compare libsaddle_pardiso with MKL, and run pypardiso and Eigen on it. It installs all three.

RELINK_SEEDS ?= 150
.PHONY: test-relink

# $(call link_shim,FLAGS,LIBRARIES)
link_shim = $(COMPILE_C) -Iinclude/mkl $(1) -fPIC -shared $(filter %.c,$^) -o $@ $(LDFLAGS) -L"$(BUILT)" -Lbuild $(2) -lsaddle \
	-Wl,-soname,$(@F).$(MAJOR) -Wl,-rpath,'$$ORIGIN'

$(PARDISO): pardiso/forward.h include/saddle.h $(wildcard include/mkl/*.h) | cargo build/
build/:
	@mkdir -p $@
build/libsaddle_pardiso.so: pardiso/pardiso.c
	$(call link_shim)
build/libsaddle_pardiso_ilp64.so: pardiso/pardiso.c
	$(call link_shim,-DMKL_ILP64)
build/libsaddle_mkl.so: pardiso/service.c build/libsaddle_pardiso.so
	$(call link_shim,,-Wl$(COMMA)--no-as-needed -lsaddle_pardiso)
COMMA := ,

build/mkl/ready: | build/python/ready
	build/python/bin/pip install --quiet --disable-pip-version-check --ignore-installed --prefix $(@D) mkl==2026.2.2
	touch $@

build/eigen/pardiso: tests/eigen/pardiso.cpp $(LIBRARY)
	@$(REQUIRE) $(firstword $(CXX))=g++ /usr/include/eigen3=libeigen3-dev
	@mkdir -p $(@D)
	$(CXX) -std=c++14 $(WARNINGS) -isystem /usr/include/eigen3 -Iinclude/mkl $< -o $@ -lsaddle_pardiso $(LINK)

test-relink: test-pypardiso build/mkl/ready build/eigen/pardiso
	build/eigen/pardiso
	build/python/bin/python -B tests/python/against_mkl.py $(STAGE)/lib/libsaddle_pardiso.so \
		build/mkl/lib/libmkl_rt.so.* $(RELINK_SEEDS)
