"""What a cohort keeps of a sample: its differences, and its uncalled sites.

A *site* is a place in the reference, with its contigs end to end. A *difference* is
``site << 2 | base``. At any other site that is called, the sample has the reference's base.
To work on many samples at once, a site is *keyed*: ``sample << 32 | site``.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.cohorts.regions import Regions
from dkmer.cohorts.sample_arrays import SampleArrays
from dkmer.engine.runner import Runner
from dkmer.errors import DamageError
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.sorting import sort_rows
from dkmer.store.scratch import ArrayWriter

SITE_BITS = 32
SITES = (1 << SITE_BITS) - 1
NO_BASE = 4
"""The code of a base that is not known."""
LETTERS = np.frombuffer(b"ACGTN", uint8)
LONGEST_RUN = 12
"""Substitutions within so many bases are one change. A longer crowd may be wrongly aligned."""
UNITS = [1, 2]
"""The values in a difference, and in an uncalled region."""


class Called(NamedTuple):
    """One sample's calls, both in order."""

    differences: Array
    edges: Array
    """Those of its uncalled regions."""


class Calls(NamedTuple):
    """The calls of some samples, in memory."""

    values: Array
    starts: Array
    difference_counts: Array
    edge_counts: Array

    @classmethod
    def of(cls, count: int, differences: Array, uncalled: Regions) -> "Calls":
        """From keyed differences in any order, of which the uncalled ones are dropped."""
        differences = differences[~uncalled.hold(differences >> 2)]
        sort_rows(differences.view(uint64).reshape(-1, 1))
        difference_starts = differences.searchsorted(np.arange(count + 1) << SITE_BITS + 2)
        edge_starts = uncalled.edges.searchsorted(np.arange(count + 1) << SITE_BITS)
        edge_counts = np.diff(edge_starts)
        values = np.insert(
            differences & (SITES << 2 | 3),
            np.repeat(difference_starts[1:], edge_counts),
            uncalled.edges & SITES,
        )
        starts = (difference_starts + edge_starts)[:-1]
        return cls(values, starts, np.diff(difference_starts), edge_counts)

    def differences(self) -> Array:
        """The keyed differences of all the samples, in order."""
        return self._keyed(self.starts, self.difference_counts, SITE_BITS + 2)

    def uncalled(self) -> Regions:
        """The keyed regions that are not called."""
        firsts = self.starts + self.difference_counts
        return Regions(self._keyed(firsts, self.edge_counts, SITE_BITS))

    def uncalled_counts(self) -> Array:
        """How many sites each sample lacks."""
        uncalled = self.uncalled()
        lengths = uncalled.stops - uncalled.starts
        return np.bincount(uncalled.starts >> SITE_BITS, lengths, len(self.starts)).astype(int64)

    def without_regions(self, cut: Regions) -> "Calls":
        """The calls as they would be if these sites were cut out of the reference."""
        if not len(cut.edges):
            return self
        differences = self.differences()
        sites = differences >> 2 & SITES
        differences = (differences - (sites - cut.closed_up(sites) << 2))[~cut.hold(sites)]
        edges = self.uncalled().edges
        edges = edges & ~SITES | cut.closed_up(edges & SITES)
        return Calls.of(len(self.starts), differences, Regions.of(edges[::2], edges[1::2]))

    def bases_at(self, sites: Array, usual: Array) -> Array:
        """A row of codes for each sample. The sites are in order, and have the `usual` bases."""
        bases = np.tile(usual.astype(uint8), (len(self.starts), 1))
        _fill_bases(self, as_kernel_array(sites, int64), bases)
        return bases

    def _keyed(self, firsts: Array, counts: Array, shift: int) -> Array:
        places = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return self.values[places] | np.repeat(np.arange(len(counts)) << shift, counts)


class CallSet(SampleArrays):
    """A sample's differences are followed by its edges."""

    @classmethod
    def written(cls, calls: Calls, length: int, writer: ArrayWriter, number: int) -> "CallSet":
        """The calls must be in order of sample, as `Calls.of` gives them."""
        return cls.put(f"calls-{number}", calls.values, np.column_stack(calls[2:]), length, writer)

    def read(self, ids: Array) -> Calls:
        values, starts, sizes = self.gather(ids)
        if values.view(uint64).max(initial=0) >= 4 * self.length:  # Checksums can be forged.
            store = getattr(self.parts[0], "store", "scratch data")
            raise DamageError(f"{store} is damaged: its calls lie outside its reference")
        return Calls(values, starts, *sizes.T.copy())

    def rewrite(
        self,
        writer: ArrayWriter,
        runner: Runner,
        change: Callable[[Array, Calls], Calls] | None = None,
    ) -> "CallSet":
        """Copy the calls into new parts. `change` is given each batch's ids and calls."""
        task = partial(_write_batch, self, writer, change)
        return CallSet.concatenate(runner.map("Writing", task, self.batches()), writer)


def _write_batch(
    stored: CallSet, writer: ArrayWriter, change: Callable[[Array, Calls], Calls] | None, ids: Array
) -> CallSet:
    calls = stored.read(ids)
    calls = (
        change(ids, calls) if change else Calls.of(len(ids), calls.differences(), calls.uncalled())
    )
    return CallSet.written(calls, stored.length, writer, int(ids[0]))


@step
def sample_at(calls: Calls, sample: int) -> Called:
    middle = calls.starts[sample] + calls.difference_counts[sample]
    return Called(
        calls.values[calls.starts[sample] : middle],
        calls.values[middle : middle + calls.edge_counts[sample]],
    )


@step
def first_from(ordered: Array, low: int, value: int) -> int:
    """The first place from `low` on that has at least a value. A near one is found sooner."""
    reach = 1
    while low + reach <= len(ordered) and ordered[uint64(low + reach - 1)] < value:
        low += reach
        reach *= 2
    while reach > 1:
        reach >>= 1
        last = low + reach - 1
        low += reach * (last < len(ordered) and ordered[uint64(last)] < value)
    return low


@kernel
def _fill_bases(calls: Calls, sites: Array, bases: Array) -> None:
    for sample in range(len(calls.starts)):
        own = sample_at(calls, sample)
        place = 0
        for difference in own.differences:
            place = first_from(sites, place, difference >> 2)
            if place < len(sites) and sites[place] == difference >> 2:
                bases[sample, place] = difference & 3
        stop = 0
        for edge in range(0, len(own.edges), 2):
            start = first_from(sites, stop, own.edges[edge])
            stop = first_from(sites, start, own.edges[edge + 1])
            bases[sample, start:stop] = NO_BASE
