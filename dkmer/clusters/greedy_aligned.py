"""Dereplicate by alignment, aligning genomes only to representatives.

The result is that of taking the genomes one at a time, as `greedy.py` does. To run in
parallel, it goes in rounds. The first genomes that are still undecided are settled among
themselves, each family by one task. The representatives that this gives are then aligned to all
their other neighbours, in tiles.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.alignment.measures import COUNT_COLUMNS, AlignedValues
from dkmer.alignment.tiles import PairRange, align_tile, aligner_of, group_genomes, plan_tiles
from dkmer.clusters.greedy import Clusters, Neighbours
from dkmer.comparison.metrics import MAX_ANI
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps, Screen
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array

_FRONT_ENTRIES = 1 << 20  # The genomes that a round starts from have this many neighbours in all.


class _Family(NamedTuple):
    """Undecided genomes, in the order in which they are taken, and the neighbours among them."""

    ids: Array
    pairs: Array
    """Rows of an earlier and a later place in `ids`, in order."""


class _Found(NamedTuple):
    """Alignments of genomes, as the queries, to representatives."""

    genomes: Array
    representatives: Array
    counts: Array


@dataclass(frozen=True)
class _Rule:
    """When a genome may go with a representative."""

    genomes: GenomeSet
    close: Selection
    screen: Screen

    def closeness(self, found: _Found) -> Array:
        """Higher is closer, and a pair that is not close enough is minus infinity."""
        bases = self.genomes.bases
        values = AlignedValues.of(found.counts, bases[found.genomes], bases[found.representatives])
        metric = self.close.metric.symmetric
        measured = metric.formula(values)
        is_close = self.close.is_close(measured) & self.screen.are_enough(values)
        return np.where(is_close, -measured if metric.is_distance else measured, -np.inf)


def cluster_by_alignment(
    overlaps: Overlaps,
    genomes: GenomeSet,
    screen: Screen,
    close: Selection,
    order: Array,
    runner: Runner,
) -> Clusters:
    """Take the samples in `order`; one that is close to no representative becomes one."""
    with runner.scratch() as scratch:
        neighbours = Neighbours(overlaps, Selection(MAX_ANI, screen.screen), scratch, runner)
        neighbours.find_all()
        rounds = _Rounds(_Rule(genomes, close, screen), neighbours, order, runner)
        while rounds.has_undecided():
            rounds.run_one()
    return Clusters(rounds.representatives, rounds.closeness, rounds.counts)


class _Rounds:
    def __init__(self, rule: _Rule, neighbours: Neighbours, order: Array, runner: Runner) -> None:
        self._rule = rule
        self._neighbours = neighbours
        self._order = order
        self._runner = runner
        self._ranks = np.argsort(order)
        self.closeness = np.full(len(order), -np.inf)
        self._is_representative = neighbours.counts == 0
        self.representatives = np.arange(len(order))
        self.counts = np.zeros((len(order), len(COUNT_COLUMNS)), np.int64)

    def has_undecided(self) -> bool:
        return bool(len(self._undecided()))

    def run_one(self) -> None:
        families = self._families()
        was_settled_with = np.full(len(self._order), -1)
        for number, family in enumerate(families):
            was_settled_with[family.ids] = number
        self._runner.each("Choosing", partial(_settle, self._rule), families, self._take)
        settled = np.flatnonzero(was_settled_with >= 0)
        chosen = settled[self.closeness[settled] == -np.inf]
        self._is_representative[chosen] = True
        pairs = [np.empty((0, 2), np.int64)]
        for representative in chosen.tolist():
            others = self._neighbours.of(representative)["sample"]
            is_new = was_settled_with[others] != was_settled_with[representative]
            others = others[is_new & ~self._is_representative[others]]
            pairs.append(np.column_stack([others, np.full(len(others), representative)]))
        self._align(np.concatenate(pairs))

    def _undecided(self) -> Array:
        is_undecided = ~self._is_representative & (self.closeness == -np.inf)
        return self._order[is_undecided[self._order]]

    def _families(self) -> list[_Family]:
        """The tasks of a round. A genome is in one task with all its undecided earlier neighbours.

        Genomes that are linked through neighbours go together. If they are too many for one task,
        the earliest of them are taken, and the others wait for a later round.
        """
        front = self._front()
        pairs = self._pairs_among(front)
        components = _components(pairs, len(front))
        groups = group_genomes(self._rule.genomes.select(front), components, self._runner)
        earliest = np.unique(components, return_index=True)[1]
        is_taken = groups == groups[earliest[components]]
        # If the later genome of a pair is taken, so is the earlier one.
        pairs = pairs[is_taken[pairs[:, 1]]]
        pairs_by_group = _split_by(pairs, groups[pairs[:, 1]])
        families = []
        for group, places in _split_by(np.flatnonzero(is_taken), groups[is_taken]).items():
            own_pairs = pairs_by_group.get(group, np.empty((0, 2), np.int64))
            families.append(_Family(front[places], places.searchsorted(own_pairs)))
        return families

    def _front(self) -> Array:
        """The first undecided genomes: as many as have `_FRONT_ENTRIES` neighbours in all."""
        undecided = self._undecided()
        entries = np.cumsum(self._neighbours.counts[undecided])
        return undecided[: entries.searchsorted(_FRONT_ENTRIES) + 1]

    def _pairs_among(self, ids: Array) -> Array:
        """The neighbours among these genomes, as rows of an earlier and a later place in `ids`."""
        places = np.full(len(self._order), -1)
        places[ids] = np.arange(len(ids))
        lists = [places[self._neighbours.of(sample)["sample"]] for sample in ids.tolist()]
        own = np.repeat(np.arange(len(ids)), [len(one) for one in lists])
        other = np.concatenate(lists)
        return np.column_stack([own, other])[other > own]

    def _align(self, pairs: Array) -> None:
        """Align rows of a genome and a representative."""
        families = np.full(len(self._order), len(self._order))
        np.minimum.at(families, pairs[:, 0], pairs[:, 1])
        np.minimum.at(families, pairs[:, 1], families[pairs[:, 0]])
        families[families == len(families)] = -1
        groups = group_genomes(self._rule.genomes, families, self._runner)
        with self._runner.scratch() as scratch:
            tiles = plan_tiles([scratch.put("pairs", pairs)], groups, scratch, self._runner)
            self._runner.each("Aligning", partial(_align_tile, self._rule), tiles, self._take)

    def _take(self, found: _Found) -> None:
        """Move genomes to closer representatives. Of two as close, the earlier one is kept."""
        closeness = self._rule.closeness(found)
        ranks = self._ranks[found.representatives]
        best_first = np.lexsort([ranks, -closeness, found.genomes])
        best = best_first[np.diff(found.genomes[best_first], prepend=-1) != 0]
        best = best[closeness[best] > -np.inf]
        genomes = found.genomes[best]
        is_earlier = ranks[best] < self._ranks[self.representatives[genomes]]
        now = self.closeness[genomes]
        best = best[(closeness[best] > now) | ((closeness[best] == now) & is_earlier)]
        genomes = found.genomes[best]
        self.representatives[genomes] = found.representatives[best]
        self.closeness[genomes] = closeness[best]
        self.counts[genomes] = found.counts[best]


def _components(pairs: Array, count: int) -> Array:
    """A number for each of `count` places, which is the same for places that pairs connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def _split_by(rows: Array, keys: Array) -> dict[int, Array]:
    """The rows of each key, in their order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(rows[order], starts)[1:], strict=True))


def _settle(rule: _Rule, family: _Family) -> _Found:
    """Take a family's genomes in turn. Each new representative is aligned to the rest."""
    aligner = aligner_of(rule.genomes, family.ids, rule.screen.aim(rule.close))
    both_ways = np.concatenate([family.pairs, family.pairs[:, ::-1]])
    is_member = np.zeros(len(family.ids), bool)
    is_representative = np.zeros(len(family.ids), bool)
    nobody = family.ids[:0]
    results = [_Found(nobody, nobody, np.empty((0, len(COUNT_COLUMNS)), np.int64))]
    for place, others in _split_by(both_ways[:, 1], both_ways[:, 0]).items():
        if is_member[place]:
            continue
        is_representative[place] = True
        others = others[~is_representative[others]]
        places = np.full(len(others), place)
        found = _Found(family.ids[others], family.ids[places], aligner.align(others, places))
        is_close = rule.closeness(found) > -np.inf
        is_member[others[is_close]] = True
        results.append(_Found(*(column[is_close] for column in found)))
    return _Found(*(np.concatenate(columns) for columns in zip(*results, strict=True)))


def _align_tile(rule: _Rule, tile: list[PairRange]) -> _Found:
    pairs, counts = align_tile(rule.genomes, tile, rule.screen.aim(rule.close))
    return _Found(pairs[:, 0], pairs[:, 1], counts)
