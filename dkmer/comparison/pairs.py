"""The wanted pairs of a comparison, a block of rows at a time, and their columns in a table."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dkmer.comparison.metrics import ANI, JACCARD, MASH, Metric, known
from dkmer.comparison.overlaps import Overlaps
from dkmer.kernels.jit import Array
from dkmer.overlap.rows import SHARED, UNKNOWN, Rows

RowRange = tuple[int, int]

_COLUMNS = (
    "query", "match", "shared", "query_kmers", "match_kmers",
    "jaccard", "query_containment", "match_containment", "ani", "mash",
)  # fmt: skip


class Pairs(NamedTuple):
    """Pairs of sample ids."""

    query: Array
    match: Array
    counts: dict[int, Array]
    """What each pair shares, by weighting."""

    @classmethod
    def concatenate(cls, blocks: Sequence["Pairs"]) -> "Pairs":
        counts = {
            weighting: np.concatenate([block.counts[weighting] for block in blocks])
            for weighting in blocks[0].counts
        }
        query = np.concatenate([block.query for block in blocks])
        return cls(query, np.concatenate([block.match for block in blocks]), counts)

    def reversed(self) -> "Pairs":
        """The same pairs, with each match as the query."""
        return Pairs(self.match, self.query, self.counts)

    def values(self, metric: Metric, overlaps: Overlaps) -> Array:
        return overlaps.values_of(metric, self.counts[metric.weighting], self.query, self.match)


class PairFinder:
    """A task that finds the wanted pairs in a range of rows."""

    def __init__(
        self,
        overlaps: Overlaps,
        weightings: Iterable[int],
        memory: int,
        *,
        whole_rows: bool = False,
    ) -> None:
        """With `whole_rows` it gives the diagonal too, and each pair in both directions."""
        self._overlaps = overlaps
        self._weightings = list(weightings)
        self._memory = memory // 2
        self._whole_rows = whole_rows
        self._ranks = overlaps.samples.name_ranks() if overlaps.is_ranked else None

    @classmethod
    def for_table(cls, overlaps: Overlaps, memory: int) -> "PairFinder":
        """It finds all that `pair_columns` needs."""
        return cls(overlaps, sorted({SHARED, overlaps.selection.metric.weighting}), memory)

    def __call__(self, rows: RowRange) -> Pairs:
        overlaps = self._overlaps
        chosen = overlaps.selection.metric.weighting
        block = overlaps.matrix.rows(*rows, self._memory, chosen)
        query = block.row_numbers()
        wanted = slice(None) if self._whole_rows else self._wanted(query, block)
        counts = {}
        for weighting in self._weightings:
            if weighting == chosen:
                counts[weighting] = block.values[wanted]
            elif overlaps.has_weighting(weighting):
                counts[weighting] = overlaps.matrix.rows(*rows, self._memory, weighting).values[
                    wanted
                ]
            else:
                counts[weighting] = np.full_like(block.values[wanted], UNKNOWN)
        return Pairs(query[wanted], block.columns[wanted], counts)

    def _wanted(self, query: Array, block: Rows) -> Array:
        """The numbers of the wanted entries, in the order in which they are listed."""
        overlaps = self._overlaps
        selection = overlaps.selection
        match = block.columns
        if self._ranks is not None:
            entries = np.flatnonzero((match != query) & (match >= overlaps.queries))
            query = query[entries]
            match = match[entries]
            values = overlaps.values_of(selection.metric, block.values[entries], query, match)
            return entries[selection.closest_first(query, values, self._ranks[match])]
        # A pair is listed once, under its earlier sample, if it is close in either direction.
        entries = np.flatnonzero(match > query)
        if selection.keeps_all:
            return entries
        metric = selection.metric.symmetric
        values = overlaps.values_of(metric, block.values[entries], query[entries], match[entries])
        return entries[selection.is_close(values)]


def pair_headings(overlaps: Overlaps) -> list[str]:
    """The names of the columns in a table of pairs."""
    metric = overlaps.selection.metric
    return [*_COLUMNS, metric.name.replace("-", "_")] if metric.has_column else [*_COLUMNS]


def pair_columns(pairs: Pairs, overlaps: Overlaps) -> dict[str, Array]:
    """The columns of numbers in a table of pairs, by heading. They follow the two of names."""
    shared = pairs.counts[SHARED]
    query_kmers = overlaps.samples.sizes[pairs.query]
    match_kmers = overlaps.samples.sizes[pairs.match]
    counts = shared, query_kmers, match_kmers, overlaps.scheme.k
    if shared.min(initial=0) == UNKNOWN:
        shared = known(shared)
    columns = [
        shared,
        query_kmers,
        match_kmers,
        JACCARD(*counts),
        shared / query_kmers,
        shared / match_kmers,
        ANI(*counts),
        MASH(*counts),
    ]
    if overlaps.selection.metric.has_column:
        columns.append(pairs.values(overlaps.selection.metric, overlaps))
    return dict(zip(pair_headings(overlaps)[2:], columns, strict=True))
