"""ANIm by MUMmer, which is the truth that aligned ANI is measured against."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.workloads import contigs_of


class Anim(NamedTuple):
    identity: float
    first_aligned: float
    second_aligned: float


def anim(first: Path, second: Path) -> Anim:
    """One less the errors over the aligned length, after `nucmer --mum` and `delta-filter -1`."""
    with tempfile.TemporaryDirectory() as folder:
        sizes = [_write_runs(first, Path(folder, "a")), _write_runs(second, Path(folder, "b"))]
        delta = subprocess.run(
            "nucmer --mum a b && delta-filter -1 out.delta",
            shell=True, cwd=folder, check=True, capture_output=True, text=True,
        ).stdout  # fmt: skip
    errors = 0
    spans: list[dict[str, list[tuple[int, int]]]] = [{}, {}]
    for line in delta.splitlines()[2:]:
        fields = line.lstrip(">").split()
        if line.startswith(">"):
            records = fields[:2]
        elif len(fields) == 7:
            numbers = list(map(int, fields))
            errors += numbers[4]
            for side, record in enumerate(records):
                low, high = sorted(numbers[2 * side : 2 * side + 2])
                spans[side].setdefault(record, []).append((low - 1, high))
    length = sum(high - low for own in spans[0].values() for low, high in own)
    covered = [sum(map(_covered, side.values())) for side in spans]
    return Anim(1 - errors / max(length, 1), covered[0] / sizes[0], covered[1] / sizes[1])


def runs_of(genome: Path) -> list[bytes]:
    """An aligner counts an N as an error, so records are split at those."""
    return [run for contig in contigs_of(genome) for run in re.findall(b"[ACGT]+", contig.upper())]


def _write_runs(genome: Path, path: Path) -> int:
    """Returns the number of bases."""
    runs = runs_of(genome)
    path.write_bytes(b"".join(b">%d\n%s\n" % numbered for numbered in enumerate(runs)))
    return sum(map(len, runs))


def _covered(spans: list[tuple[int, int]]) -> int:
    total = 0
    reached = 0
    for low, high in sorted(spans):
        total += max(high - max(low, reached), 0)
        reached = max(reached, high)
    return total
