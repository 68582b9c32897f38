#!/usr/bin/env bash
# A Dask cluster of separate processes on this machine, on loopback only. It runs until it is stopped.
#
#   deploy/local-cluster.sh [WORKERS] [SCHEDULER_FILE] &
#   dkmer sketch genomes/ -o genomes.zarr --scheduler-file scheduler.json
set -euo pipefail
workers=${1:-$(nproc)}
file=${2:-scheduler.json}
here=(--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$file")

if [ -e "$file" ]; then
  echo "$file exists; stop that cluster, or remove the file" >&2
  exit 1
fi
export DKMER_REUSE_MEMORY=${DKMER_REUSE_MEMORY:-1} # These workers run only dkmer.
children=()
trap 'kill "${children[@]}" 2>/dev/null || true; wait; rm -f -- "$file"' EXIT
trap 'exit 0' INT TERM

dask scheduler "${here[@]}" --port 0 &
children+=($!)
dask worker "${here[@]}" --nworkers "$workers" --nthreads 1 --death-timeout 60 &
children+=($!)
wait -n
