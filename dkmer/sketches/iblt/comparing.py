"""Compare IBLTs: subtract and peel each pair, a tile of the matrix at a time."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import TooDifferentError, warn
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import to_letters
from dkmer.messages import plural
from dkmer.overlap.rows import SHARED, UNKNOWN, Rows
from dkmer.sketches.iblt.differences import difference_sizes, differing_kmers
from dkmer.sketches.iblt.peeling import peel
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import IbltSketches, read_tables, table_bytes
from dkmer.sketches.kmer_lists import KmerList
from dkmer.store.scratch import Scratch, Stored

_Range = tuple[int, int]
_TILE_BYTES = 1 << 23  # of the tables along one side of a tile
_USUAL_TILES = 64  # along one side of the matrix; a larger collection gets larger tiles


class _Tile(NamedTuple):
    shared: Stored
    failures: int
    """How many of its pairs were too different to decode."""
    largest_difference: int
    """About how many keys the most different of those pairs differs by."""


@dataclass(frozen=True, eq=False)
class TiledMatrix:
    """The matrix of shared k-mers, as its tiles on and above the diagonal. A missing one is 0."""

    ranges: list[_Range]
    tiles: dict[tuple[_Range, _Range], Stored]
    scratch: Scratch
    """It holds the tiles for as long as this object lives."""

    @property
    def entries(self) -> Array:
        samples = self.ranges[-1][1]
        return np.full(samples, samples)

    @property
    def overhead(self) -> int:
        """Any call reads a whole band of tiles."""
        return self.ranges[0][1] * self.ranges[-1][1]

    def rows(
        self, first: int, stop: int, memory: int, weighting: int = SHARED, first_column: int = 0
    ) -> Rows:
        bands = []
        for band in self.ranges:
            top, bottom = band
            if top < stop and first < bottom:
                wanted = slice(max(first - top, 0), stop - top)
                pieces = [self._tile(band, columns)[wanted].copy() for columns in self.ranges]
                bands.append(np.hstack(pieces))
        return Rows.of(first, np.vstack(bands))

    def _tile(self, rows: _Range, columns: _Range) -> Array:
        if rows > columns:
            return self._tile(columns, rows).T
        if stored := self.tiles.get((rows, columns)):
            return stored.read()
        return np.zeros((rows[1] - rows[0], columns[1] - columns[0]), np.int64)


def compare_iblts(sketches: IbltSketches, runner: Runner, queries: int = 0) -> TiledMatrix:
    """Compare all against all, or the first `queries` samples against the others.

    A pair that is too different to decode is UNKNOWN, and one warning covers all such pairs.
    """
    samples = len(sketches)
    ranges = _split_samples(sketches.scheme, queries, samples, runner)
    if queries:
        query_ranges = _split_samples(sketches.scheme, 0, queries, runner)
        places = list(product(query_ranges, ranges))
        pairs = queries * (samples - queries)
        ranges = query_ranges + ranges
    else:
        places = list(combinations_with_replacement(ranges, 2))
        pairs = samples * (samples - 1) // 2
    scratch = runner.scratch()
    tiles = runner.map("Peeling", partial(_peel_tile, sketches, scratch), places)
    if failures := sum(tile.failures for tile in tiles):
        advice = _advice(sketches.scheme, max(tile.largest_difference for tile in tiles))
        warn(
            f"too different to decode, and so NA: {failures:,} of {plural(pairs, 'pair')}. "
            f"For all of them, {advice}"
        )
    by_place = {place: tile.shared for place, tile in zip(places, tiles, strict=True)}
    return TiledMatrix(ranges, by_place, scratch)


def differences_of_pair(sketches: IbltSketches, first: int, second: int) -> list[KmerList]:
    """The k-mers of the first sample alone, and those of the second alone."""
    scheme = sketches.scheme
    first_table = read_tables(sketches, (first, first + 1))
    second_table = read_tables(sketches, (second, second + 1))
    (peeled,) = peel(scheme.shape, first_table, second_table, np.zeros((1, 2), int))
    if peeled.estimates[0]:
        names = sketches.samples.names
        raise TooDifferentError(
            f"{names[first]} and {names[second]} are too different to decode; "
            f"{_advice(scheme, int(peeled.estimates[0]))}"
        )
    rows = differing_kmers(scheme, peeled)
    kmers = rows[:, 1:-1]
    sides = rows[:, -1]
    return [KmerList(to_letters(kmers[sides == side], scheme.k)) for side in (0, 1)]


def _split_samples(scheme: IbltScheme, first: int, stop: int, runner: Runner) -> list[_Range]:
    size = table_bytes(scheme.shape, runner)
    wanted = max(_TILE_BYTES, (stop - first) * size // _USUAL_TILES)
    most = min(wanted, runner.task_memory // 8)
    ranges = split_by_cost(np.full(stop - first, size), most, 2 * runner.workers, 8 * size)
    return [(first + start, first + end) for start, end in ranges]


def _peel_tile(sketches: IbltSketches, scratch: Scratch, place: tuple[_Range, _Range]) -> _Tile:
    scheme = sketches.scheme
    rows, columns = place
    row_tables = read_tables(sketches, rows)
    column_tables = row_tables if rows == columns else read_tables(sketches, columns)
    row_sizes = sketches.samples.sizes[slice(*rows)]
    column_sizes = sketches.samples.sizes[slice(*columns)]
    is_wanted = np.outer(row_sizes > 0, column_sizes > 0)  # An empty sample shares nothing.
    if rows == columns:
        is_wanted = np.triu(is_wanted, 1)
    shared = np.zeros(is_wanted.shape, np.int64)
    failures = 0
    largest_difference = 0
    for peeled in peel(scheme.shape, row_tables, column_tables, np.argwhere(is_wanted)):
        stop_if_abandoned()
        row, column = peeled.pairs.T
        alone = difference_sizes(scheme, peeled)
        # Equation 14.1 has two forms. They are equal, except that spurious k-mers can lower either.
        counts = np.maximum(row_sizes[row] - alone[:, 0], column_sizes[column] - alone[:, 1])
        shared[row, column] = np.where(peeled.estimates > 0, UNKNOWN, counts)
        failures += int(np.count_nonzero(peeled.estimates))
        largest_difference = max(largest_difference, int(peeled.estimates.max()))
    if rows == columns:
        shared += shared.T + np.diag(row_sizes)
    return _Tile(scratch.put("tile", shared), failures, largest_difference)


def _advice(scheme: IbltScheme, estimate: int) -> str:
    """The estimate's relative error is about sqrt(2 / cells), and this leaves room for three."""
    size = max(estimate * (1.02 + 3 * math.sqrt(2 / scheme.shape.cells)), 1.25 * scheme.max_diff)
    unit = 10 ** max(int(math.log10(size)) - 1, 0)
    return f"sketching again with --max-diff {math.ceil(size / unit) * unit} would probably do"
