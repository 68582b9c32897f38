"""Sketch samples: super-k-mers, on the engine."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.errors import counted, some, warn
from dkmer.jobs.engine import CELLS, Piece, build_partials, joined, merge_partitions
from dkmer.jobs.roster import Roster
from dkmer.jobs.runner import Runner
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.sequences.samples import Found
from dkmer.store.blocks import Blocks
from dkmer.store.scratch import Shelf, Stored
from dkmer.store.sketches import Segment, Sketches
from dkmer.structures.superkmer.codec import COLUMNS, encode
from dkmer.structures.superkmer.layout import kmer_counts
from dkmer.structures.superkmer.normalise import normalise
from dkmer.structures.superkmer.scan import Scanner
from dkmer.structures.superkmer.scheme import Scheme

_COPIES = 8  # of its rows that a task holds at its peak
_PARTIAL_BYTES = 1 << 24
_ENOUGH = 100  # super-k-mers; with so many, a containment's standard error is at most 0.05


def sketch_samples(found: Found, scheme: Scheme, shelf: Shelf, runner: Runner) -> Sketches:
    """Sketch the samples as one segment, whose parts are put on `shelf`."""
    with runner.scratch() as scratch:
        roster, partials = build_partials(found, scheme.k, partial(_scan, scheme), scratch, runner)
        merge = partial(_merge, scheme, len(roster.names), shelf)
        parts = merge_partitions("Merging", partials, merge, _row_bytes(scheme), _COPIES, runner)
    sizes = sum((part.sizes for part in parts), np.zeros(len(roster.names), np.int64))
    _warn_of_few(roster, sizes, scheme)
    blocks = Blocks.of([(part.blocks, part.words) for part in parts], COLUMNS, shelf)
    return Sketches(scheme, roster.names, sizes, [Segment(len(sizes), blocks)])


class _Part(NamedTuple):
    blocks: Array
    words: Stored
    sizes: Array


def _row_bytes(scheme: Scheme) -> int:
    return 8 * (2 + scheme.flank_words)


def _scan(scheme: Scheme, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    scanner = Scanner(scheme)
    scanned = (rows for some_runs in runs for rows in scanner.scan(some_runs))
    for rows in joined(scanned, min(memory // _COPIES, _PARTIAL_BYTES)):
        rows = normalise(rows, scheme)
        hashes = (rows[:, 0] >> np.uint64(32)).astype(np.int64)
        yield rows, hashes.searchsorted(scheme.cuts(CELLS)).astype(np.uint32)


def _merge(
    scheme: Scheme, samples: int, shelf: Shelf, partition: int, pieces: Iterator[Piece]
) -> _Part:
    rows = normalise(np.concatenate([_renumbered(piece) for piece in pieces]), scheme)
    holders = (rows[:, 0] & LOW_HALF).astype(np.int64)
    sizes = np.bincount(holders, kmer_counts(rows[:, 1], scheme.window), samples)
    blocks, words = encode(rows, scheme, samples)
    sizes = sizes.astype(np.min_scalar_type(-int(sizes.max()) - 1))
    return _Part(blocks, shelf.put(f"part-{partition}", words), sizes)


def _renumbered(piece: Piece) -> Array:
    samples = piece.numbers[(piece.rows[:, 0] & LOW_HALF).view(np.int64)]
    rows = piece.rows.copy()
    rows[:, 0] = (rows[:, 0] & ~LOW_HALF) | samples.view(np.uint64)
    return rows if samples.min(initial=0) >= 0 else rows[samples >= 0]


def _warn_of_few(roster: Roster, sizes: Array, scheme: Scheme) -> None:
    enough = _ENOUGH * scheme.window
    few = np.flatnonzero(roster.has_kmers & (sizes < enough))
    if scheme.scaled == 1 or not len(few):
        return
    fitting = int(sizes[few].min()) * scheme.scaled // enough
    better = max(n for p in range(7) for n in (10**p, 2 * 10**p, 5 * 10**p) if n <= max(fitting, 1))
    or_m = ", or a larger -m" * (4**scheme.m < 2 * enough * scheme.scaled and scheme.m < scheme.k)
    warn(
        f"too few sampled k-mers for a useful estimate in {counted(len(few), 'sample')} "
        f"({some([roster.names[n] for n in few], 3)}); try --scaled {better}{or_m}"
    )
