"""Build an exact count map: Locom's layers, each a shuffle by minimizer, then one by k-mer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.countmaps.layers import shard_count
from dkmer.countmaps.locom import KEY, MOST_M, coarsened, minimizer_keys, settle
from dkmer.countmaps.shards import SHARD_KMERS, BuiltLayer, Shard
from dkmer.countmaps.structures.csf import BCSF, CSF, predicted_bits
from dkmer.counts.building import table_ranges
from dkmer.counts.parameters import Counting
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Partial, Piece, merge_partitions, order_by_hash
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.keys import distinct_values
from dkmer.kernels.kmers import to_keys
from dkmer.kernels.sorting import sort_rows
from dkmer.store.scratch import Scratch, Stored

_COPIES = 8  # At its peak, a task holds this many copies of its rows.
# The most layers of minimizers that are chosen. Few k-mers reach a late layer of AMB, but every
# k-mer reaches every layer of FIL.
_MOST_CHOSEN = {"amb": 3, "fil": 1}
_TRIAL_KMERS = 1 << 18  # A length is tried on about this many k-mers.
_LENGTHS_A_PASS = 3  # One pass over the k-mers tries this many lengths.
_SHARD_BITS = 300  # A shard costs about this much, however little it holds.


_Piece = tuple[int, int] | Stored
"""Rows of a k-mer's number and the value that is still to be stored: the table's in a range of
hashes, or some in scratch space."""


class _Rest(NamedTuple):
    """The k-mers whose counts the layers so far leave open."""

    pieces: list[_Piece]
    kmers: int


class _Solved(NamedTuple):
    """A partition's shards, and what they leave to the next layer."""

    shards: list[Shard]
    rest: list[Stored]


class _Trial(NamedTuple):
    """The share of one piece on which minimizer lengths are tried."""

    buckets: dict[int, Array]
    """For each length, some whole buckets, as rows of a minimizer's key and a value."""
    values: Array
    """The values of the same share of the k-mers."""


@dataclass(frozen=True)
class _Job:
    table: Table
    method: str
    delta: int
    scratch: Scratch

    @property
    def counting(self) -> Counting:
        return self.table.counting

    def read(self, piece: _Piece) -> Array:
        return piece.read() if isinstance(piece, Stored) else self.table.numbers(*piece)

    @property
    def row_bytes(self) -> int:
        """The size of a row of a minimizer's key, a value and a k-mer's number."""
        return 8 * (self.counting.words + 2)


def build_layers(
    table: Table,
    method: str,
    delta: int,
    lengths: Sequence[int] | None,
    scratch: Scratch,
    runner: Runner,
) -> list[BuiltLayer]:
    """Build a layer for each minimizer length, and then one for whole k-mers.

    If `lengths` is None, those that make the map smaller are chosen.
    """
    job = _Job(table, method, delta, scratch)
    ranges = table_ranges([table], runner, _COPIES * job.row_bytes)
    rest = _Rest(list(ranges), table.distinct)
    layers: list[BuiltLayer] = []
    chosen: list[int] = []
    while True:
        if lengths is None:
            m = _best_length(job, rest, chosen, runner)
        else:
            m = lengths[len(chosen)] if len(chosen) < len(lengths) else None
        layer, rest = _build_layer(job, rest, m, runner)
        layers.append(layer)
        if m is None:
            return layers
        chosen.append(m)


def _build_layer(job: _Job, rest: _Rest, m: int | None, runner: Runner) -> tuple[BuiltLayer, _Rest]:
    """The layer for minimizers of length `m`, or with None for k-mers; and what it leaves."""
    with runner.scratch() as scratch:
        spread = partial(_spread, job, m, shard_count(rest.kmers, SHARD_KMERS), scratch)
        partials = runner.map("Bucketing", spread, rest.pieces)
        partitions = merge_partitions(
            "Solving", partials, partial(_solve, job, m), job.row_bytes, _COPIES, runner
        )
    shards = [shard for solved in partitions for shard in solved.shards]
    if not shards:  # Even a layer of no k-mers must answer.
        shards = [_shard(job, np.empty((0, 1), np.uint64), np.empty(0, np.int64))]
    fields = {"structure": "csf" if job.method == "csf" else "bcsf", "m": m}
    left = [piece for solved in partitions for piece in solved.rest]
    return BuiltLayer(fields, shards), _Rest(list(left), sum(piece.shape[0] for piece in left))


def _spread(job: _Job, m: int | None, shards: int, scratch: Scratch, piece: _Piece) -> Partial:
    """Put a piece's rows in a bin for each shard.

    With `m` a row becomes a minimizer's key, the value and the k-mer's number, as `settle` takes
    it. Otherwise it becomes the k-mer's key and the value.
    """
    rows = job.read(piece)
    if m is None:
        rows = rows.copy()
        to_keys(rows, job.counting.k)
    else:
        rows = np.column_stack([minimizer_keys(rows, job.counting, m), rows[:, -1], rows[:, :-1]])
    ordered, starts = order_by_hash(rows, rows[:, KEY], shards)
    return Partial(scratch.put("buckets", ordered), starts)


