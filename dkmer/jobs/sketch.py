"""Sketch samples: the super-k-mer recipe for the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkmer.errors import counted, some, warn
from dkmer.jobs.engine import Piece, build
from dkmer.jobs.roster import Roster
from dkmer.jobs.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.sequences.samples import Sample
from dkmer.store.scratch import Scratch, Shelf, Stored
from dkmer.store.sketches import PART, Segment, Sketches
from dkmer.structures.superkmer.codec import encode
from dkmer.structures.superkmer.layout import LOW_HALF, kmer_counts
from dkmer.structures.superkmer.normalise import normalise
from dkmer.structures.superkmer.scan import Scanner
from dkmer.structures.superkmer.scheme import Scheme

_CELLS = 4096
_COPIES = 8  # of its rows that a task holds at its peak
_MOST_BYTES = 1 << 24  # of rows in a task; more would only miss the cache
_ENOUGH = 100  # super-k-mers; with so many, a containment's standard error is at most 0.05


def sketch_samples(
    samples: Sequence[Sample],
    scheme: Scheme,
    shelf: Shelf,
    runner: Runner,
    *,
    per_record: bool,
    skip_bad: bool,
) -> Sketches:
    """Sketch the samples as one segment, whose parts are put on `shelf`."""
    recipe = _Recipe(scheme, shelf)
    roster, parts = build(samples, recipe, runner, per_record=per_record, skip_bad=skip_bad)
    sizes = np.zeros(len(roster.names), np.int64)
    tables = [np.empty((0, PART + 1), np.int64)]
    for number, part in enumerate(parts):
        sizes += part.sizes
        tables.append(np.column_stack([part.blocks, np.full(len(part.blocks), number)]))
    _warn_of_few(roster, sizes, scheme)
    scratch = shelf if isinstance(shelf, Scratch) else None
    segment = Segment(len(sizes), np.concatenate(tables), [part.words for part in parts], scratch)
    return Sketches(scheme, roster.names, sizes, [segment])


class _Part(NamedTuple):
    blocks: Array
    words: Stored
    sizes: Array


@dataclass(frozen=True)
class _Recipe:
    scheme: Scheme
    shelf: Shelf

    @property
    def k(self) -> int:
        return self.scheme.k

    def partition_rows(self, memory: int) -> int:
        return min(memory // _COPIES, _MOST_BYTES) // (8 * (2 + self.scheme.flank_words))

    def partials(self, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
        scanner, most = Scanner(self.scheme), self.partition_rows(memory)
        held: list[Array] = []
        count = 0
        for some_runs in runs:
            for rows in scanner.scan(some_runs):
                held.append(rows)
                count += len(rows)
                if count >= most:
                    yield self._partial(held)
                    count = 0
        if held:
            yield self._partial(held)

    def _partial(self, held: list[Array]) -> tuple[Array, Array]:
        rows = np.concatenate(held)
        held.clear()
        rows = normalise(rows, self.scheme)
        hashes = (rows[:, 0] >> np.uint64(32)).astype(np.int64)
        return rows, hashes.searchsorted(self.scheme.cuts(_CELLS)).astype(np.uint32)

    def merge(self, pieces: Iterator[Piece], samples: int, partition: int) -> _Part:
        rows = normalise(np.concatenate([_renumbered(piece) for piece in pieces]), self.scheme)
        holders = (rows[:, 0] & LOW_HALF).astype(np.int64)
        sizes = np.bincount(holders, kmer_counts(rows[:, 1], self.scheme.window), samples)
        blocks, words = encode(rows, self.scheme, samples)
        sizes = sizes.astype(np.min_scalar_type(int(sizes.max())))
        return _Part(blocks, self.shelf.put(f"part-{partition}", words), sizes)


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
    warn(
        f"too few sampled k-mers for a useful estimate in {counted(len(few), 'sample')} "
        f"({some([roster.names[n] for n in few], 3)}); try --scaled {better}"
    )
