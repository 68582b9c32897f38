"""Compare IBLTs: subtract and peel each pair, a tile of the matrix at a time."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import TooDifferentError, warn
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import to_letters
from dkmer.messages import plural
from dkmer.overlap.rows import SHARED, UNKNOWN, Rows
from dkmer.sketches.iblt.building import table_bytes
from dkmer.sketches.iblt.differences import difference_sizes, differing_kmers
from dkmer.sketches.iblt.peeling import peel
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import Iblts
from dkmer.store.scratch import Scratch, Stored

_Range = tuple[int, int]
_TILE_BYTES = 1 << 23  # of tables on each side
_USUAL_TILES = 64  # a side; larger collections get larger tiles, not more


@dataclass(frozen=True, eq=False)
class TiledMatrix:
    """The matrix of shared k-mers, as its tiles on and above the diagonal. A missing one is 0."""

    edges: list[_Range]
    tiles: dict[tuple[_Range, _Range], Stored]
    scratch: Scratch
    """Holds the tiles for as long as this object lives."""

    @property
    def entries(self) -> Array:
        return np.full(self.edges[-1][1], self.edges[-1][1])

    @property
    def overhead(self) -> int:
        return self.edges[0][1] * self.edges[-1][1]

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        bands = []
        for own in self.edges:
            if own[0] < stop and first < own[1]:
                wanted = slice(max(first - own[0], 0), stop - own[0])
                bands.append(np.hstack([self._tile(own, one)[wanted].copy() for one in self.edges]))
        return Rows.of(first, np.vstack(bands))

    def _tile(self, rows: _Range, columns: _Range) -> Array:
        if rows > columns:
            return self._tile(columns, rows).T
        if stored := self.tiles.get((rows, columns)):
            return stored.read()
        return np.zeros((rows[1] - rows[0], columns[1] - columns[0]), np.int64)


def compare_iblts(iblts: Iblts, runner: Runner, queries: int = 0) -> TiledMatrix:
    """All against all, or the first `queries` against the others.

    Warns once of the pairs that are too different, whose entries are UNKNOWN.
    """
    samples, scratch = len(iblts.names), runner.scratch()
    edges = _edges(iblts, queries, samples, runner)
    places, total = list(combinations_with_replacement(edges, 2)), samples * (samples - 1) // 2
    if queries:
        own = _edges(iblts, 0, queries, runner)
        places, total, edges = list(product(own, edges)), queries * (samples - queries), own + edges
    results = runner.map("Peeling", partial(_tile, iblts, scratch), places)
    if failed := sum(count for _, count, _ in results):
        advice = _advice(iblts.scheme, max(most for _, _, most in results))
        pairs = plural(total, "pair")
        warn(
            f"too different to decode, and so NA: {failed:,} of {pairs}. For all of them, {advice}"
        )
    tiles = {place: tile for place, (tile, _, _) in zip(places, results, strict=True)}
    return TiledMatrix(edges, tiles, scratch)


def kmers_of_pair(iblts: Iblts, first: int, second: int) -> list[Array]:
    """The letters of the k-mers of the first sample alone, and of the second alone."""
    scheme, tables = iblts.scheme, [iblts.tables(sample, sample + 1) for sample in (first, second)]
    (peeled,) = peel(scheme.shape, tables[0], tables[1], np.zeros((1, 2), int))
    if peeled.estimates[0]:
        raise TooDifferentError(
            f"{iblts.names[first]} and {iblts.names[second]} are too different to decode; "
            f"{_advice(scheme, int(peeled.estimates[0]))}"
        )
    rows = differing_kmers(scheme, peeled)
    return [to_letters(rows[rows[:, -1] == side, 1:-1].copy(), scheme.k) for side in (0, 1)]


def _edges(iblts: Iblts, first: int, stop: int, runner: Runner) -> list[_Range]:
    size = table_bytes(iblts.scheme.shape, runner)
    most = min(max(_TILE_BYTES, (stop - first) * size // _USUAL_TILES), runner.task_memory // 8)
    edges = split_by_cost(np.full(stop - first, size), most, 2 * runner.workers, 8 * size)
    return [(first + start, first + end) for start, end in edges]


def _tile(iblts: Iblts, scratch: Scratch, place: tuple[_Range, _Range]) -> tuple[Stored, int, int]:
    """A tile, how many of its pairs failed, and about how many keys the worst differs by."""
    scheme, on_diagonal = iblts.scheme, place[0] == place[1]
    first = iblts.tables(*place[0])
    second = first if on_diagonal else iblts.tables(*place[1])
    sizes = [iblts.sizes[slice(*edge)] for edge in place]
    wanted = np.outer(sizes[0] > 0, sizes[1] > 0)  # an empty sample shares nothing
    shared, failed, most = np.zeros(wanted.shape, np.int64), 0, 0
    for peeled in peel(
        scheme.shape, first, second, np.argwhere(np.triu(wanted, 1) if on_diagonal else wanted)
    ):
        stop_if_abandoned()
        (i, j), alone = peeled.pairs.T, difference_sizes(scheme, peeled)
        # Equation 14.1. Its two forms are equal, except that spurious k-mers can lower either.
        counts = np.maximum(sizes[0][i] - alone[:, 0], sizes[1][j] - alone[:, 1])
        shared[i, j] = np.where(peeled.estimates > 0, UNKNOWN, counts)
        failed += int(np.count_nonzero(peeled.estimates))
        most = max(most, int(peeled.estimates.max()))
    if on_diagonal:
        shared += shared.T + np.diag(sizes[0])
    return scratch.put("tile", shared), failed, most


def _advice(scheme: IbltScheme, estimate: int) -> str:
    """The estimate's relative error is about sqrt(2 / cells); leave room for three of those."""
    size = max(estimate * (1.02 + 3 * math.sqrt(2 / scheme.shape.cells)), 1.25 * scheme.max_diff)
    unit = 10 ** max(int(math.log10(size)) - 1, 0)
    return f"sketching again with --max-diff {math.ceil(size / unit) * unit} would probably do"
