"""List the k-mers of a sample, or those that two samples do or do not share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dkmer.jobs.compare import hash_ranges
from dkmer.jobs.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.store.sketches import Sketches
from dkmer.structures.superkmer.kmers import expand, spell

Result = TypeVar("Result")
Chooser = Callable[[Sketches, tuple[int, int]], list[Array]]
"""From a range of hashes to one or more arrays of k-mer rows."""
Lister = Callable[[Callable[[list[Array]], Any], Callable[[Any], object], Runner], None]


def list_kmers(
    sketches: Sketches,
    choose: Chooser,
    finish: Callable[[list[Array]], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> None:
    """Spell the chosen k-mers of each range of buckets; `finish` runs in the task."""
    scheme = sketches.scheme
    growth = scheme.window * (3 * scheme.k + 100) // 64 + 1
    task = partial(_spelled, sketches, choose, finish)
    runner.each("Listing", task, hash_ranges(sketches, runner, growth), consume)


def list_these(
    letters: list[Array],
    finish: Callable[[list[Array]], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> None:
    """As `list_kmers`, for k-mers that are at hand."""
    consume(finish(letters))


def of_sample(sample: int, sketches: Sketches, hashes: tuple[int, int]) -> list[Array]:
    buckets = sketches.buckets(*hashes)
    return [expand(buckets.rows[buckets.held_by(sample)], sketches.scheme)]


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
    finish: Callable[[list[Array]], Result],
    hashes: tuple[int, int],
) -> Result:
    chosen = choose(sketches, hashes)
    return finish([spell(np.ascontiguousarray(kmers), sketches.scheme) for kmers in chosen])
