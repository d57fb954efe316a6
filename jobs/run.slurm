#!/bin/bash
# One run, requeued until it ends:  CASE=options/tunnel.opts sbatch --ntasks=64 jobs/run.slurm
# OPTIONS, OUTPUT_DIR and PYTHON are optional. See docs/cluster.md.
#SBATCH --job-name=pmfrac
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euf

output=${OUTPUT_DIR:-out/$(basename "${CASE:?set CASE to an options file}" .opts)}
read -ra options <<<"${OPTIONS:-}"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Slurm counts a failed launch as a restart, so the count cannot say whose checkpoint is there.
# The job's claim records the one that it found; pmfrac revokes it if another run begins here.
export PMFRAC_JOB=$SLURM_JOB_ID
claim=$output/.pmfrac-jobs/$PMFRAC_JOB
checkpoint=$(stat -c '%i %y' "$output/checkpoint.h5" 2>/dev/null || echo none)
if [ ! -e "$claim" ] || [ "${SLURM_RESTART_COUNT:-0}" = 0 ]; then
    mkdir -p "${claim%/*}" && echo "$checkpoint" >"$claim"
elif [ "$(<"$claim")" = revoked ]; then
    echo "another run has used $output since job $PMFRAC_JOB began; see its previous_*" >&2
    exit 2
elif [ "$checkpoint" != none ] && [ "$checkpoint" != "$(<"$claim")" ]; then
    options+=(-restart)
fi

# srun hands the signal to every rank. It runs in the background so that the trap can fire.
out_of_time=false
trap 'out_of_time=true; kill -USR1 $! || true' USR1
srun "${PYTHON:-python}" -m pmfrac -options_file "$CASE" -output_dir "$output" "${options[@]}" &
# The signal ends the first wait early; the second gives srun's own status.
wait $! || wait $!

if $out_of_time && grep -Eq '"status": *"stopped"' "$output/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
elif grep -Eq '"status": *"finished"' "$output/summary.json"; then
    rm -f "$claim"
fi
