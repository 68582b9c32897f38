"""Count tables and count maps as samples to compare."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import int32, int64, uint64

from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.request import Answer, Request
from dkmer.comparison.schemes import CountScheme
from dkmer.countmaps.stored_map import MAP, Map
from dkmer.counts.codec import KMERS
from dkmer.counts.joining import check_counted_alike, names_of_counts
from dkmer.counts.table import TABLE, Table
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Kind, Store
from dkmer.errors import DkmerError, OptionError, StoreError
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import from_keys
from dkmer.options import SketchOptions, flag_name, only
from dkmer.overlap.all_against_all import all_against_all
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import flank_words
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.blocks import interleaved
from dkmer.store.samples import SampleTable

_LEAST_FOUND = 0.999  # of a map's k-mers; an inexact map can answer 0 for a few


@dataclass(frozen=True, eq=False)
class CountSource(ABC):
    """A `BucketSource` of counts."""

    layout: CountScheme
    names: list[str]

    hash_limit = HASHES

    @property
    def sample_count(self) -> int:
        return len(self.names)

    @abstractmethod
    def extent(self) -> Array: ...

    @abstractmethod
    def buckets(self, low: int, high: int) -> Buckets: ...

    def compare(self, runner: Runner) -> PairSet:
        matrix, totals = all_against_all(self, runner)
        return PairSet.of_overlaps(self.layout, SampleTable(self.names, totals), matrix)

    def _bucket_rows(self, rows: Array) -> Array:
        """A table's keys as the rows of buckets: the hash, then the other bits as the flanks."""
        half = uint64(32)
        keys = np.empty((len(rows), 1 + flank_words(self.layout)), uint64)
        keys[:, 0] = rows[:, 0] & ~LOW_HALF
        keys[:, 1] = rows[:, 0] & LOW_HALF
        if self.layout.k > 32:
            keys[:, 1] |= rows[:, 1] << half
            keys[:, 2:] = rows[:, 1:2] >> half
        return keys


@dataclass(frozen=True, eq=False)
class TableSource(CountSource):
    """A sample for each table."""

    tables: Sequence[Table]

    def extent(self) -> Array:
        return interleaved([table.blocks for table in self.tables])[:, [FIRST_HASH, KMERS, KMERS]]

    def buckets(self, low: int, high: int) -> Buckets:
        pieces = []
        for sample, table in enumerate(self.tables):
            rows = table.rows(low, high)
            offsets = np.arange(len(rows) + 1)
            colours = np.full(len(rows), sample, int32)
            counts = rows[:, -1].astype(int64)
            pieces.append(
                Buckets(self._bucket_rows(rows), offsets[:-1], offsets[1:], colours, counts)
            )
        return Buckets.join(pieces, self.layout)


@dataclass(frozen=True, eq=False)
class MapSource(CountSource):
    """A sample for each map. Every map is asked for every k-mer of one table."""

    maps: Sequence[Map]
    kmers: Table

    def extent(self) -> Array:
        return self.kmers.blocks.table[:, [FIRST_HASH, KMERS, KMERS]] * [1, 1, len(self.maps)]

    def buckets(self, low: int, high: int) -> Buckets:
        rows = self.kmers.rows(low, high)
        numbers = rows[:, :-1].copy()
        from_keys(numbers, self.layout.k)
        counts = np.column_stack([count_map.counts_of(numbers) for count_map in self.maps])
        kmers, colours = np.nonzero(counts)
        offsets = kmers.searchsorted(np.arange(len(rows) + 1))
        buckets = Buckets(
            self._bucket_rows(rows),
            offsets[:-1],
            offsets[1:],
            colours.astype(int32),
            counts[kmers, colours],
        )
        return buckets.take(np.flatnonzero(np.diff(offsets)))

    def compare(self, runner: Runner) -> PairSet:
        self._load(runner)
        comparison = super().compare(runner)
        sizes = comparison.samples.sizes.tolist()
        for name, count_map, size in zip(self.names, self.maps, sizes, strict=True):
            distinct = count_map.facts["distinct"]
            if size < _LEAST_FOUND * distinct:
                raise StoreError(
                    f"the --kmers table has only {size:,} of the {distinct:,} k-mers of {name}; "
                    "count all the samples together, without --min-count"
                )
        return comparison

    def _load(self, runner: Runner) -> None:
        """Every task asks every map, so each process must hold them all."""
        size = 2 * sum(count_map.nbytes for count_map in self.maps)
        if size > runner.task_memory * (1 if runner.is_remote else runner.workers):
            raise DkmerError(
                f"these maps need {size / 1e6:,.0f} MB together; raise --memory, or compare the "
                "samples' tables, which are read a part at a time"
            )
        if not runner.is_remote:
            for count_map in self.maps:
                count_map.layers  # noqa: B018 - This reads it once, and not once in each thread.


def compare_counts(
    inputs: Inputs, names: list[str], table: Store[Table] | None, request: Request
) -> Answer:
    """All against all of count tables, or of count maps over the k-mers of `table`."""
    if not inputs.are_all_stores:
        raise OptionError("counts compare only with counts; `dkmer count` each file first")
    if request.screen:
        raise OptionError("counts cannot be aligned; give the sequence files")
    source = _count_source(inputs.stores, names, table, only(SketchOptions, request.options))
    request.check_size(source.sample_count, source.sample_count)
    manifests = [store.manifest.text for store in inputs.stores if store.manifest]
    can_resume = len(manifests) == len(inputs.stores) and table is None
    key = [manifests, source.names] if can_resume else None
    return request.answer(source.compare, inputs, key)


def _count_source(
    stores: list[Store[Any]],
    names: list[str],
    table: Store[Table] | None,
    options: SketchOptions,
) -> CountSource:
    kind: Kind[Any] = MAP if any(store.kind == MAP for store in stores) else TABLE
    contents = [store.require(kind).content for store in stores]
    check_counted_alike(stores if table is None else [*stores, table], "compare", "k", "forward")
    scheme = CountScheme(contents[0].counting.k, contents[0].counting.forward)
    scheme.check_matches(options, stores[0].label)
    if foreign := options.keys() - {"k", "abundance", "scaled"}:
        raise OptionError(f"{flag_name(min(foreign))} is for sketching, not for counts")
    names = names_of_counts(stores, names)
    if kind == TABLE:
        if table is not None:
            raise OptionError("kmers is for comparing count maps; tables have their own")
        return TableSource(scheme, names, contents)
    if table is None:
        raise OptionError(
            "maps keep no k-mers; give --kmers a table of all the samples' together, as "
            "`dkmer count` of them all makes"
        )
    for store in stores:
        if not store.content.facts.get("presence"):
            raise StoreError(
                f"{store.label} cannot tell which k-mers it has; compress it with --presence 0.0001"
            )
    return MapSource(scheme, names, contents, table.content)
