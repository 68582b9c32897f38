"""python -m benchmarks.skani_peer LIST: all against all with pyskani, each pair once."""

import sys
from pathlib import Path

import pyskani

from benchmarks.workloads import contigs_of

if __name__ == "__main__":
    database = pyskani.Database()
    paths = Path(sys.argv[1]).read_text().splitlines()
    for number, path in enumerate(paths):
        contigs = contigs_of(Path(path))
        for hit in database.query(str(number), *contigs):
            numbers = hit.identity, hit.query_fraction, hit.reference_fraction
            print(path, paths[int(hit.reference_name)], *numbers, sep="\t")
        database.sketch(str(number), *contigs)
