#!/usr/bin/env bash
# Run one dkmer command on a Dask cluster that fills a Slurm allocation: a worker for each task.
#
#   sbatch --ntasks 64 deploy/slurm.sh sketch genomes/ -o genomes.zarr
#
# Submit it from a folder that all nodes share, with dkmer's environment active. If the time runs
# out, submit it again, and it resumes. On several nodes, set DKMER_INTERFACE to the cluster's own
# network, such as ib0; without that, everything stays on one node's loopback.
#SBATCH --job-name=dkmer
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=4:00:00
#SBATCH --requeue
set -euo pipefail

if [ -n "${DKMER_INTERFACE:-}" ]; then
  network=(--interface "$DKMER_INTERFACE")
elif [ "$SLURM_JOB_NUM_NODES" = 1 ]; then
  network=(--host 127.0.0.1)
else
  echo "This job has several nodes: set DKMER_INTERFACE, or submit it with --nodes 1." >&2
  exit 2
fi
folder=$(mktemp -d "$PWD/.dkmer-cluster-XXXXXX")
file=$folder/scheduler.json
common=("${network[@]}" --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$file")
children=()
trap 'kill "${children[@]}" 2>/dev/null || true; wait; rm -rf -- "$folder"' EXIT

# Whoever can reach a Dask scheduler can run code as you, so every connection needs this job's key.
openssl req -x509 -newkey rsa:2048 -nodes -days 90 -subj /CN=dkmer \
  -keyout "$folder/key.pem" -out "$folder/cert.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=true DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME=tls
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$folder/cert.pem
for role in SCHEDULER WORKER CLIENT; do
  export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$folder/key.pem"
  export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$folder/cert.pem"
done
export DASK_LOGGING__DISTRIBUTED=warning
export DKMER_REUSE_MEMORY=${DKMER_REUSE_MEMORY:-1} # These workers run only dkmer.

dask scheduler "${common[@]}" --protocol tls --port 0 &
children+=($!)
threads=${SLURM_CPUS_PER_TASK:-1}
srun --cpus-per-task "$threads" --kill-on-bad-exit=0 \
  dask worker "${common[@]}" --protocol tls --nthreads "$threads" --death-timeout 60 \
  --memory-limit "$((${SLURM_MEM_PER_CPU:-2048} * threads))MiB" &
children+=($!)

# dkmer plans for the workers that it finds, so wait for all of them.
timeout 600 python - "$file" "$SLURM_NTASKS" <<'PYTHON'
import sys
from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(int(sys.argv[2]))
PYTHON
dkmer "$@" --scheduler-file "$file"
python - "$file" <<'PYTHON'
import sys
from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    client.retire_workers(list(client.nthreads()), close_workers=True)
PYTHON
wait "${children[1]}" || true
