"""What can be compared besides a collection: count tables, count maps, and queries with a store.

Each gives its k-mers as buckets, a range of hashes at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy import int32, int64, uint64

from dkmer.countmaps.stored_map import Map
from dkmer.counts.codec import KMERS
from dkmer.counts.parameters import CountScheme
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.errors import DkmerError, StoreError
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import from_keys
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import flank_words
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.store.blocks import interleaved


class BucketSource(Protocol):
    """Which samples hold which k-mers."""

    @property
    def scheme(self) -> Any: ...

    @property
    def names(self) -> list[str]: ...

    def extent(self) -> Array:
        """Rows of a hash, and about how many super-k-mers and colours come from there on."""

    def buckets(self, low: int, high: int) -> Buckets: ...


@dataclass(frozen=True, eq=False)
class Search:
    """The queries, then the subjects; of those only the buckets that a query has are read."""

    queries: Sketches
    subjects: Sketches

    @property
    def scheme(self) -> Any:
        return self.queries.scheme

    @property
    def names(self) -> list[str]:
        return self.queries.names + self.subjects.names

    def extent(self) -> Array:
        asked, extent = self.queries.extent(), self.subjects.extent()
        blocks = len(extent) / len(self.subjects.segments)
        extent[:, 1:] = extent[:, 1:] * min(asked[:, 1].sum() / max(blocks, 1), 1)
        both = np.concatenate([asked, extent])
        return both[np.argsort(both[:, FIRST_HASH], kind="stable")]

    def buckets(self, low: int, high: int) -> Buckets:
        asked = self.queries.buckets(low, high)
        hashes = asked.hashes[np.diff(asked.hashes, prepend=-1) > 0]
        found = self.subjects.buckets(low, high, hashes)
        found = found._replace(colours=found.colours + int32(len(self.queries.names)))
        return Buckets.join([asked, found], self.scheme)


@dataclass(frozen=True, eq=False)
class TableSet:
    """A sample for each table."""

    scheme: CountScheme
    names: list[str]
    tables: Sequence[Table]

    def extent(self) -> Array:
        return interleaved([table.blocks for table in self.tables])[:, [FIRST_HASH, KMERS, KMERS]]

    def buckets(self, low: int, high: int) -> Buckets:
        pieces = []
        for sample, table in enumerate(self.tables):
            rows = table.rows(low, high)
            places, colours = np.arange(len(rows) + 1), np.full(len(rows), sample, int32)
            keys, counts = _bucket_rows(rows, self.scheme), rows[:, -1].astype(int64)
            pieces.append(Buckets(keys, places[:-1], places[1:], colours, counts))
        return Buckets.join(pieces, self.scheme)


@dataclass(frozen=True, eq=False)
class MapSet:
    """A sample for each map, which is asked for every k-mer of a table of them all."""

    scheme: CountScheme
    names: list[str]
    maps: Sequence[Map]
    kmers: Table

    def load(self, runner: Runner) -> None:
        """Every task asks every map, so each process holds them all."""
        size = 2 * sum(one.nbytes for one in self.maps)
        if size > runner.task_memory * (1 if runner.is_remote else runner.workers):
            raise DkmerError(
                f"these maps need {size / 1e6:,.0f} MB together; raise --memory, or compare the "
                "samples' tables, which are read a part at a time"
            )
        for one in [] if runner.is_remote else self.maps:
            one.layers  # noqa: B018 - read once, not by each thread

    def check_whole(self, totals: Array) -> None:
        for name, one, found in zip(self.names, self.maps, totals[:, 0].tolist(), strict=True):
            if found < 0.999 * one.facts["distinct"]:  # an inexact map can answer 0 for a few
                raise StoreError(
                    f"the --kmers table has only {found:,} of the {one.facts['distinct']:,} "
                    f"k-mers of {name}; count all the samples together, without --min-count"
                )

    def extent(self) -> Array:
        return self.kmers.blocks.table[:, [FIRST_HASH, KMERS, KMERS]] * [1, 1, len(self.maps)]

    def buckets(self, low: int, high: int) -> Buckets:
        rows = self.kmers.rows(low, high)
        numbers = rows[:, :-1].copy()
        from_keys(numbers, self.scheme.k)
        counts = np.column_stack([one.counts_of(numbers) for one in self.maps])
        kmers, colours = np.nonzero(counts)
        places = kmers.searchsorted(np.arange(len(rows) + 1))
        keys, held = _bucket_rows(rows, self.scheme), np.flatnonzero(np.diff(places))
        values = counts[kmers, colours]
        return Buckets(keys, places[:-1], places[1:], colours.astype(int32), values).take(held)


def _bucket_rows(rows: Array, scheme: CountScheme) -> Array:
    """A table's keys, with all their bits but the hash as the context."""
    half, keys = uint64(32), np.empty((len(rows), 1 + flank_words(scheme)), uint64)
    keys[:, 0], keys[:, 1] = rows[:, 0] & ~LOW_HALF, rows[:, 0] & LOW_HALF
    if scheme.k > 32:
        keys[:, 1] |= rows[:, 1] << half
        keys[:, 2:] = rows[:, 1:2] >> half
    return keys
