"""Dereplicate by alignment, aligning genomes only to representatives.

The result is that of taking the genomes one at a time, as `greedy.py` does. To run in
parallel, it goes in rounds. The first genomes that are still undecided are settled among
themselves, each family by one task. The representatives that this gives are then aligned to all
their other candidates, in tiles. Only one round's candidates are held at a time.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.alignment.tiles import aligner_of, group_genomes
from dkmer.clusters.greedy import Placing
from dkmer.clusters.links import AlignedLinks, Fronts, LinkAligner, Scope
from dkmer.clusters.single import Components
from dkmer.comparison.pairs import Pairs
from dkmer.engine.runner import Runner
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.sketches.recorded_files import read_recorded


class _Family(NamedTuple):
    """Undecided genomes, in the order in which they are taken, and the candidates among them."""

    ids: Array
    pairs: Array
    """Rows of an earlier and a later place in `ids`."""


def choose_by_alignment(
    source: AlignedLinks, scope: Scope, order: Array, placing: Placing, runner: Runner
) -> None:
    """Take the samples in `order`; one that is close to no representative becomes one."""
    aligner = source.by(scope.close)
    fronts = Fronts(source, scope.close, runner)
    may_be_member = scope.is_query.copy()
    while len(undecided := order[may_be_member[order] & (placing.closeness[order] == -np.inf)]):
        front, candidates = fronts.take(undecided, scope.groups, may_be_member)
        has_candidates = np.isin(front, candidates.query, kind="table")
        may_be_member[front[~has_candidates]] = False
        genomes = aligner.aligner.genomes
        read_recorded(genomes, aligner.aligner.samples, front[has_candidates], runner)
        families = _families(front[has_candidates], candidates, genomes, runner)
        family_of = np.full(len(may_be_member), -1)
        for number, family in enumerate(families):
            family_of[family.ids] = number
        tasks = [family for family in families if len(family.pairs)]
        runner.each("Choosing", partial(_settle, aligner), tasks, placing.take)
        is_chosen = (family_of >= 0) & (placing.closeness == -np.inf)
        may_be_member &= ~is_chosen
        chosen, others = candidates.query, candidates.match
        is_new = (
            is_chosen[chosen] & may_be_member[others] & (family_of[chosen] != family_of[others])
        )
        aligner.align(others[is_new], chosen[is_new], runner, placing.take)


def _families(front: Array, candidates: Pairs, genomes: GenomeSet, runner: Runner) -> list[_Family]:
    """The tasks of a round. A genome is in one task with all its undecided earlier candidates.

    Genomes that are linked through candidates go together. If they are too many for one task,
    the earliest of them are taken, and the others wait for a later round.
    """
    places = np.full(len(genomes.bases), -1)
    places[front] = np.arange(len(front))
    pairs = np.column_stack([places[candidates.query], places[candidates.match]])
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    linked = Components(len(front), [0])
    linked.join(0, *pairs.T)
    (earliest,) = linked.labels()
    groups = group_genomes(genomes.select(front), earliest, runner)
    is_taken = groups == groups[earliest]
    # If the later genome of a pair is taken, so is the earlier one.
    pairs = pairs[is_taken[pairs[:, 1]]]
    pairs_by_group = _split_by(pairs, groups[pairs[:, 1]])
    families = []
    for group, own in _split_by(np.flatnonzero(is_taken), groups[is_taken]).items():
        own_pairs = pairs_by_group.get(group, np.empty((0, 2), np.int64))
        families.append(_Family(front[own], own.searchsorted(own_pairs)))
    return families


def _split_by(rows: Array, keys: Array) -> dict[int, Array]:
    """The rows of each key, in their order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(rows[order], starts)[1:], strict=True))


def _settle(rule: LinkAligner, family: _Family) -> Pairs:
    """Take a family's genomes in turn. Each new representative is aligned to the rest."""
    aligner = aligner_of(rule.aligner.genomes, family.ids, rule.aligner.aim)
    both_ways = np.concatenate([family.pairs, family.pairs[:, ::-1]])
    members: set[int] = set()
    is_representative = np.zeros(len(family.ids), bool)
    results = []
    for place, others in _split_by(both_ways[:, 1], both_ways[:, 0]).items():
        if family.ids[place] in members:
            continue
        is_representative[place] = True
        others = others[~is_representative[others]]
        places = np.full(len(others), place)
        pairs = Pairs(family.ids[others], family.ids[places], {})
        results.append(rule.links(rule.aligner.with_counts(pairs, aligner.align(others, places))))
        members.update(results[-1].query.tolist())
    return Pairs.concatenate(results)
