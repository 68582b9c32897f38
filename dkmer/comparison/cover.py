"""The greedy minimum cover of one sample by others, as gather (Irber and others, 2022)."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.colour_classes import ColourClasses
from dkmer.overlap.rows import touching


class Match(NamedTuple):
    """A sample of the cover."""

    sample: int
    shared: int
    abundances: Array
    """Those in the query of the k-mers that no earlier match took,"""
    kmers: Array
    """and how many k-mers have each."""


def cover(
    batches: Callable[[], Iterable[ColourClasses]], query: int, ranks: Array, least: int
) -> Iterator[Match]:
    """Take the sample that shares most of what is left, for as long as that is `least` k-mers.

    The groups have no clades. Ties go to the lower rank, and a sample of rank -1 is never taken.
    """
    row_of, shared = np.full(len(ranks), -1, int32), np.zeros(len(ranks), int64)
    row_of[query] = 0
    for groups in touching(batches(), row_of, 0):
        np.add.at(shared, groups.terms, groups.weights.repeat(np.diff(groups.offsets)))
    # Only samples that could be taken are held, numbered in order of rank.
    candidates = np.flatnonzero((shared >= least) & (ranks >= 0))
    candidates = candidates[np.argsort(ranks[candidates])]
    numbers = np.full(len(ranks), -1, int32)
    numbers[candidates] = np.arange(len(candidates))
    parts = [_narrowed(groups, query, numbers) for groups in touching(batches(), row_of, 0)]
    weights, abundances, lengths, members = map(np.concatenate, zip(*parts, strict=True))
    del parts
    offsets, left = np.append(0, np.cumsum(lengths)), shared[candidates]
    starts = np.append(0, np.cumsum(np.bincount(members, minlength=len(candidates))))
    groups_of = np.empty(len(members), int64)
    _invert(offsets, members, starts.copy(), groups_of)
    while len(left) and left[best := int(left.argmax())] >= least:
        own = groups_of[starts[best] : starts[best + 1]]
        own = own[weights[own] > 0]
        sample = int(candidates[best])
        yield Match(sample, int(shared[sample]), abundances[own], weights[own])
        _take(own, weights, offsets, members, left)


def _narrowed(
    groups: ColourClasses, query: int, numbers: Array
) -> tuple[Array, Array, Array, Array]:
    """Each group's weight, abundance in the query and number of candidates; and those."""
    members = numbers[groups.terms]
    lengths = np.diff(np.append(0, np.cumsum(members >= 0))[groups.offsets])
    has_values = len(groups.values) > 0
    abundances = groups.values[groups.terms == query] if has_values else np.ones_like(lengths)
    return groups.weights, abundances, lengths, members[members >= 0]


@kernel
def _invert(offsets: Array, members: Array, ends: Array, groups_of: Array) -> None:
    for group in range(len(offsets) - 1):
        for place in range(offsets[group], offsets[group + 1]):
            groups_of[ends[members[place]]] = group
            ends[members[place]] += 1


@kernel
def _take(taken: Array, weights: Array, offsets: Array, members: Array, left: Array) -> None:
    for number in range(len(taken)):
        group = taken[number]
        for place in range(offsets[group], offsets[group + 1]):
            left[members[place]] -= weights[group]
        weights[group] = 0
