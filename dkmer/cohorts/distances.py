"""The SNPs between the samples of a cohort, a block of rows at a time.

Each sample's calls are first written again as differences from the cohort's consensus, which are
few. A pair's SNPs are then the differences of both, less those that they share and those at sites
that the other lacks. An index of the differences by site gives those two sums for many pairs at
once, at a cost that grows only with what is subtracted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy import int32, int64, uint64

from dkmer.cohorts import recombination
from dkmer.cohorts.calls import (
    NO_BASE,
    SITE_BITS,
    SITES,
    Calls,
    CallSet,
    first_from,
    sample_at,
)
from dkmer.cohorts.recombination import PAIR, SNPS, START, STOP, dense_stretches
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.cohorts.survey import Survey
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.kernels.sorting import sort_rows

_LARGEST_IMPORT = 1 / 20  # of the genome
_WHOLE_CONTIG = 0.8
# A pair with SNPs at a larger share of its sites is of two lineages, and is not searched.
_MOST_SNPS, _ALWAYS_SEARCHED = 0.003, 1000
_NUMBER_BITS = 30  # An entry of an index is ``difference << _NUMBER_BITS | number of its sample``.
_SITE_SHIFT = _NUMBER_BITS + 2


@dataclass(frozen=True, eq=False)
class Distances:
    """A sample that has failed has no called site."""

    calls: CallSet
    """Differences from the consensus, with the unused sites cut out."""
    contig_starts: Array
    """Where each contig starts among the sites that are left, and last their number."""
    counts_imports_once: bool

    @classmethod
    def of(
        cls, cohort: StoredCohort, survey: Survey, counts_imports_once: bool, runner: Runner
    ) -> "Distances":
        consensus = survey.tallies.argmax(axis=1)
        is_changed = consensus != survey.reference_bases
        change = partial(
            _from_consensus,
            survey.sites[is_changed] << 2 | consensus[is_changed],
            survey.reference_bases[is_changed],
            survey.unused,
            np.where(cohort.is_usable, 0, cohort.reference.length),
        )
        calls = cohort.calls.rewrite(runner.scratch(), runner, change)
        length = int(survey.unused.closed_up(np.array(calls.length)))
        contig_starts = survey.unused.closed_up(cohort.reference.contig_starts)
        return cls(replace(calls, length=length), contig_starts, counts_imports_once)

    def snps(self, first: int, stop: int, first_column: int) -> Array:
        """Rows `first` up to `stop` of the matrix of all SNPs, from one of its columns on."""
        width = len(self.calls.table) - first_column
        snps = np.empty((stop - first, width), int64)
        for row_ids in self.calls.select(np.arange(first, stop)).batches():
            own = self.calls.read(first + row_ids)
            index = _index_of(own)
            block = snps[row_ids[0] : row_ids[-1] + 1]
            for ids in self.calls.batches(first_column):
                places = slice(ids[0] - first_column, ids[-1] + 1 - first_column)
                block[:, places] = self._snps(own, index, self.calls.read(ids))
        return snps

    def _snps(self, rows: Calls, row_index: Array, columns: Calls) -> Array:
        by_column = np.zeros((len(columns.starts), len(rows.starts)), int32)
        _subtract(row_index, columns, False, by_column)
        snps = np.add.outer(rows.difference_counts, columns.difference_counts).astype(int32)
        snps += by_column.T
        _subtract(_index_of(columns), rows, True, snps)
        return snps

    def called(self, ids: Array) -> Array:
        """How many sites each of some samples has."""
        return self.calls.length - self.calls.read(ids).uncalled_counts()

    def compared(self, query: Array, match: Array) -> Array:
        """For some pairs, the number of sites that are called in both."""
        sites = np.zeros(len(query), int64)
        for places, rows, columns, pairs in self._by_batches(query, match):
            counts = np.empty(len(places), int64)
            _count_called(rows, columns, as_kernel_array(pairs, int64), self.calls.length, counts)
            sites[places] = counts
        return sites

    def imported(self, query: Array, match: Array, snps: Array) -> Array:
        """How many of some pairs' SNPs are left out, if each import counts as one."""
        found = self.imports(query, match, snps)
        return np.bincount(found[:, PAIR], found[:, SNPS] - 1, len(query)).astype(int64)

    def imports(self, query: Array, match: Array, snps: Array | None = None) -> Array:
        """The table of the dense stretches of some pairs, less those too large to be imports."""
        searched = np.arange(len(query))
        if snps is not None:
            most = max(_MOST_SNPS * self.calls.length, _ALWAYS_SEARCHED) * self.counts_imports_once
            searched = searched[(snps >= recombination.FEWEST_SNPS) & (snps <= most)]
        tables = [np.empty((0, 4), int64)]
        for places, rows, columns, pairs in self._by_batches(query[searched], match[searched]):
            for found in dense_stretches(rows, columns, pairs, self.calls.length):
                tables.append(np.column_stack([searched[places[found[:, PAIR]]], found[:, 1:]]))
        found = np.concatenate(tables)
        lengths = found[:, STOP] - found[:, START]
        contigs = self.contig_starts.searchsorted(found[:, START] + lengths // 2, "right") - 1
        is_part = lengths < _WHOLE_CONTIG * np.diff(self.contig_starts)[contigs]
        return found[is_part & (lengths <= _LARGEST_IMPORT * self.calls.length)]

    def _by_batches(
        self, query: Array, match: Array
    ) -> Iterator[tuple[Array, Calls, Calls, Array]]:
        """Yield the places of some pairs, the calls of both sides, and the pairs within those."""
        batches = self.calls.batches()
        firsts = np.array([ids[0] for ids in batches])
        batch_of = np.repeat(np.arange(len(batches)), [len(ids) for ids in batches])
        tiles = batch_of[query] * len(batches) + batch_of[match]
        order = np.argsort(tiles, kind="stable")
        for places in (
            np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if len(order) else ()
        ):
            both = list(divmod(tiles[places[0]], len(batches)))
            pairs = np.column_stack([query[places], match[places]]) - firsts[both]
            yield (
                places,
                self.calls.read(batches[both[0]]),
                self.calls.read(batches[both[1]]),
                pairs,
            )


def _from_consensus(
    changes: Array, reference_bases: Array, unused: Regions, lost: Array, ids: Array, calls: Calls
) -> Calls:
    """`changes` are the consensus's own differences. Each sample loses its first `lost` sites."""
    sites = changes >> 2
    keys = np.arange(len(ids)) << SITE_BITS
    bases = calls.bases_at(sites, reference_bases)
    samples, places = np.nonzero((bases != (changes & 3).astype(bases.dtype)) & (bases != NO_BASE))
    at_changes = (keys[samples] | sites[places]) << 2 | bases[samples, places]
    others = calls.differences()
    others = others[~Regions.of(sites, sites + 1).hold(others >> 2 & SITES)]
    uncalled = calls.uncalled().joined(keys, keys + lost[ids])
    return Calls.of(len(ids), np.append(at_changes, others), uncalled).without_regions(unused)


def _index_of(calls: Calls) -> Array:
    keyed = calls.differences()
    index = (keyed & (SITES << 2 | 3)) << _NUMBER_BITS | keyed >> SITE_BITS + 2
    sort_rows(index.view(uint64).reshape(-1, 1))
    return index


@kernel
def _subtract(index: Array, calls: Calls, also_shared: bool, snps: Array) -> None:
    """Take the index's differences that are no SNPs off a row for each sample of `calls`."""
    numbers = (1 << _NUMBER_BITS) - 1
    for sample in range(len(calls.starts)):
        own = sample_at(calls, sample)
        row = snps[sample]
        stop = 0
        for edge in range(0, len(own.edges), 2):
            start = first_from(index, stop, own.edges[edge] << _SITE_SHIFT)
            stop = first_from(index, start, own.edges[edge + 1] << _SITE_SHIFT)
            for entry in range(uint64(start), uint64(stop)):
                row[uint64(index[entry] & numbers)] -= 1
        stop = 0
        for difference in own.differences[: len(own.differences) * also_shared]:
            start = first_from(index, stop, difference >> 2 << _SITE_SHIFT)
            stop = first_from(index, start, (difference >> 2) + 1 << _SITE_SHIFT)
            for entry in range(uint64(start), uint64(stop)):
                # Both have counted this site, which is one SNP if their bases differ.
                is_same = index[entry] >> _NUMBER_BITS == difference
                row[uint64(index[entry] & numbers)] -= 1 + is_same


@kernel
def _count_called(first: Calls, second: Calls, pairs: Array, stop: int, counts: Array) -> None:
    """For rows of two samples, how many of the sites before `stop` are called in both."""
    for row in range(len(pairs)):
        one = sample_at(first, pairs[row, 0]).edges
        other = sample_at(second, pairs[row, 1]).edges
        site = in_one = in_other = count = 0
        while site < stop:
            own = one[uint64(in_one)] if in_one < len(one) else stop
            its = other[uint64(in_other)] if in_other < len(other) else stop
            reached = min(own, its, stop)
            # A sample is called wherever an even number of its edges have been passed.
            count += (reached - site) * (~(in_one | in_other) & 1)
            in_one += own == reached
            in_other += its == reached
            site = reached
        counts[row] = count
