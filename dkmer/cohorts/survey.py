"""One pass over a cohort: which sites are used, and which bases its samples have there."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.cohorts.calls import SITES, CallSet
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.kernels.sums import add_up

_DIFFERENCES, _STARTS, _STOPS = range(3)  # What is tallied. The last two are of uncalled regions.


class Survey(NamedTuple):
    """Samples that have failed count for nothing here."""

    unused: Regions
    """The sites that are masked, or unknown in the reference, or outside the core."""
    sites: Array
    """The other sites at which a sample differs from the reference, in order."""
    reference_bases: Array
    tallies: Array
    """For each of those sites, how many samples have A, C, G and T."""

    @classmethod
    def of(
        cls, cohort: StoredCohort, unused: Regions, core: float | None, runner: Runner
    ) -> "Survey":
        usable = np.flatnonzero(cohort.is_usable)
        differences, starts, stops = _tally(cohort.calls.select(usable), runner)
        if core and len(usable):
            edges = np.union1d(starts[:, 0], stops[:, 0])
            called = len(usable) - _sums_up_to(starts, edges) + _sums_up_to(stops, edges)
            is_outside = called[:-1] / len(usable) < core
            unused = unused.joined(edges[:-1][is_outside], edges[1:][is_outside])
            if not unused.closed_up(np.array(cohort.reference.length)):
                raise OptionError(f"no site is called in {core:.0%} of the samples; lower --core")
        differences = differences[~unused.hold(differences[:, 0] >> 2)]
        sites, rows = np.unique(differences[:, 0] >> 2, return_inverse=True)
        tallies = np.zeros((len(sites), 4), int64)
        tallies[rows, differences[:, 0] & 3] = differences[:, 1]
        called = len(usable) - _sums_up_to(starts, sites) + _sums_up_to(stops, sites)
        bases = cohort.reference.bases_at(sites)
        tallies[np.arange(len(sites)), bases] = called - tallies.sum(axis=1)
        return cls(unused, sites, bases, tallies)

    @property
    def is_variable(self) -> Array:
        """At which of the sites the samples differ from each other."""
        return np.count_nonzero(self.tallies, axis=1) > 1


def _tally(calls: CallSet, runner: Runner) -> list[Array]:
    """Rows of a value and how many samples have it, in order, for each kind of value."""
    sums = np.empty((0, 2), uint64)
    waiting: list[Array] = []

    def add(rows: Array) -> None:
        nonlocal sums
        waiting.append(rows)
        if sum(map(len, waiting)) > len(sums):  # Each row is then sorted only a few times.
            sums = add_up(np.concatenate([sums, *waiting]), 0)
            waiting.clear()

    batches = calls.batches() if len(calls.table) else []
    runner.each("Surveying", partial(_tally_batch, calls), batches, add)
    rows = add_up(np.concatenate([sums, *waiting]), 0).view(int64)
    return [rows[rows[:, 0] & 3 == kind] >> [2, 0] for kind in (_DIFFERENCES, _STARTS, _STOPS)]


def _tally_batch(stored: CallSet, ids: Array) -> Array:
    calls = stored.read(ids)
    uncalled = calls.uncalled()
    values = np.concatenate(
        [
            (calls.differences() & (SITES << 2 | 3)) << 2 | _DIFFERENCES,
            (uncalled.starts & SITES) << 2 | _STARTS,
            (uncalled.stops & SITES) << 2 | _STOPS,
        ]
    )
    return add_up(np.column_stack([values, np.ones_like(values)]).view(uint64), 0).copy()


def _sums_up_to(tallied: Array, sites: Array) -> Array:
    """For each site, the sum of the counts of the values that are not above it."""
    return np.append(0, np.cumsum(tallied[:, 1]))[tallied[:, 0].searchsorted(sites, "right")]
