#!/usr/bin/env bash
# Run a sweep under SLURM, with a Dask worker for each task. If the time runs out, submit it again to resume.
# OUT.nc serves too, but keeps fewer cores busy.
#
#     sbatch scripts/slurm_job.sh SWEEP.toml OUT.zarr
#     INTERFACE=ib0 sbatch --nodes=4 --ntasks-per-node=32 scripts/slurm_job.sh SWEEP.toml OUT.zarr
#
# Submit it with dengue-fast's environment active, from a folder that all nodes share. Dask listens on
# loopback unless INTERFACE names a network. Whoever can reach that network can run code on the workers.
#
#SBATCH --job-name=dengue-fast
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@30
set -euo pipefail

if (($# < 2)); then
    echo "Usage: sbatch slurm_job.sh SWEEP.toml OUT.zarr [options of dengue-fast run]" >&2
    exit 2
fi
if [[ -n "${INTERFACE:-}" ]]; then
    listen=(--interface "$INTERFACE")
elif ((SLURM_JOB_NUM_NODES == 1)); then
    listen=(--host 127.0.0.1)
else
    echo "Several nodes need a network. Set INTERFACE to a trusted one, such as ib0." >&2
    exit 2
fi

file="$PWD/scheduler-$SLURM_JOB_ID.json"
common=(--scheduler-file "$file" "${listen[@]}" --no-dashboard --dashboard-address 127.0.0.1:0)
export DASK_LOGGING__DISTRIBUTED=warning

dask scheduler --port 0 "${common[@]}" &
scheduler=$!
# Workers leave with their scheduler. SLURM ends any that have not.
trap 'kill "$scheduler" 2>/dev/null && sleep 5; rm -f "$file"' EXIT
srun dask worker --nthreads "${SLURM_CPUS_PER_TASK:-1}" --no-nanny "${common[@]}" &
for _ in {1..120}; do [[ -s "$file" ]] || sleep 1; done

dengue-fast run "$1" -o "$2" --scheduler-file "$file" "${@:3}" &
run=$!
trap 'kill -TERM "$run"; wait "$run"' TERM
wait "$run"
