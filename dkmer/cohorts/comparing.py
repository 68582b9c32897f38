"""A cohort as a comparison, from which its pairs, clusters, trees and figures come."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dkmer.checks import check_fraction
from dkmer.cohorts import recombination
from dkmer.cohorts.calls import SITE_BITS, Calls
from dkmer.cohorts.distances import Distances
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.comparison.columns import COHORT_COUNTS, COHORT_SNPS
from dkmer.comparison.listings import Listing
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Pairs, RowRange
from dkmer.comparison.schemes import CohortScheme
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import COMPARISON
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.kernels.jit import Array
from dkmer.options import CohortOptions
from dkmer.store.samples import SampleTable
from dkmer.trees.spanning import spanning_forest

_ROWS_A_BLOCK = 256  # With fewer, reading the columns would take longer than summing.


class _SnpCounts(Listing):
    """Every pair. The sites that are called in both cost more, and are counted on demand."""

    names = (*COHORT_COUNTS, "left_out")

    def __init__(self, distances: Distances) -> None:
        self._distances = distances
        self._samples = len(distances.calls.table)
        self.entries = np.full(self._samples, self._samples)
        self.overhead = _ROWS_A_BLOCK * self._samples

    def pairs(self, rows: RowRange, first_match: int, selection: Selection, memory: int) -> Pairs:
        snps = self._distances.snps(*rows, first_match)
        queries = np.arange(*rows, dtype=np.int32).repeat(snps.shape[1])
        matches = np.tile(np.arange(first_match, self._samples, dtype=np.int32), len(snps))
        snps = snps.reshape(-1)
        imported = self._distances.imported(queries, matches, snps)
        return Pairs(queries, matches, {"differences": snps - imported, "left_out": imported})

    def measure(self, pairs: Block, name: str) -> Mapping[str, Array]:
        return {"called_in_both": self._distances.compared(pairs.query, pairs.match)}


def compare_cohort(cohort: StoredCohort, options: Any) -> Store[PairSet]:
    """Prepare the distances. None is worked out until it is asked for."""
    cohort.warn_of_failed()
    with running(options) as runner:
        survey = survey_of(cohort, options, runner)
        distances = Distances.of(cohort, survey, options.get("mask_recombination", True), runner)
        return Store(COMPARISON, _pair_set(cohort, distances, options.get("core"), runner))


def survey_of(cohort: StoredCohort, options: CohortOptions, runner: Runner) -> Survey:
    core = options.get("core")
    core = None if core is None else check_fraction("core", core)
    return Survey.of(cohort, cohort.never_called, core, runner)


def _pair_set(
    cohort: StoredCohort, distances: Distances, core: float | None, runner: Runner
) -> PairSet:
    """A sample that has failed has the size 0, and so has no values, as an empty one has none."""
    mixed = tuple(np.flatnonzero(cohort.are_mixed).tolist())
    scheme = CohortScheme(
        cohort.reference.name, core, distances.counts_imports_once, distances.calls.length, mixed
    )
    sizes = np.concatenate(runner.map("Counting", distances.called, distances.calls.batches()))
    samples = SampleTable.of_sizes(cohort.samples.names, sizes)
    samples = replace(samples, packed_details=cohort.samples.packed_details)
    return PairSet(scheme, samples, _SnpCounts(distances), Selection(COHORT_SNPS))


def without_recombination(cohort: StoredCohort, survey: Survey, runner: Runner) -> StoredCohort:
    """The cohort with the imports of each edge of its spanning tree not called.

    Either side of an edge could hold the import. The smaller side loses the stretch.
    """
    distances = Distances.of(cohort, survey, True, runner)
    forest = spanning_forest(_pair_set(cohort, distances, None, runner), runner)
    tree = forest.rooted_at_centres(len(cohort))
    children = np.flatnonzero(tree.parents >= 0)
    found = distances.imports(children, tree.parents[children])
    starts = survey.unused.reopened(found[:, recombination.START])
    stops = survey.unused.reopened(found[:, recombination.STOP] - 1) + 1
    clades = children[found[:, recombination.PAIR]]
    lost = _Losses(tree.places, tree.places[clades], tree.sizes[clades], starts, stops)
    calls = cohort.calls.rewrite(runner.scratch(), runner, lost.applied)
    return replace(cohort, calls=calls)


class _Losses(NamedTuple):
    """Ranges of sites, each for the samples of one clade."""

    places: Array
    """Each sample's place in an order in which those of any clade follow each other."""
    firsts: Array
    sizes: Array
    starts: Array
    stops: Array

    def applied(self, ids: Array, calls: Calls) -> Calls:
        order = np.argsort(self.places[ids])
        lows = self.places[ids][order].searchsorted(self.firsts)
        counts = self.places[ids][order].searchsorted(self.firsts + self.sizes) - lows
        rows = np.repeat(np.arange(len(counts)), counts)
        members = order[lows[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]]
        keys = members << SITE_BITS
        uncalled = calls.uncalled().joined(keys + self.starts[rows], keys + self.stops[rows])
        return Calls.of(len(ids), calls.differences(), uncalled)
