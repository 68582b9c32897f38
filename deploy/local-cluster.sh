#!/usr/bin/env bash
# A Dask cluster of separate processes on this machine, on loopback only. It runs until it is stopped.
# Its key is SCHEDULER_FILE.pem, which only you can read, and which dkmer finds by itself.
#
#   deploy/local-cluster.sh [WORKERS] [SCHEDULER_FILE] &
#   dkmer sketch genomes/ -o genomes.zarr --scheduler-file scheduler.json
set -euo pipefail
workers=${1:-$(nproc)}
file=${2:-scheduler.json}
here=(--host 127.0.0.1 --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$file")

if [ -e "$file" ]; then
  echo "$file exists; stop that cluster, or remove the file" >&2
  exit 1
fi
export DKMER_REUSE_MEMORY=${DKMER_REUSE_MEMORY:-1} # These workers run only dkmer.
children=()
trap 'kill "${children[@]}" 2>/dev/null || true; wait; rm -f -- "$file" "$file.pem"' EXIT
trap 'exit 0' INT TERM

# Whoever can reach a Dask scheduler can run code as you, so every connection needs this key.
rm -f -- "$file.pem"
(umask 077 && set -o noclobber && openssl req -x509 -newkey rsa:2048 -nodes -days 90 -subj /CN=dkmer \
  -keyout - >"$file.pem" 2>/dev/null)
key=$(realpath -- "$file.pem")
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=true DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$key
for role in SCHEDULER WORKER CLIENT; do
  export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$key" "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$key"
done

dask scheduler "${here[@]}" --port 0 &
children+=($!)
dask worker "${here[@]}" --nworkers "$workers" --nthreads 1 --death-timeout 60 &
children+=($!)
wait -n
