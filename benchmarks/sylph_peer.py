"""Profile with pysylph: python -m benchmarks.sylph_peer DATABASE READS.fq.gz"""

import itertools
import sys
from collections.abc import Iterable
from pathlib import Path

import pysylph
from isal import igzip

from benchmarks.workloads import contigs_of


def database_of(genomes: Iterable[Path]) -> pysylph.Database:
    sketcher = pysylph.Sketcher()
    return pysylph.Database(sketcher.sketch_genome(one.stem, contigs_of(one)) for one in genomes)


def profile(database: pysylph.Database, reads: Path) -> dict[str, tuple[float, float]]:
    """Each genome that it finds, with its ANI and its effective coverage."""
    with (igzip.open if reads.suffix == ".gz" else open)(reads, "rb") as lines:
        sequences = map(bytes.rstrip, itertools.islice(lines, 1, None, 4))
        sample = pysylph.Sketcher().sketch_single("reads", sequences)
    found = pysylph.Profiler(database).profile(sample)
    return {one.genome_sketch.name: (one.ani / 100, one.coverage) for one in found}


if __name__ == "__main__":
    print(profile(pysylph.Database.load(sys.argv[1]), Path(sys.argv[2])))
