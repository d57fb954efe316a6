#!/usr/bin/env bash
# Make a virtual environment (VENV, by default .venv) that runs this checkout, its tests and its
# linters. PYTHON names an interpreter with petsc4py. Quick if all is there already.
# With --browser, also install what the report's test needs, which is large.
source "$(dirname "$0")/common.sh"
cd "$(dirname "$0")/.."

venv=${VENV:-.venv}
python=$venv/bin/python
stamp=$venv/pmfrac-stamp

# Loads PETSc without starting MPI, which a cluster's login node may forbid.
has_petsc() {
    "$1" - 2>/dev/null <<'END'
import sys, numpy, petsc4py.lib
scalar = petsc4py.lib.ImportPETSc().ScalarType
release = tuple(map(int, petsc4py.__version__.split(".")[:2]))
sys.exit(not (sys.version_info >= (3, 10) and release >= (3, 18) and scalar is numpy.float64))
END
}

# The activation script is the last thing that the venv module writes.
venv_works() { [ -e "$venv/bin/activate" ] && has_petsc "$python"; }

find_python() {
    local candidate
    if [ -n "${PYTHON:-}" ]; then
        has_petsc "$PYTHON" ||
            fail "PYTHON=$PYTHON must be Python 3.10 or newer, with a real petsc4py 3.18 or newer"
        echo "$PYTHON"
        return
    fi
    for candidate in python3 python /usr/bin/python3; do
        if has_petsc "$candidate"; then
            command -v "$candidate"
            return
        fi
    done
    # Debian's petsc4py does not import without the -dev package.
    if apt_install python3-petsc4py python3-petsc4py-real libpetsc-real-dev python3-mpi4py \
        openmpi-bin python3-venv libopenblas0-pthread && has_petsc /usr/bin/python3; then
        echo /usr/bin/python3
    else
        scripts/build-petsc.sh
    fi
}

create_venv() {
    local base old
    base=$(find_python)
    # The environment may have lacked only the system packages that are now installed.
    venv_works && return
    if [ -e "$venv" ]; then
        old=$(mktemp -d "$venv-old-XXXX")
        say "$venv is incomplete or cannot load PETSc: moving it into $old, which you may delete"
        mv "$venv" "$old"
    fi
    say "making $venv, with the petsc4py of $base"
    if "$base" -c 'import sys; sys.exit(sys.prefix != sys.base_prefix)'; then
        make_venv "$base" "$venv" --system-site-packages
    else
        # One virtual environment does not inherit from another unless told to.
        make_venv "$base" "$venv"
        "$base" -c 'import site
for folder in site.getsitepackages(): print(f"import site; site.addsitedir({folder!a})")' \
            >"$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/petsc.pth"
    fi
    has_petsc "$python" || fail "$base loads petsc4py, but $venv, made from it, does not"
}

install_python_packages() {
    local listed requirements
    "$python" -m pip install --quiet --no-deps --editable .
    # A cluster's petsc4py may be unknown to pip, which would then build another. And petsc4py
    # works only with the major version of NumPy that it has now.
    listed=$("$python" - <<'END'
import importlib.metadata, re, numpy
for requirement in importlib.metadata.requires("pmfrac"):
    if not re.search(r"""^petsc4py|extra == ['"]browser""", requirement):
        # Take every other extra, but leave it to pip which platform needs what.
        print(re.sub(r"""extra == ['"]\w+['"]""", "os_name != ''", requirement))
print(f"numpy=={numpy.__version__.partition('.')[0]}.*")
END
    )
    IFS=$'\n' read -rd '' -a requirements <<<"$listed" || true
    say "installing with pip into $venv, where missing: ${requirements[*]%%;*}"
    "$python" -m pip install --quiet --no-warn-conflicts "${requirements[@]}"
}

complete_debian_petsc() {
    "$python" -c 'import petsc4py, sys; sys.exit("/usr/lib/petsc" not in petsc4py.__file__)' ||
        return 0
    has mpiexec || apt_install openmpi-bin || true
    if readlink -f /usr/lib/*/libblas.so.3 | grep -q /blas/; then
        apt_install libopenblas0-pthread || say "going on with the slow reference BLAS"
    fi
}

lock .
venv_works || create_venv

wanted=$({ pwd; cat pyproject.toml scripts/setup.sh; } | cksum)
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    complete_debian_petsc
    install_python_packages
    echo "$wanted" >"$stamp"
fi
grep -q "pmfrac's environment" "$venv/bin/activate" ||
    cat scripts/environment.sh >>"$venv/bin/activate"

if ! "$python" -c 'import gmsh' >/dev/null 2>&1; then
    use_distribution_gmsh "$python"
    # gmsh's wheel is linked to these, even when it opens no window.
    apt_install libgl1 libglu1-mesa libx11-6 libxcursor1 libxext6 libxfixes3 libxft2 \
        libxinerama1 libxrender1 libfontconfig1 libgomp1 || true
    "$python" -c 'import gmsh' || fail "gmsh does not load: see docs/install.md"
fi

# An editable install has no bytecode, and a Python that may not write it compiles at every start.
"$python" -m compileall -qq src || true

if [ "${1:-}" = --browser ]; then
    install_browser "$python"
fi
