"""From the keys by which samples differ to the k-mers by which they do."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows
from dkmer.sketches.iblt.peeling import Peeled
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.syncmers import kmers_of


def differing_kmers(scheme: IbltScheme, peeled: Peeled) -> Array:
    """Rows of a pair's number, a k-mer's number, and 0 if the first has it or 1 if the second.

    Differing stretches share most of their k-mers, which cancel. A repeated k-mer can also be in a
    stretch that does not differ, and so a few that both samples have can remain.
    """
    kmers, origins = kmers_of(scheme, peeled.keys)
    rows = np.empty((len(kmers), kmers.shape[1] + 2), uint64)
    rows[:, 0], rows[:, 1:-1] = _pair_of_each_key(peeled)[origins], kmers
    rows[:, -1] = (peeled.signs < 0)[origins]
    sort_rows(rows)
    return rows[: _keep_one_sided(rows)]


def difference_sizes(scheme: IbltScheme, peeled: Peeled) -> Array:
    """For each pair, the k-mers of the first alone and of the second alone."""
    if scheme.keys == "syncmers":
        sides = 2 * _pair_of_each_key(peeled) + (peeled.signs < 0)
    else:
        rows = differing_kmers(scheme, peeled).view(int64)
        sides = 2 * rows[:, 0] + rows[:, -1]
    return np.bincount(sides, minlength=2 * len(peeled.pairs)).reshape(-1, 2)


def _pair_of_each_key(peeled: Peeled) -> Array:
    return np.repeat(np.arange(len(peeled.pairs)), np.diff(peeled.offsets))


@kernel
def _keep_one_sided(rows: Array) -> int:
    last, row, kept = rows.shape[1] - 1, 0, 0
    while row < len(rows):
        first, row = row, row + 1
        while row < len(rows) and compare_rows(rows, first, rows, row, last) == 0:
            row += 1
        one_sided = rows[first, last] == rows[row - 1, last]
        copy_row(rows, kept, rows, first)
        kept += one_sided
    return kept
