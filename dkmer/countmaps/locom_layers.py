"""Build an exact count map: Locom's layers, each a shuffle by minimizer, then one by k-mer."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.countmaps.layers import shard_count
from dkmer.countmaps.locom import MOST_M, coarsened, minimizer_keys, settle
from dkmer.countmaps.shards import SHARD_KMERS, BuiltLayer, Shard
from dkmer.countmaps.structures.csf import BCSF, CSF, predicted_bits
from dkmer.counts.counting import table_ranges
from dkmer.counts.parameters import Counting
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Partial, Piece, merge_partitions, order_by_hash
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.keys import distinct_values
from dkmer.kernels.kmers import to_keys
from dkmer.kernels.sorting import sort_rows
from dkmer.store.scratch import Scratch

_COPIES = 8
# Layers of minimizers. Few k-mers reach a later one of AMB, but all reach each one of FIL.
_MOST_CHOSEN = {"amb": 3, "fil": 1}
_SAMPLE = 1 << 18  # k-mers on which a length is tried
_SHARD_BITS = 300  # about what a shard costs however little it holds


class _Rest(NamedTuple):
    """What the layers so far leave open. Each piece reads rows of a k-mer's number and a value."""

    pieces: list[Callable[[], Array]]
    kmers: int


@dataclass(frozen=True)
class _Job:
    counting: Counting
    method: str
    delta: int
    scratch: Scratch


def build_layers(
    table: Table,
    method: str,
    delta: int,
    lengths: Sequence[int] | None,
    scratch: Scratch,
    runner: Runner,
) -> list[BuiltLayer]:
    """A layer for each minimizer length, or for those that pay; then one for whole k-mers."""
    job, layers = _Job(table.counting, method, delta, scratch), []
    ranges = table_ranges([table], runner, _COPIES * 8 * (table.counting.words + 2))
    rest = _Rest([partial(table.numbers, *hashes) for hashes in ranges], table.distinct)
    chosen: list[int] = []
    while True:
        if lengths is None:
            m = _best_length(job, rest, chosen, runner)
        else:
            m = lengths[len(chosen)] if len(chosen) < len(lengths) else None
        layer, rest = _layer(job, rest, m, runner)
        layers.append(layer)
        if m is None:
            return layers
        chosen.append(m)


def _layer(job: _Job, rest: _Rest, m: int | None, runner: Runner) -> tuple[BuiltLayer, _Rest]:
    count = shard_count(rest.kmers, SHARD_KMERS)
    with runner.scratch() as scratch:
        partials = runner.map("Bucketing", partial(_spread, job, m, count, scratch), rest.pieces)
        row_bytes = 8 * (job.counting.words + 2)
        built = merge_partitions(
            "Solving", partials, partial(_solve, job, m), row_bytes, _COPIES, runner
        )
    shards = [shard for some, _ in built for shard in some] or [_shard(job, np.empty((0, 2), "u8"))]
    rests = [one for _, some in built for one in some]
    fields = {"structure": "csf" if job.method == "csf" else "bcsf", "m": m}
    left = _Rest([piece for one in rests for piece in one.pieces], sum(one.kmers for one in rests))
    return BuiltLayer(fields, shards), left


def _spread(
    job: _Job, m: int | None, count: int, scratch: Scratch, read: Callable[[], Array]
) -> Partial:
    """Rows by shard: of a minimizer's key, a value and a number; or of a key and a value."""
    rows = read()
    if m is None:
        rows = rows.copy()
        to_keys(rows, job.counting.k)
    else:
        rows = np.column_stack([minimizer_keys(rows, job.counting, m), rows[:, -1], rows[:, :-1]])
    ordered, starts = order_by_hash(rows, rows[:, 0], count)
    return Partial(scratch.put("buckets", ordered), starts)


def _solve(
    job: _Job, m: int | None, _: int, stream: Iterator[Piece]
) -> tuple[list[Shard], list[_Rest]]:
    pieces, shards, rests = list(stream), [], []
    for cell in range(len(pieces[0].starts) - 1):
        rows = np.concatenate([one.rows[one.starts[cell] : one.starts[cell + 1]] for one in pieces])
        if m is None:
            rows[:, -1] = coarsened(rows[:, -1].view(np.int64), job.delta)
            shards.append(_shard(job, rows))
            continue
        sort_rows(rows)
        keys, values, rest = settle(rows, job.method, job.delta)
        shards.append(_shard(job, np.column_stack([keys, values.view(np.uint64)])))
        if len(rest):
            rests.append(_Rest([job.scratch.put("rest", rest.copy()).read], len(rest)))
    return shards, rests


def _shard(job: _Job, rows: Array) -> Shard:
    kind = CSF if job.method == "csf" else BCSF
    return Shard.of(kind(rows[:, :-1], rows[:, -1].view(np.int64)), job.scratch)


def _best_length(job: _Job, rest: _Rest, chosen: list[int], runner: Runner) -> int | None:
    """Try lengths on a sample of the buckets, going up for as long as the size falls.

    Section 11.3.7 of Shibuya's thesis finds the first a little above log4 of the k-mers.
    """
    if not rest.kmers or len(chosen) == _MOST_CHOSEN[job.method]:
        return None
    least = chosen[-1] + 1 if chosen else math.ceil(math.log(rest.kmers, 4)) + 2
    longest, share = min(job.counting.k - 1, MOST_M), min(_SAMPLE / rest.kmers, 1)
    sizes: dict[int | None, float] = {}
    while tried := [m for m in range(min(least, longest), least + 3) if 0 < m <= longest]:
        tried = [m for m in tried if m not in sizes and m not in chosen]
        samples = runner.map("Trying", partial(_sample, job, tried, share), rest.pieces)
        columns = [np.concatenate(column) for column in zip(*samples, strict=True)]
        overhead = _SHARD_BITS * share * shard_count(rest.kmers, SHARD_KMERS)
        sizes[None] = _bits(coarsened(columns.pop().view(np.int64), job.delta))
        bits = runner.map("Trying", partial(_bits_with_layer, job), columns)
        sizes |= {m: size + overhead for m, size in zip(tried, bits, strict=True)}
        if not tried or min(sizes, key=sizes.__getitem__) != tried[-1]:
            break
        least += 3
    return min(sizes, key=sizes.__getitem__, default=None)


def _sample(job: _Job, lengths: list[int], share: float, read: Callable[[], Array]) -> list[Array]:
    """For each length, a share of its buckets as rows of a key and a value; then of all values."""
    rows, limit, samples = read(), np.uint64(min(int(share * 2**64), 2**64 - 1)), []
    for m in lengths:
        keys = minimizer_keys(rows, job.counting, m)[:, 0]
        kept = np.flatnonzero(keys <= limit)
        samples.append(np.column_stack([keys[kept], rows[kept, -1]]))
    keys = rows.copy()
    to_keys(keys, job.counting.k)
    return [*samples, rows[keys[:, 0] <= limit, -1]]


def _bits_with_layer(job: _Job, sample: Array) -> float:
    rows = np.column_stack([sample, sample[:, 0]])  # the k-mers themselves do not matter here
    sort_rows(rows)
    _, values, rest = settle(rows, job.method, job.delta)
    return _bits(values) + _bits(coarsened(rest[:, -1].view(np.int64), job.delta))


def _bits(values: Array) -> float:
    return predicted_bits(distinct_values(as_kernel_array(values))[1])
