"""The wanted pairs of a comparison, a block of rows at a time, and their columns in a table."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dkmer.alignment.measures import AlignedValues, mirrored
from dkmer.comparison.cohort_scheme import COMPARED, CountsSites
from dkmer.comparison.metrics import ANI, JACCARD, MASH, Metric, known
from dkmer.comparison.shortlist import Shortlist
from dkmer.comparison.stored_comparison import (
    FIRST_VALUE_COLUMN,
    MATCH_COLUMN,
    QUERY_COLUMN,
    Overlaps,
)
from dkmer.kernels.jit import Array
from dkmer.overlap.rows import SHARED, UNKNOWN, Rows
from dkmer.store.samples import SampleTable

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
    aligned: Array | None = None
    """The aligner's counts for each pair."""

    @classmethod
    def concatenate(cls, blocks: Sequence["Pairs"]) -> "Pairs":
        counts = {
            weighting: np.concatenate([block.counts[weighting] for block in blocks])
            for weighting in blocks[0].counts
        }
        aligned = [block.aligned for block in blocks if block.aligned is not None]
        return cls(
            np.concatenate([block.query for block in blocks]),
            np.concatenate([block.match for block in blocks]),
            counts,
            np.concatenate(aligned) if aligned else None,
        )

    @classmethod
    def of_table(cls, table: Array, weightings: Sequence[int]) -> "Pairs":
        """The inverse of `table`."""
        counts = {weighting: table[:, FIRST_VALUE_COLUMN + weighting] for weighting in weightings}
        aligned = table[:, FIRST_VALUE_COLUMN + len(weightings) :]
        return cls(
            table[:, QUERY_COLUMN],
            table[:, MATCH_COLUMN],
            counts,
            aligned if aligned.shape[1] else None,
        )

    def table(self) -> Array:
        """A row of int64 for each pair, as a store holds it."""
        aligned = [] if self.aligned is None else [self.aligned]
        return np.column_stack([self.query, self.match, *self.counts.values(), *aligned])

    def take(self, which: Array) -> "Pairs":
        counts = {weighting: values[which] for weighting, values in self.counts.items()}
        aligned = None if self.aligned is None else self.aligned[which]
        return Pairs(self.query[which], self.match[which], counts, aligned)

    def reversed(self) -> "Pairs":
        """The same pairs, with each match as the query."""
        aligned = None if self.aligned is None else mirrored(self.aligned)
        return Pairs(self.match, self.query, self.counts, aligned)

    def aligned_values(self, samples: SampleTable) -> AlignedValues:
        assert self.aligned is not None
        bases = samples.bases
        assert bases is not None
        return AlignedValues.of(self.aligned, bases[self.query], bases[self.match])

    def values(self, metric: Metric, overlaps: Overlaps) -> Array:
        if metric.needs_alignment:
            return metric.formula(self.aligned_values(overlaps.samples))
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
        """With `whole_rows` it gives the diagonal too, and each pair in both directions.

        It may then also give some pairs that are beyond the threshold.
        """
        self._overlaps = overlaps
        self._weightings = list(weightings)
        self._memory = memory // 2
        self._whole_rows = whole_rows
        self._ranks = overlaps.samples.name_ranks if overlaps.is_ranked else None
        self._shortlist = None
        selection = overlaps.selection
        if selection.metric.follows_containment and not selection.keeps_all:
            sizes = overlaps.samples.totals[:, selection.metric.weighting]
            self._shortlist = Shortlist(selection, sizes, overlaps.scheme.k, overlaps.queries)

    @classmethod
    def for_table(cls, overlaps: Overlaps, memory: int) -> "PairFinder":
        """It finds all that `pair_columns` needs."""
        if overlaps.is_of_cohort:
            return cls(overlaps, overlaps.weightings, memory)
        return cls(overlaps, sorted({SHARED, overlaps.selection.metric.weighting}), memory)

    def __call__(self, rows: RowRange) -> Pairs:
        overlaps = self._overlaps
        if overlaps.alignments:
            pairs = Pairs.of_table(overlaps.alignments.matrix.table(*rows), overlaps.weightings)
            return pairs if self._whole_rows else pairs.take(self._wanted(pairs))
        chosen = overlaps.selection.metric.weighting
        block = self._block(rows, chosen)
        if self._shortlist:
            entries = self._shortlist(block)
            queries = block.first + block.offsets.searchsorted(entries, "right") - 1
            pairs = Pairs(
                queries.astype(np.int32), block.columns[entries], {chosen: block.values[entries]}
            )
        else:
            entries = None
            pairs = Pairs(block.row_numbers(), block.columns, {chosen: block.values})
        counter = overlaps.matrix if isinstance(overlaps.matrix, CountsSites) else None
        for weighting in set(self._weightings) - {chosen} if counter is None else ():
            if overlaps.has_weighting(weighting):
                values = self._block(rows, weighting).values
                pairs.counts[weighting] = values if entries is None else values[entries]
            else:
                pairs.counts[weighting] = np.full_like(pairs.counts[chosen], UNKNOWN)
        if not self._whole_rows:
            pairs = pairs.take(self._wanted(pairs))
        if counter and COMPARED in self._weightings:
            pairs.counts[COMPARED] = counter.compared(pairs.query, pairs.match)
        return pairs._replace(
            counts={weighting: pairs.counts[weighting] for weighting in self._weightings}
        )

    def _block(self, rows: RowRange, weighting: int) -> Rows:
        """Where each pair is listed once, the matrix need not work out the lower triangle."""
        first, stop = rows
        first_column = 0 if self._whole_rows or self._overlaps.is_ranked else first
        return self._overlaps.matrix.rows(first, stop, self._memory, weighting, first_column)

    def _wanted(self, pairs: Pairs) -> Array:
        """The numbers of the wanted entries, in the order in which they are listed."""
        overlaps = self._overlaps
        selection = overlaps.selection
        if self._ranks is not None:
            entries = np.flatnonzero(
                (pairs.match != pairs.query) & (pairs.match >= overlaps.queries)
            )
            pairs = pairs.take(entries)
            values = pairs.values(selection.metric, overlaps)
            return entries[selection.closest_first(pairs.query, values, self._ranks[pairs.match])]
        # A pair is listed once, under its earlier sample, if it is close in either direction.
        entries = np.flatnonzero(pairs.match > pairs.query)
        if selection.keeps_all:
            return entries
        values = pairs.take(entries).values(selection.metric.symmetric, overlaps)
        return entries[selection.is_close(values)]


