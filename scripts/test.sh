#!/usr/bin/env bash
# Run every test on one rank, then those marked `mpi` on two and on three. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
# The tests start more ranks than a small machine has cores.
export OMPI_MCA_mpi_yield_when_idle=1

pytest=("${VENV:-.venv}/bin/python" -m pytest -q "$@")
echo "Tests on 1 rank"
"${pytest[@]}"

pytest+=(-m mpi -p no:cacheprovider)
# mpiexec looks like a terminal to pytest, even when it writes to a log.
[ -t 1 ] || pytest+=(--color=no)
for ranks in 2 3; do
    echo "Tests on $ranks ranks"
    # Rank 0 reports. Another rank speaks only if it fails, on standard error (see conftest.py).
    ${MPIEXEC:-mpiexec} -n 1 "${pytest[@]}" : \
        -n $((ranks - 1)) sh -c 'exec "$@" >/dev/null' quiet "${pytest[@]}"
done
