#!/bin/bash
# A scaling series, one job a rank count:  jobs/scaling.sh slurm options/tunnel.opts 1 2 4 8
# The results go to OUTPUT_DIR/ranks-N, by default under out/CASE-scaling. See docs/cluster.md.
set -eu

if [[ ! ${1:-} =~ ^(slurm|pbs)$ || ! -f ${2:-} || ! "${*:3} " =~ ^([1-9][0-9]*\ )+$ ]]; then
    echo "usage: $0 slurm|pbs OPTIONS_FILE RANKS..." >&2
    exit 2
fi
script=$(dirname "$0")/run.$1
series=${OUTPUT_DIR:-out/$(basename "$2" .opts)-scaling}

for ranks in "${@:3}"; do
    case $1 in
    slurm) submit=(sbatch "--ntasks=$ranks") ;;
    pbs) submit=(qsub -l "select=$ranks:ncpus=1:mpiprocs=1") ;;
    esac
    CASE=$2 OUTPUT_DIR=$series/ranks-$ranks "${submit[@]}" "$script"
done
