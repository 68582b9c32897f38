"""Where a matrix's entries come from. An entry is a row of a k-mer's key, a sample and a count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np

from dkmer.counts.joining import check_counted_alike, names_of_counts, warn_of_cut_tables
from dkmer.counts.table import TABLE, Table
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store
from dkmer.engine.threads import reusable_words, stop_if_abandoned
from dkmer.errors import OptionError, StoreError
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.kmers import letters_of_keys
from dkmer.kernels.sorting import sort_rows
from dkmer.matrices.merging import merged
from dkmer.overlap.layout import KEY, KMER_COLUMNS, kmer_counts
from dkmer.overlap.sources import HashRange, hash_ranges
from dkmer.sketches.bucketed.kmers import expand
from dkmer.sketches.bucketed.segments import BucketReader, BucketSketches

SAMPLE, COUNT = -2, -1
_COPIES = 2  # At its peak, a task holds no more than this many copies of its rows.
_USUAL_BYTES = 1 << 27
_KMERS_A_TABLE = 1 << 17  # A range is no narrower if it fits, since whole blocks are decoded.


class EntrySource(Protocol):
    @property
    def key_words(self) -> int: ...

    def ranges(self, runner: Runner) -> list[HashRange]:
        """Ranges of hashes whose entries fit a task."""

    def entries(self, low: int, high: int) -> Iterator[Array]:
        """A range's entries in order, in batches of whole k-mers, which the caller may change."""

    def labels(self, keys: Array) -> Array:
        """A row of letters for each key; or, for a method that keeps only hashes, a number."""


@dataclass(frozen=True)
class TableEntries:
    """Each table is a sample. They are read one after another, a range at a time."""

    tables: Sequence[Table]

    @property
    def key_words(self) -> int:
        return self.tables[0].counting.words

    def ranges(self, runner: Runner) -> list[HashRange]:
        """Keys are spread evenly over the hashes, so equal ranges have about equal entries."""
        entry_bytes = _COPIES * 8 * (self.key_words + 1)
        total = sum(table.distinct for table in self.tables) * entry_bytes
        wanted = max(_USUAL_BYTES, len(self.tables) * _KMERS_A_TABLE * entry_bytes)
        count = max(-(-total // min(wanted, runner.task_memory)), 1)
        return [(part * HASHES // count, (part + 1) * HASHES // count) for part in range(count)]

    def entries(self, low: int, high: int) -> Iterator[Array]:
        width = self.key_words + 1
        most = sum(table.most_kmers_in(low, high) for table in self.tables)
        rows = reusable_words("tables", most * width).reshape(most, width)
        ends = [0]
        for table in self.tables:
            stop_if_abandoned()
            own = table.rows(low, high)
            rows[ends[-1] : ends[-1] + len(own)] = own
            ends.append(ends[-1] + len(own))
        return merged(rows[: ends[-1]], np.array(ends[1:]), low << 32, high << 32)

    def labels(self, keys: Array) -> Array:
        return letters_of_keys(keys, self.tables[0].counting.k)


@dataclass(frozen=True)
class SketchEntries:
    """A collection's sampled k-mers. Without abundances, every count is 1."""

    reader: BucketReader
    key_words = KMER_COLUMNS

    def ranges(self, runner: Runner) -> list[HashRange]:
        colour_bytes = self.reader.layout.window * 8 * (self.key_words + 2)
        return hash_ranges(self.reader, runner, colour_bytes=colour_bytes)

    def entries(self, low: int, high: int) -> Iterator[Array]:
        scheme = self.reader.layout
        buckets = self.reader.buckets(low, high)
        numbers, colours = buckets.rows_and_colours()
        rows = buckets.rows.take(numbers, axis=0)
        values = np.column_stack([colours, buckets.abundances()]).astype(np.uint64)
        lengths = kmer_counts(rows[:, KEY], scheme.window)
        entries = as_kernel_array(np.hstack([expand(rows, scheme), values.repeat(lengths, axis=0)]))
        sort_rows(entries)
        yield entries

    def labels(self, keys: Array) -> Array:
        return self.reader.layout.decode_kmers(keys)


def source_of(stores: list[Store[Any]], names: list[str]) -> tuple[EntrySource, list[str], int]:
    """The entries, the samples' names, and k."""
    if not stores:
        raise OptionError("give count tables, or a collection")
    if all(store.kind == TABLE for store in stores):
        check_counted_alike(stores, "join", "k", "forward")
        warn_of_cut_tables(stores, "so some counts show as 0")
        tables = [store.content for store in stores]
        return TableEntries(tables), names_of_counts(stores, names), tables[0].counting.k
    if len(stores) > 1 or names:
        raise OptionError("give count tables, or one collection; `dkmer merge` joins collections")
    sketches = stores[0].content
    if not sketches.scheme.has_buckets:
        raise StoreError(f"{stores[0].label} holds {sketches.scheme.noun}, which list no k-mers")
    reader = BucketReader(cast(BucketSketches, sketches.at()))
    return SketchEntries(reader), sketches.samples.names, sketches.scheme.k
