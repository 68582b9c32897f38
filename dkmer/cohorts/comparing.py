"""A cohort as a comparison, from which its pairs, clusters, trees and figures come."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkmer.checks import check_fraction
from dkmer.cohorts import recombination
from dkmer.cohorts.calls import SITE_BITS, Calls
from dkmer.cohorts.distances import Distances
from dkmer.cohorts.stored_cohort import COHORT, StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.comparison.cohort_scheme import CohortScheme
from dkmer.comparison.metrics import COHORT_SNPS
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import COMPARISON, Overlaps
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.options import CohortOptions, SketchOptions, flag_name
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.samples import SampleTable
from dkmer.trees.spanning import spanning_forest


def with_cohort_compared(
    given: Inputs, options: CohortOptions, sketching: SketchOptions, run: RunOptions
) -> Inputs:
    """The same inputs, or if they are a cohort its comparison."""
    cohorts = [store for store in given.stores if store.kind == COHORT]
    if not cohorts:
        options.check_unused()
        return given
    if len(given.stores) > 1 or not given.are_all_stores:
        raise OptionError(
            f"{cohorts[0].label} is a cohort, which is compared alone; `dkmer snps --append` adds "
            "samples to it, and `dkmer merge` other cohorts"
        )
    if sketching.given:
        raise OptionError(
            f"a cohort has no sketches, so it takes no {flag_name(min(sketching.given))}"
        )
    return replace(given, stores=[compare_cohort(cohorts[0].content, options, run)])


def compare_cohort(
    cohort: StoredCohort, options: CohortOptions, run: RunOptions
) -> Store[Overlaps]:
    """Prepare the distances. None is worked out until it is asked for."""
    cohort.warn_of_failed()
    with running(run) as runner:
        survey = survey_of(cohort, options, runner)
        distances = Distances.of(cohort, survey, bool(options.mask_recombination), runner)
        if not options.mask_recombination:
            warn_of_recombination(cohort, distances, runner)
    return Store(COMPARISON, _overlaps(cohort, distances, options))


def survey_of(cohort: StoredCohort, options: CohortOptions, runner: Runner) -> Survey:
    core = None if options.core is None else check_fraction("core", options.core)
    return Survey.of(cohort, cohort.never_called, core, runner)


def warn_of_recombination(cohort: StoredCohort, distances: Distances, runner: Runner) -> None:
    found = runner.map("Checking", distances.with_imports, distances.calls.batches())
    if names := [cohort.samples.names[sample] for sample in np.concatenate(found)]:
        warn(
            f"SNPs lie very close together in stretches of {abbreviate(names)}, as after "
            "recombination; --mask-recombination leaves such stretches out"
        )


def _overlaps(cohort: StoredCohort, distances: Distances, options: CohortOptions) -> Overlaps:
    """A sample that has failed gets the size 0, and so has no values, as an empty one has none."""
    scheme = CohortScheme(cohort.reference.name, options.core, bool(options.mask_recombination))
    samples = SampleTable.of_sizes(cohort.samples.names, cohort.samples.sizes * cohort.is_usable)
    samples = replace(samples, packed_details=cohort.samples.packed_details)
    return Overlaps(scheme, samples, distances, Selection(COHORT_SNPS))


def without_recombination(cohort: StoredCohort, survey: Survey, runner: Runner) -> StoredCohort:
    """The cohort with the dense stretches of each edge of its spanning tree not called.

    Either side of an edge could hold the import. The smaller side loses the stretch.
    """
    distances = Distances.of(cohort, survey, True, runner)
    forest = spanning_forest(_overlaps(cohort, distances, CohortOptions()), runner)
    tree = forest.rooted_at_centres(len(cohort))
    children = np.flatnonzero(tree.parents >= 0)
    found = distances.stretches(children, tree.parents[children])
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
