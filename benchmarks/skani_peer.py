"""python -m benchmarks.skani_peer LIST: all against all with pyskani, each pair once."""

import gzip
import sys
from pathlib import Path

import pyskani


def contigs_of(path: str) -> list[bytes]:
    data = Path(path).read_bytes()
    text = gzip.decompress(data) if path.endswith(".gz") else data
    return [record.partition(b"\n")[2].replace(b"\n", b"") for record in text.split(b">")[1:]]


if __name__ == "__main__":
    database = pyskani.Database()
    paths = Path(sys.argv[1]).read_text().splitlines()
    for number, path in enumerate(paths):
        contigs = contigs_of(path)
        for hit in database.query(str(number), *contigs):
            numbers = hit.identity, hit.query_fraction, hit.reference_fraction
            print(path, paths[int(hit.reference_name)], *numbers, sep="\t")
        database.sketch(str(number), *contigs)
