"""Profile read sets against a collection, in three passes over the ranges of hashes.

The first tallies every genome by itself, and keeps the buckets that mattered. In the second, the
genomes that may be present compete for the k-mers. In the third, only its winners do.
Small genomes compete apart from large ones, which may hold them, and so keep their own depth.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.errors import warn
from dkmer.formats.profiles import Organism, Profile
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import without_repeats
from dkmer.messages import abbreviate
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.sources import SCANNED_BYTES, HashRange, hash_ranges
from dkmer.profiles import fragments, tallies
from dkmer.profiles.estimates import COARSE_EDGES, FINE_EDGES, Estimates, Setting, estimate
from dkmer.profiles.nesting import hosts_among, own_depths
from dkmer.profiles.read_sets import ReadSets
from dkmer.profiles.tallies import Contest, Reads, tally
from dkmer.sketches.bucketed.search import SearchSource
from dkmer.sketches.bucketed.segments import BucketReader, BucketSketches
from dkmer.store.details import LENGTH, RECORDS
from dkmer.store.scratch import Scratch, Stored
from dkmer.windows.model import model_of

USUAL_ERROR_RATE = 0.002
"""That of Illumina's reads, for a read set that says nothing of its own."""
USUAL_READ_LENGTH = 150
# The k-mers of other organisms can lower an early estimate by this much.
_FIRST_MARGIN, _SECOND_MARGIN = 0.05, 0.01
_MOST_AT_ONCE = 64  # read sets
_SMALL_GENOME = 380_000  # bases
_NOTABLE_LOSS = 0.1


class _Candidates(NamedTuple):
    """The genomes that one read set may hold, in the order in which they take k-mers."""

    genomes: Array
    scores: Array

    def take(self, which: Array) -> "_Candidates":
        return _Candidates(self.genomes[which], self.scores[which])


class _KeptRange(NamedTuple):
    """The buckets of a range that the first pass found to matter."""

    hashes: HashRange
    arrays: list[Stored]


@dataclass(frozen=True)
class _Tallier:
    """The tasks for one batch of read sets."""

    reads: BucketReader
    genomes: BucketReader
    scratch: Scratch

    def screen(self, hashes: HashRange) -> tuple[_KeptRange, list[tuple[Array, Array]]]:
        """For each read set, the genomes of which it has anything and their rows of the tally."""
        reads = self.reads.buckets(*hashes)
        genomes = self.genomes.buckets(*hashes, without_repeats(reads.hashes))
        is_touched = np.zeros(len(genomes.rows), bool)
        everyone = Contest(np.arange(self.genomes.sample_count), np.empty(0), COARSE_EDGES)
        found = []
        for own in self._by_read_set(reads):
            table = tally(own, genomes, everyone, self.reads.layout, is_touched)
            rows = np.flatnonzero(table.any(axis=1))
            found.append((rows, table[rows]))
        kept = genomes.among(without_repeats(genomes.hashes[is_touched]))
        return _KeptRange(hashes, [self.scratch.put("buckets", array) for array in kept]), found

    def contest(self, batch: list[_Candidates], edges: Array, kept: _KeptRange) -> list[Array]:
        genomes = Buckets._make(array.read() for array in kept.arrays)
        is_touched = np.zeros(len(genomes.rows), bool)
        reads = self._by_read_set(self.reads.buckets(*kept.hashes))
        tables = []
        for own, candidates in zip(reads, batch, strict=True):
            places = np.full(self.genomes.sample_count, -1)
            places[candidates.genomes] = np.arange(len(candidates.genomes))
            contest = Contest(places, candidates.scores, edges)
            tables.append(tally(own, genomes, contest, self.reads.layout, is_touched))
        return tables

    def _by_read_set(self, buckets: Buckets) -> Iterator[Reads]:
        rows, colours = buckets.rows_and_colours()
        depths = buckets.abundances()
        order = np.argsort(colours, kind="stable")
        starts = colours[order].searchsorted(np.arange(1, self.reads.sample_count))
        for own in np.split(order, starts):
            yield Reads(buckets.rows.take(rows[own], axis=0), depths[own])


