#!/usr/bin/env bash
# Compile the kernels of the usual commands, for a container or a shared install.
#
#   DKMER_CACHE_DIR=/opt/dkmer/cache deploy/fill-cache.sh
set -euo pipefail
folder=$(mktemp -d)
trap 'rm -rf -- "$folder"' EXIT
cd "$folder"

dkmer demo . --examples
gzip --keep alpha.fa
dkmer compare genomes.zarr alpha.fa.gz --format phylip
dkmer search genomes.zarr new/isolate.fa
dkmer tree genomes.zarr
dkmer compare bins --align
dkmer cluster bins --align --threshold 0.95
dkmer locate bins queries/genes.fa
dkmer snps outbreak -o cohort.zarr
dkmer compare cohort.zarr
dkmer profile genomes.zarr reads
dkmer count reads -o counts.zarr