def _aligned_columns(overlaps: Overlaps) -> int:
    """Only a sensitive comparison has the last, which is the total ANI."""
    return len(AlignedValues._fields) - (not overlaps.is_sensitive)


def pair_headings(overlaps: Overlaps) -> list[str]:
    """The names of the columns in a table of pairs."""
    if overlaps.is_of_cohort:
        return [*_COLUMNS[:2], "snps", "compared"]
    headings = list(_COLUMNS)
    if overlaps.selection.metric.has_column:
        headings.append(overlaps.selection.metric.name.replace("-", "_"))
    if overlaps.alignments:
        headings += AlignedValues._fields[: _aligned_columns(overlaps)]
    return headings


def pair_columns(pairs: Pairs, overlaps: Overlaps) -> dict[str, Array]:
    """The columns of numbers in a table of pairs, by heading. They follow the two of names."""
    if overlaps.is_of_cohort:
        snps = pairs.values(overlaps.selection.metric, overlaps)
        # Without a sample that has failed, the SNPs stay whole numbers.
        snps = pairs.counts[SHARED] if overlaps.samples.sizes.all() else snps
        return {"snps": snps, "compared": pairs.counts[COMPARED]}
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
    if overlaps.alignments:
        columns += pairs.aligned_values(overlaps.samples)[: _aligned_columns(overlaps)]
    return dict(zip(pair_headings(overlaps)[2:], columns, strict=True))
