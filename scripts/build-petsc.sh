#!/usr/bin/env bash
# Build PETSc and petsc4py from PyPI into a cache, and print the Python that imports them.
# PETSC_VERSION picks a release other than the newest; PETSC_CONFIGURE_OPTIONS replaces ours;
# PETSC_OPTIMISATION=-O0 builds sooner, for tests only.
source "$(dirname "$0")/common.sh"

python=${PYTHON:-python3}
options="--with-debugging=0 --with-x=0 --with-cuda=0 --with-cudac=0 --with-fortran-bindings=0"
level=${PETSC_OPTIMISATION:--O2}
options+=" --COPTFLAGS=$level --CXXOPTFLAGS=$level --FOPTFLAGS=$level"
if apt_install build-essential gfortran python3-dev python3-venv python3-pip openmpi-bin \
    libopenmpi-dev libopenblas-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev \
    libsuitesparse-dev; then
    # Debian 12's hypre is too old for a new PETSc.
    options+=" --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-lscalapack-openmpi"
    options+=" --with-mumps-include=/usr/include"
    options+=" --with-mumps-lib=[-ldmumps,-lsmumps,-lzmumps,-lcmumps,-lmumps_common,-lpord]"
    options+=" --with-ptscotch-include=/usr/include/scotch"
    options+=" --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]"
    options+=" --with-suitesparse-include=/usr/include/suitesparse"
    options+=" --with-suitesparse-lib=[-lspqr,-lumfpack,-lklu,-lcholmod,-lamd,-lsuitesparseconfig]"
else
    say "PETSc will use this machine's MPI and BLAS; PETSC_CONFIGURE_OPTIONS can add MUMPS"
fi
has mpicc || fail "building PETSc needs an MPI, and mpicc is not on the PATH"

# petsc4py is released after petsc and must match it, so it decides the version.
version=${PETSC_VERSION:-$("$python" -m pip index versions petsc4py 2>/dev/null |
    sed -n '1s/.*(\(.*\)).*/\1/p' || true)}
[ -n "$version" ] || fail "pip could not find the newest petsc4py; set PETSC_VERSION"

tag=$("$python" -c 'import sys; print(sys.implementation.cache_tag)')
cache=${XDG_CACHE_HOME:-$HOME/.cache}/pmfrac/petsc-$version-$tag
lock "$cache"

build() {
    "$cache/bin/python" -m pip install --verbose "$@" >>"$cache/build.log" 2>&1 && return 0
    tail -n 30 "$cache/build.log" >&2
    fail "the build failed; the whole log is $cache/build.log"
}

if [ ! -e "$cache/complete" ]; then
    say "building PETSc and petsc4py $version from PyPI (about 20 CPU minutes) in $cache"
    unset PETSC_DIR PETSC_ARCH PYTHONPATH
    export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:-$options}
    make_venv "$python" "$cache" --clear  # an interrupted build may have used another Python
    build --upgrade pip setuptools wheel cython numpy mpi4py patchelf
    export PATH=$cache/bin:$PATH  # PETSc's installer runs patchelf
    # pip's own cache would ignore a change of options, and an isolated build of petsc4py
    # would compile PETSc a second time.
    build --no-cache-dir --no-build-isolation "petsc==$version"
    build --no-cache-dir --no-build-isolation "petsc4py==$version"
    "$cache/bin/python" -c 'import petsc4py.PETSc' >&2
    touch "$cache/complete"
fi
echo "$cache/bin/python"