class Profiler:
    """Profiles read sets against one collection, whose k-mers they must have been sketched like."""

    def __init__(self, genomes: BucketSketches, min_ani: float, runner: Runner) -> None:
        self._genomes = genomes
        self._min_ani = min_ani
        self._runner = runner
        self._sizes = genomes.samples.sizes
        self._scaled = genomes.scaled
        self._all_kmers = self._sizes * self._scaled
        self._are_small = self._all_kmers < _SMALL_GENOME
        self._tally_shape = len(genomes), tallies.HISTOGRAM + len(COARSE_EDGES)
        self._name_ranks = genomes.samples.name_ranks

    def profiles(self, read_sets: ReadSets) -> Iterator[Profile]:
        """The store is read once for as many read sets as have room for their tallies."""
        tally_bytes = 8 * math.prod(self._tally_shape)
        step = int(np.clip(self._runner.task_memory // (8 * tally_bytes), 1, _MOST_AT_ONCE))
        extents = read_sets.sketches.samples.details().extents
        for start in range(0, len(read_sets.sketches), step):
            ids = np.arange(start, min(start + step, len(read_sets.sketches)))
            error_rates = np.nan_to_num(read_sets.error_rates[ids], nan=USUAL_ERROR_RATE)
            results = self._passes(read_sets.sketches.select(ids), error_rates)
            hosts = self._hosts(results)
            for query, error_rate, result in zip(ids.tolist(), error_rates, results, strict=True):
                yield self._profile(read_sets, query, extents[query], error_rate, hosts, *result)

    def _passes(self, reads: BucketSketches, error_rates: Array) -> list[tuple[Array, Array]]:
        """For each read set, the genomes that are left in the last pass, and their tally."""
        with self._runner.scratch() as scratch:
            tallier = _Tallier(BucketReader(reads), BucketReader(self._genomes), scratch)
            source = SearchSource(reads, self._genomes)
            ranges = hash_ranges(source, self._runner, colour_bytes=SCANNED_BYTES // 2)
            kept, tables = self._screen(tallier, ranges)
            batch = [*map(self._candidates, tables, error_rates)]
            del tables
            large, small = (
                self._compete(
                    tallier, kept, [one.take(fits[one.genomes]) for one in batch], error_rates
                )
                for fits in (~self._are_small, self._are_small)
            )
        return [
            (np.append(first[0], second[0]), np.concatenate([first[1], second[1]]))
            for first, second in zip(large, small, strict=True)
        ]

    def _compete(
        self,
        tallier: _Tallier,
        kept: list[_KeptRange],
        batch: list[_Candidates],
        error_rates: Array,
    ) -> list[tuple[Array, Array]]:
        contested = self._contest(tallier, kept, batch, COARSE_EDGES)
        batch = [*map(self._winners, batch, contested, error_rates)]
        densities = self._scaled[np.concatenate([one.genomes for one in batch])]
        for scaled in np.unique(densities)[1:].tolist():
            batch = self._unbeaten_at(scaled, tallier, kept, batch)
        contested = self._contest(tallier, kept, batch, FINE_EDGES)
        return [(one.genomes, table) for one, table in zip(batch, contested, strict=True)]

    def _hosts(self, results: list[tuple[Array, Array]]) -> dict[int, list[int]]:
        """A large genome that holds another large one shows it by the k-mers that it has lost."""
        genomes, table = map(np.concatenate, zip(*results, strict=True))
        has_lost = table[:, tallies.LOST] > _NOTABLE_LOSS * _kmers_won(table)
        if len(genomes) < 2 or not (self._are_small[genomes] | has_lost).any():
            return {}
        return hosts_among(self._genomes, np.unique(genomes), self._runner)

    def _unbeaten_at(
        self, scaled: int, tallier: _Tallier, kept: list[_KeptRange], batch: list[_Candidates]
    ) -> list[_Candidates]:
        """Drop the genomes that lose at this density.

        A denser genome has no rival for its further k-mers, and would win by those alone.
        """
        limit = self._genomes.scheme.at(scaled).threshold
        ranges = [_KeptRange((low, min(high, limit)), arrays) for (low, high), arrays in kept]
        ranges = [one for one in ranges if one.hashes[0] < limit]
        tables = self._contest(tallier, ranges, batch, COARSE_EDGES)
        unbeaten = [_kmers_won(table) >= table[:, tallies.LOST] for table in tables]
        return [*map(_Candidates.take, batch, unbeaten)]

    def _screen(self, tallier: _Tallier, ranges: list[HashRange]) -> tuple[list[_KeptRange], Array]:
        tables = np.zeros((tallier.reads.sample_count, *self._tally_shape), np.int64)
        kept = []

        def collect(result: tuple[_KeptRange, list[tuple[Array, Array]]]) -> None:
            kept.append(result[0])
            for table, (rows, values) in zip(tables, result[1], strict=True):
                table[rows] += values

        self._runner.each("Screening", tallier.screen, ranges, collect)
        return kept, tables

    def _contest(
        self, tallier: _Tallier, kept: list[_KeptRange], batch: list[_Candidates], edges: Array
    ) -> list[Array]:
        columns = tallies.HISTOGRAM + len(edges)
        tables = [np.zeros((len(one.genomes), columns), np.int64) for one in batch]

        def collect(result: Sequence[Array]) -> None:
            for table, values in zip(tables, result, strict=True):
                table += values

        if any(len(table) for table in tables):
            self._runner.each("Assigning", partial(tallier.contest, batch, edges), kept, collect)
        return tables

    def _estimate(
        self, genomes: Array, table: Array, edges: Array, error_rate: float, is_rough: bool = False
    ) -> Estimates:
        scheme = self._genomes.scheme
        setting = Setting(scheme.k, model_of(scheme), edges, error_rate, scheme.abundance, is_rough)
        return estimate(table, self._sizes[genomes], self._scaled[genomes], setting)

    def _candidates(self, table: Array, error_rate: float) -> _Candidates:
        """Strains of one organism are covered alike, so the closest has the highest score."""
        genomes = np.flatnonzero(table[:, tallies.SITES])
        found = self._estimate(genomes, table[genomes], COARSE_EDGES, error_rate, is_rough=True)
        order = np.lexsort([self._name_ranks[genomes], -self._all_kmers[genomes], -found.score])
        order = order[found.listing_ani[order] >= self._min_ani - _FIRST_MARGIN]
        return _Candidates(genomes[order], found.score[order])

    def _winners(self, candidates: _Candidates, table: Array, error_rate: float) -> _Candidates:
        found = self._estimate(candidates.genomes, table, COARSE_EDGES, error_rate)
        is_kept = _is_present(table, found, self._min_ani - _SECOND_MARGIN)
        return candidates.take(is_kept)

    def _profile(
        self,
        read_sets: ReadSets,
        query: int,
        extent: Array,
        error_rate: float,
        hosts: dict[int, list[int]],
        genomes: Array,
        table: Array,
    ) -> Profile:
        k = self._genomes.scheme.k
        found = self._estimate(genomes, table, FINE_EDGES, error_rate)
        is_present = _is_present(table, found, self._min_ani)
        depths = np.where(found.is_sound & is_present, found.depth, math.nan)
        # Deep piles keep their duplicates, of which they have the same share as the others.
        distinct_share = read_sets.distinct_shares[query]
        transition = fragments.DEEPEST_PILE * np.array([0.6, 1.1])
        depths = depths * np.interp(depths, transition, [1, distinct_share])
        rows = np.flatnonzero(is_present)
        rows = rows[np.argsort(-self._all_kmers[genomes[rows]])]
        own = own_depths(dict(zip(genomes[rows].tolist(), depths[rows], strict=True)), hosts)
        depths = np.array([own.get(genome, math.nan) for genome in genomes.tolist()])
        read_length = extent[LENGTH] / extent[RECORDS] if extent[RECORDS] > 0 else USUAL_READ_LENGTH
        kmers_a_base = max(read_length - k + 1, 1) / max(read_length, 1)
        coverages = depths / ((1 - error_rate) ** k * kmers_a_base)

        # One sampled adapter can be a large share of a sketch, so the bases are the better measure.
        _, occurrences, _ = read_sets.sketches.samples.totals[query]
        by_sketch = occurrences * read_sets.sketches.scheme.scaled / kmers_a_base
        read_bases = max(extent[LENGTH] if extent[LENGTH] > 0 else by_sketch, 1)
        bases = coverages * self._lengths(genomes)
        explained = np.nansum(bases * found.present_share) / (read_bases * distinct_share)
        # The organisms cannot have more bases than were read.
        coverages = coverages / max(np.nansum(bases) / read_bases, 1)

        sizes = self._sizes[genomes]
        by_cells = coverages / (np.nansum(coverages) or 1)
        by_bases = coverages * self._all_kmers[genomes]
        by_bases /= np.nansum(by_bases) or 1
        organisms = [
            Organism(
                genome=int(genomes[row]),
                ani=float(found.ani[row]) if found.is_sound[row] else math.nan,
                naive_ani=float(found.naive_ani[row]),
                coverage=float(coverages[row]),
                taxonomic_abundance=float(by_cells[row]),
                sequence_abundance=float(by_bases[row]),
                depth=float(depths[row]),
                kmers_found=round(found.naive_ani[row] ** k * sizes[row]),
                kmers=int(sizes[row]),
            )
            for row in np.argsort(-coverages, kind="stable")
            if genomes[row] in own
        ]
        name = read_sets.sketches.samples.names[query]
        is_near = _is_present(table, found, self._min_ani - _SECOND_MARGIN)
        is_missed = is_near & found.is_sound & ~is_present
        self._warn_of_near_misses(name, genomes[is_missed], found.listing_ani[is_missed])
        return Profile(name, max(int(extent[RECORDS]), 0), max(1 - explained, 0), organisms)

    def _lengths(self, genomes: Array) -> Array:
        """The oldest stores do not know them, and there the sampled k-mers stand in."""
        lengths = self._genomes.samples.select(genomes).details().extents[:, LENGTH]
        return np.where(lengths > 0, lengths, self._all_kmers[genomes])

    def _warn_of_near_misses(self, query: str, genomes: Array, anis: Array) -> None:
        names = self._genomes.samples.names
        misses = [f"{names[genomes[row]]} at {anis[row]:.4f}" for row in np.argsort(-anis)]
        if misses:
            warn(
                f"{query}: just below --min-ani {self._min_ani}, and so not listed: "
                f"{abbreviate(misses)}"
            )


def _is_present(table: Array, found: Estimates, min_ani: float) -> Array:
    """A genome that loses most of its k-mers to its peers is another strain of one of them."""
    is_close = np.where(found.is_sound, found.listing_ani, found.naive_ani) >= min_ani
    return np.asarray(is_close & (_kmers_won(table) > table[:, tallies.LOST]))


def _kmers_won(table: Array) -> Array:
    return np.asarray(table[:, tallies.HISTOGRAM :].sum(axis=1) + table[:, tallies.REPEATED])
