"""Single linkage: the groups that chains of close pairs join."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy import int64, uint64

from dkmer.clusters.links import (
    CLOSENESS,
    AlignedLinks,
    ComparedLinks,
    Fronts,
    LinkAligner,
    Links,
    Scope,
)
from dkmer.comparison.pairs import Pairs
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

_GROWTH = 4


class Components:
    """The samples that links have joined so far, at each of some levels of closeness."""

    def __init__(self, count: int, limits: Sequence[float]) -> None:
        self._limits = limits
        self._parents = np.tile(np.arange(count), (len(limits), 1))

    def add(self, links: Pairs) -> Pairs:
        """Join the samples of these links. Returns those that changed anything."""
        are_new = np.zeros(len(links.query), bool)
        for level, limit in enumerate(self._limits):
            close = np.flatnonzero(links[CLOSENESS] >= limit)
            are_new[close] |= self.join(level, links.query[close], links.match[close])
        return links.take(are_new)

    def join(self, level: int, first: Array, second: Array) -> Array:
        """Join pairs at one level. Returns which of them were not joined yet."""
        are_new = np.empty(len(first), bool)
        _join(
            self._parents[level],
            as_kernel_array(first, int64),
            as_kernel_array(second, int64),
            are_new,
        )
        return are_new

    def labels(self) -> Array:
        """For each level and sample, the lowest id in its component."""
        for parents in self._parents:
            _flatten(parents)
        return self._parents.copy()


@step
def root_of(parents: Array, sample: int) -> int:
    while parents[uint64(sample)] != sample:
        parents[uint64(sample)] = parents[uint64(parents[uint64(sample)])]
        sample = parents[uint64(sample)]
    return sample


@kernel
def _join(parents: Array, first: Array, second: Array, are_new: Array) -> None:
    for pair in range(len(first)):
        one = root_of(parents, first[pair])
        other = root_of(parents, second[pair])
        parents[max(one, other)] = min(one, other)
        are_new[pair] = one != other


@kernel
def _flatten(parents: Array) -> None:
    for sample in range(len(parents)):
        parents[sample] = parents[parents[sample]]


def link_singly(
    source: Links, scope: Scope, limits: Sequence[float], earlier: Array, runner: Runner
) -> Array:
    """Each sample's label at each level, from the widest to the narrowest.

    At each level, `earlier` gives each sample another that it is joined to from the start.
    """
    count = len(scope.groups)
    components = Components(count, limits)
    for level, partners in enumerate(earlier):
        components.join(level, np.arange(count), partners)
    if isinstance(source, ComparedLinks):
        source.each(scope, runner, components.add, partial(_joining, count, limits))
    else:
        _link_by_alignment(source, scope, components, runner)
    return components.labels()


def _joining(count: int, limits: Sequence[float], links: Pairs) -> Pairs:
    return Components(count, limits).add(links)


def _link_by_alignment(
    source: AlignedLinks, scope: Scope, components: Components, runner: Runner
) -> None:
    """A pair is found from either of its samples, so those of the largest component can wait."""
    fronts = Fronts(source, scope.close, runner)
    is_waiting = scope.is_query.copy()
    are_all_queries = (scope.is_query == (scope.groups >= 0)).all()
    while True:
        labels = components.labels()[-1]
        can_wait = are_all_queries & (labels == np.bincount(labels).argmax())
        if not len(waiting := np.flatnonzero(is_waiting & ~can_wait)):
            return
        front, candidates = fronts.take(waiting, scope.groups, is_waiting | ~scope.is_query)
        is_waiting[front] = False
        is_in_front = scope.is_query & ~is_waiting
        is_once = (candidates.query < candidates.match) | ~is_in_front[candidates.match]
        _align_unjoined(candidates.take(is_once), source.by(scope.close), components, runner)


def _align_unjoined(
    candidates: Pairs, aligner: LinkAligner, components: Components, runner: Runner
) -> None:
    """Each component tries its likeliest candidates first, and ever more of them in each round."""
    order = np.argsort(-candidates[CLOSENESS], kind="stable")
    query, match = candidates.query[order], candidates.match[order]
    tries = 1
    while True:
        labels = components.labels()[-1]
        is_apart = labels[query] != labels[match]
        query, match = query[is_apart], match[is_apart]
        if not len(query):
            return
        sizes = np.bincount(labels)[labels]
        smaller = labels[np.where(sizes[query] < sizes[match], query, match)]
        order = np.argsort(smaller, kind="stable")
        is_tried = np.empty(len(order), bool)
        is_tried[order] = (
            np.arange(len(order)) - smaller[order].searchsorted(smaller[order]) < tries
        )
        aligner.align(match[is_tried], query[is_tried], runner, components.add)
        query, match = query[~is_tried], match[~is_tried]
        tries *= _GROWTH
