"""List the k-mers of a sample, or those that two samples do or do not share."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.formats.counts import count_lines
from dkmer.formats.tables import kmer_lines, whole_lines
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.overlap.all_against_all import hash_ranges
from dkmer.overlap.layout import kmer_counts
from dkmer.sketches.bucketed.kmers import expand, to_letters
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.sketches.fracminhash.scheme import hashes_of
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.samples import BucketScheme

Result = TypeVar("Result")
Chooser = Callable[[Sketches, tuple[int, int]], list[Array]]
"""From a range of hashes to one or more arrays of k-mer rows."""


class Listed(NamedTuple):
    """K-mers as rows of letters, or FracMinHash's hashes; and any abundances."""

    keys: Array
    counts: Array | None = None

    def text(self, prefix: str, delimiter: str) -> Array:
        if self.keys.ndim == 1:
            columns = [self.keys] if self.counts is None else [self.keys, self.counts]
            return whole_lines(
                np.column_stack(columns), prefix, delimiter * (len(columns) - 1) + "\n"
            )
        if self.counts is None:
            return kmer_lines(self.keys, prefix)
        return count_lines(self.keys, self.counts, delimiter)


Lister = Callable[[Callable[[list[Listed]], Any], Callable[[Any], object], Runner], None]


def list_kmers(
    sketches: Sketches,
    choose: Chooser,
    finish: Callable[[list[Listed]], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> None:
    """Spell the chosen k-mers of each range of buckets; `finish` runs in the task."""
    scheme = sketches.scheme
    growth = scheme.window * (3 * scheme.k + 100) // 64 + 1
    task = partial(_spelled, sketches, choose, finish)
    runner.each("Listing", task, hash_ranges(sketches, runner, growth) or [(0, 0)], consume)


def list_these(
    letters: list[Array],
    finish: Callable[[list[Listed]], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> None:
    """As `list_kmers`, for k-mers that are at hand."""
    consume(finish([*map(Listed, letters)]))


def of_sample(sketches: Sketches, hashes: tuple[int, int]) -> list[Array]:
    """The k-mers of a collection's one sample."""
    buckets, scheme = sketches.buckets(*hashes), sketches.scheme
    kmers = expand(buckets.rows, scheme)
    if not scheme.abundance:
        return [kmers]
    counts = buckets.counts[buckets.starts].repeat(kmer_counts(buckets.rows[:, 0], scheme.window))
    return [np.column_stack([kmers, counts.view(np.uint64)])]


def of_pair(
    first: int, second: int, shared: bool, sketches: Sketches, hashes: tuple[int, int]
) -> list[Array]:
    """The k-mers that both have; or else those of the first alone, and of the second alone."""
    buckets, scheme = sketches.buckets(*hashes), sketches.scheme
    in_first, in_second = buckets.held_by(first), buckets.held_by(second)
    sides = [
        expand(buckets.rows[own], scheme) for own in (in_first > in_second, in_second > in_first)
    ]
    table = np.empty((len(sides[0]) + len(sides[1]), 4), np.uint64)
    table[:, :3], table[:, 3] = np.concatenate(sides), np.arange(len(table)) >= len(sides[0])
    sort_rows(table)
    twice = (table[1:, :3] == table[:-1, :3]).all(axis=1)
    if shared:
        whole = expand(buckets.rows[in_first & in_second], scheme)
        both = np.concatenate([whole, table[1:, :3][twice]])
        sort_rows(both)
        return [both]
    once = np.ones(len(table), bool)
    once[1:] &= ~twice
    once[:-1] &= ~twice
    return [table[once & (table[:, 3] == side), :3] for side in (0, 1)]


def _spelled(
    sketches: Sketches,
    choose: Chooser,
    finish: Callable[[list[Listed]], Result],
    hashes: tuple[int, int],
) -> Result:
    chosen = choose(sketches, hashes)
    return finish([_listed(kmers, sketches.scheme) for kmers in chosen])


def _listed(kmers: Array, scheme: BucketScheme) -> Listed:
    keys, counts = np.ascontiguousarray(kmers[:, :3]), kmers[:, 3] if kmers.shape[1] > 3 else None
    return Listed(
        to_letters(keys, scheme) if isinstance(scheme, SuperkmerScheme) else hashes_of(keys), counts
    )
