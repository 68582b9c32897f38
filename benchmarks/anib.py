"""ANIb by blastn (Goris and others, 2007), which is the truth for distant genomes."""

import io
import subprocess
import tempfile
from pathlib import Path

import pandas

from benchmarks.anim import Anim, runs_of

_FRAGMENT = 1020
_SEARCH = (
    "makeblastdb -in subject -dbtype nucl >/dev/null && blastn -task blastn -db subject -query "
    "fragments -evalue 1e-15 -dust no -xdrop_gap_final 150 -max_hsps 1 -max_target_seqs 1 "
    "-outfmt '6 pident qlen qstart qend'"
)


def anib(first: Path, second: Path) -> Anim:
    """The mean of both directions, and the share of each genome that is in a good hit."""
    (forth, first_aligned), (back, second_aligned) = _search(first, second), _search(second, first)
    return Anim((forth + back) / 2, first_aligned, second_aligned)


def _search(query: Path, subject: Path) -> tuple[float, float]:
    """A fragment's best hit is good if it spans over 70% of it."""
    runs = runs_of(query)
    fragments = [run[at : at + _FRAGMENT] for run in runs for at in range(0, len(run), _FRAGMENT)]
    with tempfile.TemporaryDirectory() as folder:
        for name, records in (("fragments", fragments), ("subject", runs_of(subject))):
            Path(folder, name).write_bytes(
                b"".join(b">r%d\n%s\n" % one for one in enumerate(records))
            )
        done = subprocess.run(_SEARCH, shell=True, cwd=folder, check=True, capture_output=True)
    hits = pandas.read_table(io.BytesIO(done.stdout), names=["identity", "length", "start", "end"])
    spans = hits["end"] - hits["start"] + 1
    is_good = spans > 0.7 * hits["length"]
    return hits["identity"][is_good].mean() / 100, spans[is_good].sum() / sum(map(len, runs))