def _solve(job: _Job, m: int | None, _partition: int, stream: Iterator[Piece]) -> _Solved:
    """Build a shard from each bin of a partition."""
    pieces = list(stream)
    shards = []
    rest = []
    for bin in range(len(pieces[0].starts) - 1):
        rows = np.concatenate(
            [piece.rows[piece.starts[bin] : piece.starts[bin + 1]] for piece in pieces]
        )
        if m is None:
            values = coarsened(rows[:, -1].view(np.int64), job.delta)
            shards.append(_shard(job, rows[:, :-1], values))
            continue
        sort_rows(rows)
        settled = settle(rows, job.method, job.delta)
        shards.append(_shard(job, settled.keys, settled.values))
        if len(settled.rest):
            rest.append(job.scratch.put("rest", settled.rest.copy()))
    return _Solved(shards, rest)


def _shard(job: _Job, keys: Array, values: Array) -> Shard:
    kind = CSF if job.method == "csf" else BCSF
    return Shard.of(kind(keys, values), job.scratch)


def _best_length(job: _Job, rest: _Rest, chosen: list[int], runner: Runner) -> int | None:
    """The minimizer length for the next layer, or None if the map is smaller without one.

    A few lengths are tried at a time, going up for as long as the longest one tried is the best.
    """
    if not rest.kmers or len(chosen) == _MOST_CHOSEN[job.method]:
        return None
    longest = min(job.counting.k - 1, MOST_M)
    # Section 11.3.7 of Shibuya's thesis finds the best first length a little above log4 of the
    # number of k-mers.
    shortest = chosen[-1] + 1 if chosen else math.ceil(math.log(rest.kmers, 4)) + 2
    sizes: dict[int | None, float] = {}
    best = None
    while lengths := _next_lengths(shortest, longest, excluded={*chosen, *sizes}):
        sizes |= _trial_sizes(job, rest, lengths, runner)
        best = min(sizes, key=sizes.__getitem__)
        if best != lengths[-1]:
            break
        shortest += _LENGTHS_A_PASS
    return best


def _next_lengths(shortest: int, longest: int, excluded: set[int | None]) -> list[int]:
    """The lengths for one pass. If even `shortest` is too long, `longest` is tried instead."""
    lengths = range(min(shortest, longest), shortest + _LENGTHS_A_PASS)
    return [m for m in lengths if 0 < m <= longest and m not in excluded]


def _trial_sizes(
    job: _Job, rest: _Rest, lengths: list[int], runner: Runner
) -> dict[int | None, float]:
    """The bits that a share of the k-mers would take with a layer of each length.

    The size without a layer is under None, and comes first so that it wins a tie.
    """
    share = min(_TRIAL_KMERS / rest.kmers, 1)
    trials = runner.map("Trying", partial(_take_share, job, lengths, share), rest.pieces)
    values = np.concatenate([trial.values for trial in trials])
    sizes: dict[int | None, float] = {None: _last_layer_bits(job, values)}
    buckets = [np.concatenate([trial.buckets[m] for trial in trials]) for m in lengths]
    with_layer = runner.map("Trying", partial(_bits_with_layer, job), buckets)
    overhead = _SHARD_BITS * share * shard_count(rest.kmers, SHARD_KMERS)
    for m, bits in zip(lengths, with_layer, strict=True):
        sizes[m] = bits + overhead
    return sizes


def _take_share(job: _Job, lengths: list[int], share: float, piece: _Piece) -> _Trial:
    """Keep the rows whose key is low enough, so that every piece keeps the same buckets."""
    rows = job.read(piece)
    values = rows[:, -1]
    highest_key = np.uint64(min(int(share * 2**64), 2**64 - 1))
    buckets = {}
    for m in lengths:
        keys = minimizer_keys(rows, job.counting, m)[:, KEY]
        kept = np.flatnonzero(keys <= highest_key)
        buckets[m] = np.column_stack([keys[kept], values[kept]])
    kmer_keys = rows.copy()
    to_keys(kmer_keys, job.counting.k)
    return _Trial(buckets, values[kmer_keys[:, KEY] <= highest_key])


def _bits_with_layer(job: _Job, buckets: Array) -> float:
    """The predicted size of a layer of these buckets, and of a last layer for what it leaves."""
    # The k-mers' numbers do not affect the size, so any column can stand in for them.
    rows = np.column_stack([buckets, buckets[:, KEY]])
    sort_rows(rows)
    settled = settle(rows, job.method, job.delta)
    return _bits(settled.values) + _last_layer_bits(job, settled.rest[:, -1])


def _last_layer_bits(job: _Job, values: Array) -> float:
    return _bits(coarsened(values.view(np.int64), job.delta))


def _bits(values: Array) -> float:
    _, frequencies, _ = distinct_values(as_kernel_array(values))
    return predicted_bits(frequencies)
