"""The draft genomes in the fixtures `v3-drafts*`, and how commit 003ca22 made those fixtures.

`v4-drafts` is the first three of them as FASTA files, with the others appended from memory.
`v4-sensitive` is their comparison with `sensitive` and `both_aligned`.
"""

import fsspec

import dkmer
from tests.plain import dna, fasta, mutated, reverse_complement

_GENOME = dna(3000, 11)
_CLOSE = mutated(_GENOME, 12, 1)
_FAR = mutated(_GENOME, 90, 2)
DRAFTS = {
    "whole": [_GENOME],
    "scaffold": [
        "NNN" + _CLOSE[:700] + "N" * 25 + _CLOSE[725:1500] + "NN",
        "N" * 40,
        reverse_complement(_CLOSE[1500:2400]),
        _CLOSE[2400:2700].lower() + "R" + _CLOSE[2701:],
    ],
    "empty": [],
    "indels": [_FAR[1800:], _FAR[:500] + "GAT" + _FAR[500:1100] + _FAR[1107:1800], "ACGT"],
    "part": [_GENOME[:400] + "N" * 300 + _GENOME[700:1200], dna(900, 12), _GENOME[:200]],
    "other": [dna(600, 13), dna(500, 14)],
}
QUERIES = {"query": [_CLOSE[:1000] + "N" * 10 + _CLOSE[1010:2000], _CLOSE[2100:]]}
COLLECTIONS = {
    "v3-drafts": {"scaled": 2},
    "v3-drafts-abundance": {"k": 21, "m": 11, "scaled": 3, "abundance": True, "decycling": True},
    "v3-drafts-fracminhash": {"method": "fracminhash", "scaled": 4},
    "v3-drafts-iblt": {"method": "iblt", "max_diff": 1000},
}


def _sheet_of(names):
    """The files are in memory, so that the stores hold no path of the machine that made them."""
    files = fsspec.filesystem("memory")
    rows = ["sample,fasta,host\n"]
    for name in names:
        files.pipe(f"{name}.fa", fasta(DRAFTS[name]).encode())
        rows.append(f"{name},memory://{name}.fa,host of {name}\n")
    files.pipe("sheet.csv", "".join(rows).encode())
    return "memory://sheet.csv"


def _make_fixtures():
    names = list(DRAFTS)
    for name, options in COLLECTIONS.items():
        dkmer.sketch(DRAFTS, f"{name}.zarr", sequences=True, **options)
    # This one has two segments, and the samples' files and metadata.
    options = COLLECTIONS["v3-drafts"] | {"sequences": True}
    dkmer.sketch([], "v3-drafts.zarr", samples=_sheet_of(names[:3]), force=True, **options)
    drafts = dkmer.sketch([], "v3-drafts.zarr", samples=_sheet_of(names[3:]), append=True)
    drafts.compare("v3-drafts-aligned.zarr", align=True)
    drafts.search(QUERIES, "v3-drafts-search.zarr", align=True)
    dkmer.open("v3-drafts-abundance.zarr").compare(
        "v3-drafts-nearest.zarr", metric="snps", top=1, screen=0.9, min_aligned=0.6
    )


if __name__ == "__main__":
    _make_fixtures()
