"""KmerCo: sort k-mers into trustworthy and erroneous by their estimates in a countBF.

The paper lists a k-mer when the filter first meets it, which loses each one that is a false
positive then, and depends on the order of the reads. Here the distinct k-mers come from counting.
Counters saturate, so adding a k-mer's count at once gives the filter that adding each occurrence
would.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from dkmer.checks import check_int
from dkmer.countmaps.layers import hashes_of, shard_count
from dkmer.countmaps.shards import BuiltLayer, Shard, assemble, build_by_key
from dkmer.countmaps.stored_map import Map
from dkmer.countmaps.structures.countbf import CountBF, bits_for
from dkmer.counts.counting import table_ranges
from dkmer.counts.table import Table, rows_between
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, warn
from dkmer.formats.output import Output
from dkmer.formats.tables import kmer_lines
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import letters_of_keys
from dkmer.store.scratch import ArrayWriter

LISTS = ("distinct", "trustworthy", "erroneous")
_SHARD_BITS = 1 << 25
_TOLERATED = 0.05  # of the trustworthy k-mers may be mistakes, without a warning


@dataclass(frozen=True)
class Classifier:
    """A k-mer is trustworthy if its estimate is above `threshold`."""

    threshold: int
    fpp: float
    hashes: int
    counter_bits: int

    def __post_init__(self) -> None:
        filter = CountBF(0, self.fpp, self.hashes, self.counter_bits)
        threshold = check_int("threshold", self.threshold, 0)
        checked = threshold, float(self.fpp), filter.hashes, filter.counter_bits
        for name, value in zip(asdict(self), checked, strict=True):
            object.__setattr__(self, name, value)
        if filter.largest <= threshold:
            raise OptionError(
                f"a counter of {self.counter_bits} bits stops at {filter.largest}, so it cannot "
                f"exceed the threshold; use --counter-bits {(threshold + 1).bit_length()} or more"
            )


def classify_table(
    table: Table,
    classifier: Classifier,
    outputs: Sequence[Output],
    writer: ArrayWriter,
    runner: Runner,
) -> Map:
    """Build the filter on `writer`, and write the LISTS to `outputs`."""
    k, mistaken = table.counting.k, 0

    def write(result: tuple[list[Array], int]) -> None:
        nonlocal mistaken
        mistaken += result[1]
        for output, text in zip(outputs, result[0], strict=True):
            output.write(text, len(text) // (k + 1))

    count = shard_count(bits_for(table.total, classifier.fpp), _SHARD_BITS)
    with runner.scratch() as scratch:
        fill = partial(_fill, classifier, table.total // count, k)
        shards = build_by_key(table, count, fill, scratch, runner)
        task = partial(_lists, table, shards, classifier.threshold)
        runner.each("Listing", task, table_ranges([table], runner, 8 * k + 64), write)
        facts = asdict(classifier) | {
            name: one.rows for name, one in zip(LISTS, outputs, strict=True)
        }
        facts |= {"total": table.total, "filter_bits": 64 * sum(shard.size for shard in shards)}
        facts["falsely_trusted"] = mistaken
        if mistaken > _TOLERATED * facts["trustworthy"]:
            warn(
                f"{mistaken:,} of the {facts['trustworthy']:,} trustworthy k-mers are not: the "
                "filter is crowded, as it is at low coverage. Lower --fpp, or for the exact list "
                f"use `count --min-count {classifier.threshold + 1}`"
            )
        layer = BuiltLayer({"structure": "countbf"}, shards)
        return assemble(table, "countbf", facts, [layer], writer, runner)


def _fill(classifier: Classifier, items: int, k: int, pieces: Iterator[Array]) -> CountBF:
    filter = CountBF(items, classifier.fpp, classifier.hashes, classifier.counter_bits)
    for rows in pieces:
        filter.add(letters_of_keys(rows, k), rows[:, -1])
    return filter


def _lists(
    table: Table, shards: list[Shard], threshold: int, hashes: tuple[int, int]
) -> tuple[list[Array], int]:
    """The text of each list, and how many k-mers are trusted that should not be."""
    rows, k = table.rows(*hashes), table.counting.k
    letters, estimates, done = letters_of_keys(rows, k), np.empty(len(rows), np.int64), 0
    while done < len(rows):
        shard = (int(rows[done, 0]) >> 32) * len(shards) >> 32
        own = slice(done, done + len(rows_between(rows, *hashes_of(shard, len(shards)))))
        estimates[own] = shards[shard].as_a(CountBF).query(letters[own])
        done = own.stop
    lines, trusted = kmer_lines(letters, "").reshape(-1, k + 1), estimates > threshold
    lists = lines, lines.compress(trusted, 0), lines.compress(~trusted, 0)
    return [one.reshape(-1) for one in lists], int((trusted & (rows[:, -1] <= threshold)).sum())
