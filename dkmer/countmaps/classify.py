"""KmerCo: sort k-mers into trustworthy and erroneous by their estimates in a countBF.

The paper lists a k-mer when the filter first meets it, which loses each one that is a false
positive then, and depends on the order of the reads. Here the distinct k-mers come from counting.
Counters saturate, so adding a k-mer's count at once gives the filter that adding each occurrence
would.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.checks import check_int
from dkmer.countmaps.layers import hashes_of, shard_count
from dkmer.countmaps.shards import BuiltLayer, Shard, assemble, build_by_key
from dkmer.countmaps.stored_map import MAP, Map
from dkmer.countmaps.structures.countbf import CountBF, bits_for
from dkmer.counts.building import count_samples, table_ranges
from dkmer.counts.parameters import Counting
from dkmer.counts.table import Table, rows_between
from dkmer.engine.resuming import was_interrupted
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, warn
from dkmer.formats.line_writer import kmer_lines
from dkmer.formats.output import Output, check_output, open_output, output_folder
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import letters_of_keys
from dkmer.options import Path, RunOptions
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter

LISTS = ("distinct", "trustworthy", "erroneous")
_SHARD_BITS = 1 << 25
_TOLERATED = 0.05  # If a larger share of the trustworthy k-mers are mistakes, there is a warning.


@dataclass(frozen=True)
class Classifier:
    """A k-mer is trustworthy if its estimate is above `threshold`."""

    threshold: int
    fpp: float
    hashes: int
    counter_bits: int

    def __post_init__(self) -> None:
        empty = self.new_filter(0)  # This checks the filter's options.
        threshold = check_int("threshold", self.threshold, 0)
        object.__setattr__(self, "threshold", threshold)
        object.__setattr__(self, "fpp", float(self.fpp))
        object.__setattr__(self, "hashes", empty.hashes)
        object.__setattr__(self, "counter_bits", empty.counter_bits)
        if empty.largest <= threshold:
            raise OptionError(
                f"a counter of {self.counter_bits} bits stops at {empty.largest}, so it cannot "
                f"exceed the threshold; use --counter-bits {(threshold + 1).bit_length()} or more"
            )

    def new_filter(self, items: int) -> CountBF:
        return CountBF(items, self.fpp, self.hashes, self.counter_bits)


class _Listed(NamedTuple):
    """The k-mers of one range of hashes, classified."""

    texts: list[Array]
    """The lines of each of the LISTS."""
    falsely_trusted: int


def classify_samples(
    files: SampleFiles,
    counting: Counting,
    classifier: Classifier,
    output: Path,
    force: bool,
    run: RunOptions,
) -> Store[Map]:
    """Count the samples, and write the lists and the filter in the folder `output`."""
    paths = [os.path.join(output, f"{name}.txt") for name in LISTS]
    target = Target(os.path.join(output, "filter.zarr"), MAP.name, force)
    # An earlier run may have stopped between writing the lists and committing the filter.
    replaces_lists = force or was_interrupted(target, run.get("scratch"))

    def job(writer: ArrayWriter, runner: Runner) -> Map:
        with runner.scratch() as scratch, contextlib.ExitStack() as lists:
            table = count_samples(files, counting, scratch, runner)
            outputs = [lists.enter_context(open_output(path, replaces_lists)) for path in paths]
            return classify_table(table, classifier, outputs, writer, runner)

    with output_folder(os.fspath(output)):
        for path in paths:
            check_output(path, replaces_lists)
        return make_store(MAP, job, target, run, files.key(counting, classifier))


def classify_table(
    table: Table,
    classifier: Classifier,
    outputs: Sequence[Output],
    writer: ArrayWriter,
    runner: Runner,
) -> Map:
    """Build the filter on `writer`, and write the LISTS to `outputs`."""
    k = table.counting.k
    falsely_trusted = 0

    def write(listed: _Listed) -> None:
        nonlocal falsely_trusted
        falsely_trusted += listed.falsely_trusted
        for output, text in zip(outputs, listed.texts, strict=True):
            output.write(text, len(text) // (k + 1))

    count = shard_count(bits_for(table.total, classifier.fpp), _SHARD_BITS)
    with runner.scratch() as scratch:
        fill = partial(_fill_filter, classifier, table.total // count, k)
        shards = build_by_key(table, count, fill, scratch, runner)
        task = partial(_list_range, table, shards, classifier.threshold)
        ranges = table_ranges([table], runner, row_bytes=8 * k + 64)
        runner.each("Listing", task, ranges, write, is_journaled=False)
        list_sizes = {name: output.rows for name, output in zip(LISTS, outputs, strict=True)}
        _warn_if_crowded(falsely_trusted, list_sizes["trustworthy"], classifier.threshold)
        facts = {
            **asdict(classifier),
            **list_sizes,
            "total": table.total,
            "filter_bits": 64 * sum(shard.size for shard in shards),
            "falsely_trusted": falsely_trusted,
        }
        layer = BuiltLayer({"structure": "countbf"}, shards)
        return assemble(table, "countbf", facts, [layer], writer, runner)


def _warn_if_crowded(falsely_trusted: int, trusted: int, threshold: int) -> None:
    if falsely_trusted > _TOLERATED * trusted:
        warn(
            f"{falsely_trusted:,} of the {trusted:,} trustworthy k-mers are not: the "
            "filter is crowded, as it is at low coverage. Lower --fpp, or for the exact list "
            f"use `count --min-count {threshold + 1}`"
        )


def _fill_filter(classifier: Classifier, items: int, k: int, pieces: Iterator[Array]) -> CountBF:
    filter = classifier.new_filter(items)
    for rows in pieces:
        filter.add(letters_of_keys(rows, k), rows[:, -1])
    return filter


def _list_range(
    table: Table, shards: list[Shard], threshold: int, hashes: tuple[int, int]
) -> _Listed:
    k = table.counting.k
    low, high = hashes
    rows = table.rows(low, high)
    letters = letters_of_keys(rows, k)
    trusted = _estimates(shards, rows, letters) > threshold
    lines = kmer_lines(letters, "").reshape(-1, k + 1)
    lists = [lines, lines.compress(trusted, axis=0), lines.compress(~trusted, axis=0)]
    falsely_trusted = trusted & (rows[:, -1] <= threshold)
    return _Listed([text.reshape(-1) for text in lists], int(falsely_trusted.sum()))


def _estimates(shards: list[Shard], rows: Array, letters: Array) -> Array:
    """The filter's estimate for each row. The rows are sorted, so each shard is loaded once."""
    estimates = np.empty(len(rows), np.int64)
    start = 0
    while start < len(rows):
        first_hash = int(rows[start, 0]) >> 32
        shard = (first_hash * len(shards)) >> 32
        low, high = hashes_of(shard, len(shards))
        stop = start + len(rows_between(rows, low, high))
        estimates[start:stop] = shards[shard].load(CountBF).query(letters[start:stop])
        start = stop
    return estimates
