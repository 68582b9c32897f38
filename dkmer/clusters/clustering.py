"""Cluster some samples by a rule, at each of its levels, and measure them against their heads."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.alignment.measures import COUNT_COLUMNS, PAIRED, AlignedValues
from dkmer.clusters.agglomeration import agglomerate
from dkmer.clusters.greedy import Placing, choose_representatives
from dkmer.clusters.greedy_aligned import choose_by_alignment
from dkmer.clusters.links import Links, Source, Wanted, closeness_of
from dkmer.clusters.previous import Earlier
from dkmer.clusters.rule import Rule
from dkmer.clusters.single import link_singly
from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.metrics import COHORT_SNPS, Metric
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange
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


def find_clusters(job: Job, source: Source, runner: Runner) -> Clusters:
    counts = None
    if job.rule.is_greedy:
        representatives, counts = _greedily(job, source, runner)
    else:
        representatives = _by_linkage(job, source, runner)
    chosen = representatives[job.rule.first]
    return Clusters(representatives, _values(job, source, chosen, counts, runner))


def _greedily(job: Job, source: Source, runner: Runner) -> tuple[Array, Array]:
    """Each level is clustered within the clusters of the one before it."""
    ids = np.arange(len(job.samples))
    groups = job.groups
    choose = choose_representatives if source.genomes is None else choose_by_alignment
    placings = []
    for close, is_open, earlier in zip(
        job.rule.levels, job.are_open, job.earlier.representatives, strict=True
    ):
        order = job.order[np.argsort(is_open[job.order], kind="stable")]
        placing = Placing(np.where(is_open, ids, earlier), order, source.genomes is not None)
        if (is_earlier := ~is_open & (earlier == ids)).any():
            source.each_block(Wanted(close, groups, is_open, is_earlier), runner, placing.take)
        choose(
            source, Wanted(close, groups, is_open, is_open), order[is_open[order]], placing, runner
        )
        groups = placing.representatives
        placings.append(placing)
    return np.array([one.representatives for one in placings]), placings[job.rule.first].counts


def _by_linkage(job: Job, source: Source, runner: Runner) -> Array:
    """Each cluster's representative is its best sample."""
    rule = job.rule
    wanted = Wanted(rule.levels[0], job.groups, job.are_open[0])
    limits = [float(closeness_of(level, level.threshold or 0)) for level in rule.levels]
    partners = job.earlier.partners()
    if rule.linkage == "single":
        labels = link_singly(source, wanted, limits, partners, runner)
    else:
        ranks = job.samples.name_ranks
        is_average = rule.linkage == "average"
        labels = agglomerate(source, wanted, limits, partners, ranks, is_average, runner)
    representatives = np.full(labels.shape, -1)
    for own, chosen in zip(labels[:, job.order], representatives, strict=True):
        _, firsts, places = np.unique(own, return_index=True, return_inverse=True)
        chosen[job.order] = job.order[firsts][places]
    return representatives


def value_headings(metric: Metric) -> list[str]:
    """The columns that say how close a sample is to its representative."""
    headings = ["aligned_ani", "aligned_fraction"] * metric.needs_alignment
    return headings + ["snps"] * metric.is_count + ["total_ani"] * metric.needs_sensitive


def _values(
    job: Job, source: Source, chosen: Array, counts: Array | None, runner: Runner
) -> dict[str, Array]:
    """A representative equals itself. A pair that did not align has NaN."""
    metric = job.rule.metric
    if not value_headings(metric):
        return {}
    ids = np.arange(len(chosen))
    is_member = (chosen >= 0) & (chosen != ids)
    if metric is COHORT_SNPS:
        pairs = _pairs_with(source, chosen, is_member, runner)
        snps = np.where((chosen == ids) & (job.samples.sizes > 0), 0, np.nan)
        snps[pairs.query] = pairs.values(metric, source.overlaps)
        return {"snps": snps}
    if source.genomes is None or counts is None:
        counts = _counts_with(source, metric, chosen, is_member, runner)
    assert job.samples.bases is not None
    found = AlignedValues.of(counts, job.samples.bases, job.samples.bases[chosen])
    own = AlignedValues.of_identical(len(ids))
    # Without counts of today, a sample has the values of the earlier table.
    is_kept = is_member & (chosen == job.earlier.representatives[job.rule.first])
    columns = {}
    for heading in value_headings(metric):
        field = heading.replace("aligned_fraction", "query_aligned")
        earlier = np.where(is_kept, job.earlier.values.get(heading, np.nan), np.nan)
        values = np.where(counts[:, PAIRED] > 0, getattr(found, field), earlier)
        columns[heading] = np.where(chosen == ids, getattr(own, field), values)
    return columns


def _counts_with(
    source: Source, metric: Metric, chosen: Array, is_member: Array, runner: Runner
) -> Array:
    """The aligner's counts for each member, as the query, with its representative."""
    counts = np.zeros((len(chosen), len(COUNT_COLUMNS)), np.int64)
    if source.genomes is None:
        pairs = _pairs_with(source, chosen, is_member, runner)
        assert pairs.aligned is not None
        counts[pairs.query, : pairs.aligned.shape[1]] = pairs.aligned
        return counts

    def keep(links: Links) -> None:
        counts[links.query] = links.counts

    members = np.flatnonzero(is_member)
    source.aligner(Selection(metric)).align(members, chosen[members], runner, keep)
    return counts


def _pairs_with(source: Source, chosen: Array, is_member: Array, runner: Runner) -> Pairs:
    """The comparison's pair of each member with its representative, from the latter's rows."""
    overlaps = source.overlaps
    finder = PairFinder(
        overlaps, [overlaps.selection.metric.weighting], runner.task_memory, whole_rows=True
    )
    has_members = np.bincount(chosen[is_member], minlength=len(chosen)) > 0
    blocks = row_blocks(overlaps, runner, dense=False)
    blocks = [rows for rows in blocks if has_members[slice(*rows)].any()] or blocks[:1]
    task = partial(_pairs_of_members, np.where(is_member, chosen, -1), finder)
    return Pairs.concatenate(runner.map("Collecting", task, blocks))


def _pairs_of_members(chosen: Array, finder: PairFinder, rows: RowRange) -> Pairs:
    pairs = finder(rows)
    return pairs.take(pairs.query == chosen[pairs.match]).reversed()
