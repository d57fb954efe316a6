# shellcheck shell=bash
# Shared by the set-up scripts. Messages go to standard error, results to standard output.
set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true

export PIP_DISABLE_PIP_VERSION_CHECK=1

say() { echo "pmfrac set-up: $*" >&2; }

fail() {
    say "$*"
    exit 1
}

has() { command -v "$1" >/dev/null; }

# Install those of the named Debian packages that are missing. Returns 1 where it cannot.
apt_install() {
    has apt-get || return 1
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    for package in "$@"; do
        dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing with apt-get: ${missing[*]}"
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    # One unreachable source fails the update, though the others may have all that we need.
    "${apt[@]}" update >&2 || true
    "${apt[@]}" -o DPkg::Lock::Timeout=300 install -y --no-install-recommends --no-remove \
        "${missing[@]}" >/dev/null && return 0
    say "could not install them; as root, run: apt-get install ${missing[*]}"
    return 1
}

# make_venv PYTHON FOLDER [OPTION...]
make_venv() {
    local python=$1 folder=$2
    shift 2
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv ||
        fail "$python cannot make a virtual environment: it lacks ensurepip"
    "$python" -m venv "$@" "$folder" >&2
}

# Wait for any other set-up of this folder. The lock is held until the script ends.
lock() {
    mkdir -p "$1"
    has flock || return 0
    exec 9<"$1"
    # Some cluster file systems have no locks.
    flock 9 2>/dev/null || true
}

# install_browser PYTHON: Chromium, unless there is one, and the library that drives it.
install_browser() {
    local driver name
    driver=$(sed -n 's/^browser = \["\(.*\)"\]$/\1/p' pyproject.toml)
    if ! "$1" -c 'import playwright' 2>/dev/null; then
        say "installing with pip: $driver"
        "$1" -m pip install --quiet --no-warn-conflicts "$driver"
    fi
    # tests/output/test_browser.py looks for the same names.
    for name in ${CHROMIUM:+"$CHROMIUM"} chromium chromium-browser google-chrome; do
        has "$name" && return
    done
    apt_install chromium || say "the report's test will fail: name a Chromium or Chrome in CHROMIUM"
}

# use_distribution_gmsh PYTHON: where pip had no gmsh to install, as on Linux for ARM.
use_distribution_gmsh() {
    local found='import importlib.util, sys; sys.exit(not importlib.util.find_spec("gmsh"))'
    "$1" -c "$found" && return
    apt_install python3-gmsh ||
        fail "PyPI has no gmsh for this machine: install your distribution's, with its Python module"
    "$1" -c "$found" && return
    # The module is plain Python, so it serves an environment that is not the system's too.
    ln -sf "$(dpkg -L python3-gmsh | grep '/gmsh\.py$')" \
        "$("$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"
}
