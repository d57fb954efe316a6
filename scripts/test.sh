#!/usr/bin/env bash
# Run every test on one rank, those marked `mpi` on two, and those also marked `partition` on three.
# THOROUGH=1 runs all that are marked `mpi` on three. WORKERS processes share the first pass.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
python=${VENV:-.venv}/bin/python

# The tests replace thousands of small files, which is quicker in memory. They also run some.
if [ -z "${TMPDIR:-}" ] && [ -w /dev/shm ] && ! grep -qs ' /dev/shm .*noexec' /proc/self/mounts &&
    [ "$(df -Pk /dev/shm | awk 'NR == 2 {print $4}')" -gt 4000000 ]; then
    scratch=$(mktemp -d /dev/shm/pmfrac-tests.XXXXXX)
    export TMPDIR=$scratch
else
    scratch=$(mktemp -d)
fi
trap 'rm -rf "$scratch"' EXIT
# One pass leaves its results on one rank here, for the next to compare with (see shortcuts.py).
export PMFRAC_TEST_REFERENCES=$scratch/references

${MPIEXEC:-mpiexec} -n 2 "$python" scripts/compile-kernels.py

echo "Tests on 1 rank"
# Each worker starts with a run of neighbours, which share fixtures and meshes.
workers=(-n logical --maxprocesses 8)
[ -z "${WORKERS:-}" ] || workers=(-n "$WORKERS")
"$python" -m pytest -q "${workers[@]}" --dist worksteal "$@"

# on_ranks COUNT MARKERS [ARGUMENT...]
on_ranks() {
    local pytest=("$python" -m pytest -q "${@:3}" -m "$2" -p no:cacheprovider)
    # mpiexec looks like a terminal to pytest, even when it writes to a log.
    [ -t 1 ] || pytest+=(--color=no)
    echo "Tests on $1 ranks"
    # Rank 0 reports. Another rank speaks only if it fails, on standard error (see conftest.py).
    ${MPIEXEC:-mpiexec} -n 1 "${pytest[@]}" : \
        -n $(($1 - 1)) sh -c 'exec "$@" >/dev/null' quiet "${pytest[@]}"
}

on_ranks 2 mpi "$@"
if [ "${THOROUGH:-0}" = 0 ]; then
    on_ranks 3 "mpi and partition" "$@"
else
    on_ranks 3 mpi "$@"
fi
