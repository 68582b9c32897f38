"""Cluster some samples by a rule, at each of its levels, and measure them against their heads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkmer.clusters.agglomeration import agglomerate
from dkmer.clusters.greedy import Placing, choose_representatives
from dkmer.clusters.greedy_aligned import choose_by_alignment
from dkmer.clusters.links import AlignedLinks, ComparedLinks, Links, Scope
from dkmer.clusters.previous import Earlier
from dkmer.clusters.rule import Rule
from dkmer.clusters.single import link_singly
from dkmer.comparison.columns import needs_alignment
from dkmer.comparison.pairs import Column, Pairs
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.samples import SampleTable


class Job(NamedTuple):
    rule: Rule
    samples: SampleTable
    order: Array
    """The ids of the samples that are clustered, from the best down."""
    earlier: Earlier

    @property
    def groups(self) -> Array:
        """One group of all those samples."""
        groups = np.full(len(self.samples), -1)
        groups[self.order] = 0
        return groups

    @property
    def are_open(self) -> Array:
        """For each level, which samples must be placed."""
        return self.earlier.are_open(self.rule) & (self.groups == 0)


class Clusters(NamedTuple):
    representatives: Array
    """For each level and sample, the id of its representative, or -1."""
    values: dict[str, Array]
    """How close each sample is to that of the first threshold, by heading."""


def find_clusters(job: Job, source: Links, runner: Runner) -> Clusters:
    placing = None
    mixed = (
        getattr(source.comparison.scheme, "mixed", ()) if isinstance(source, ComparedLinks) else ()
    )
    is_mixed = np.isin(np.arange(len(job.samples)), mixed) & (job.groups == 0)
    pure = job._replace(order=job.order[~is_mixed[job.order]])
    if job.rule.is_greedy:
        placings = _greedily(pure, source, runner)
        representatives = np.array([one.representatives for one in placings])
        placing = placings[job.rule.first]
    else:
        representatives = _by_linkage(pure, source, runner)
    if is_mixed.any():
        _attach(is_mixed, representatives, job, source, runner)
    chosen = representatives[job.rule.first]
    if not value_columns(job.rule.metric):
        return Clusters(representatives, {})
    if placing is None or isinstance(source, ComparedLinks):
        placing = _measured_against(chosen, job, source, runner)
    return Clusters(representatives, _values(job, chosen, placing.columns))


def _attach(
    is_mixed: Array, representatives: Array, job: Job, source: Links, runner: Runner
) -> None:
    """A mixture joins the cluster of its closest pure sample, and so never links two."""
    ids = np.arange(len(is_mixed))
    for close, chosen in zip(job.rule.levels, representatives, strict=True):
        nearest = Placing(ids.copy(), job.order)
        source.each(Scope(close, job.groups, is_mixed, ~is_mixed), runner, nearest.take)
        chosen[is_mixed] = ids[is_mixed]
        chosen[is_mixed] = chosen[nearest.representatives[is_mixed]]


def _greedily(job: Job, source: Links, runner: Runner) -> list[Placing]:
    """Each level is clustered within the clusters of the one before it."""
    ids = np.arange(len(job.samples))
    groups = job.groups
    placings = []
    for close, is_open, earlier in zip(
        job.rule.levels, job.are_open, job.earlier.representatives, strict=True
    ):
        order = job.order[np.argsort(is_open[job.order], kind="stable")]
        placing = Placing(np.where(is_open, ids, earlier), order)
        if (is_earlier := ~is_open & (earlier == ids)).any():
            source.each(Scope(close, groups, is_open, is_earlier), runner, placing.take)
        scope = Scope(close, groups, is_open, is_open)
        if isinstance(source, AlignedLinks):
            choose_by_alignment(source, scope, order[is_open[order]], placing, runner)
        else:
            choose_representatives(source, scope, order[is_open[order]], placing, runner)
        groups = placing.representatives
        placings.append(placing)
    return placings


def _by_linkage(job: Job, source: Links, runner: Runner) -> Array:
    """Each cluster's representative is its best sample."""
    rule = job.rule
    scope = Scope(rule.levels[0], job.groups, job.are_open[0])
    limits = [float(rule.metric.closeness(level.threshold or 0)) for level in rule.levels]
    partners = job.earlier.partners()
    if rule.linkage == "single":
        labels = link_singly(source, scope, limits, partners, runner)
    else:
        ranks = job.samples.name_ranks
        is_average = rule.linkage == "average"
        labels = agglomerate(source, scope, limits, partners, ranks, is_average, runner)
    representatives = np.full(labels.shape, -1)
    for own, chosen in zip(labels[:, job.order], representatives, strict=True):
        _, firsts, places = np.unique(own, return_index=True, return_inverse=True)
        chosen[job.order] = job.order[firsts][places]
    return representatives


def value_columns(metric: Column) -> dict[str, str]:
    """The headings that say how close a sample is to its representative, with those of pairs."""
    columns = {"aligned_ani": "aligned_ani", "aligned_fraction": "query_aligned"}
    own = {metric.heading: metric.heading} if metric.is_in_clusters else {}
    return columns | own if needs_alignment(metric) else own


def _measured_against(chosen: Array, job: Job, source: Links, runner: Runner) -> Placing:
    """The link of each member to its representative, however far that is."""
    ids = np.arange(len(chosen))
    is_member = (chosen >= 0) & (chosen != ids)
    any_distance = Selection(job.rule.metric)
    placing = Placing(ids.copy(), job.order)
    if isinstance(source, AlignedLinks):
        source.by(any_distance).align(ids[is_member], chosen[is_member], runner, placing.take)
        return placing
    headings = list(value_columns(job.rule.metric).values())
    if source.queries is not None:  # A search has only the rows of the new samples.
        scope = Scope(any_distance, chosen, is_member, chosen == ids)
        replace(source, headings=headings).each(scope, runner, placing.take)
        return placing
    # There are fewer representatives than members, so their rows are read, and turned round.
    scope = Scope(any_distance, chosen, np.isin(ids, chosen[is_member]), is_member)
    turned = [heading.replace("query_", "match_") for heading in headings]
    replace(source, headings=turned).each(scope, runner, placing.take, Pairs.reversed)
    return placing


def _values(job: Job, chosen: Array, found: dict[str, Array]) -> dict[str, Array]:
    """A representative equals itself. A pair that did not align has NaN."""
    metric = job.rule.metric
    is_head = (chosen == np.arange(len(chosen))) & (job.samples.sizes > 0)
    is_kept = (chosen >= 0) & (chosen == job.earlier.representatives[job.rule.first])
    columns = {}
    for heading, of_pairs in value_columns(metric).items():
        # A sample that was not measured today has the values of the earlier table.
        earlier = np.where(is_kept, job.earlier.values.get(heading, np.nan), np.nan)
        values = found.get(of_pairs, earlier)
        values = np.where(np.isnan(values), earlier, values)
        columns[heading] = np.where(
            is_head, metric.closest if of_pairs == metric.heading else 1, values
        )
    return columns
