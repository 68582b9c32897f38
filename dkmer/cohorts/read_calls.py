"""From a pileup to a sample's calls, with their evidence. docs/method.md gives the reasons."""

import math
import zlib
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.alignment.words import codes_at
from dkmer.cohorts.calls import LONGEST_RUN, Called
from dkmer.cohorts.evidence import DEPTH_BLOCK, MOST_DEPTH, Evidence, indel_rows
from dkmer.cohorts.reference import SMALL_GENOME
from dkmer.cohorts.regions import Regions
from dkmer.kernels.jit import Array
from dkmer.pileups import alleles
from dkmer.pileups.alleles import IS_CALLED, LEAST_READS, LONG_READS, SHORT_READS, Alleles
from dkmer.pileups.indels import Indel, frequent_indels
from dkmer.pileups.mapping import BASES, IN_LONG_READS, MAPPED
from dkmer.pileups.piling import Pileup
from dkmer.pileups.target import codes_in, positions_of_contigs

INDEL_MARGIN = 8
_CLOSE_INDELS = 16  # The bases between two tracts that are this close can be aligned in other ways.
_NEIGHBOURHOOD = 150  # Mixed sites that are this close are of one place, such as a paralogue.
_DIP_REACH, _DIP = 40, 0.25  # Within so many bases, the depth dips to this share at a break.
_SAMPLED = 7  # Only one depth in so many is looked at, where that tells as much.
_OWN_COPY = 0.4  # An allele with this share of the usual depth is a copy's own.
_COLLAPSED = 1.5  # Above this many times the usual depth, a second allele is another copy's.
_STRAIN_SHARE = 0.15
_ALIGNED_AWAY = (
    0.35  # Beside their indels, so many long reads can seem to have the reference's base.
)
_SHALLOW = 20  # At a lesser depth, all the reads of a site can be of one copy by chance.
_LEAST_STRAIN_SITES = 5
_CROWD, _CROWD_WIDTH = 8, 100  # So many differences within so many bases are a crowd.
# An indel is doubtful from the first share of the reads on, and is called from the second.
_INDEL_SHARES, _NOISY_INDEL_SHARES = (0.2, 0.6), (0.45, 0.7)
_LONGEST_ERROR = 3  # An indel of long reads that has no more bases is noisy.


class ReadFacts(NamedTuple):
    """What a sample's reads say besides its calls."""

    depth: float
    """The median over the sites that have any."""
    mixed: int
    minor: float
    """The usual share of the second allele, where there is one."""
    is_mixture: bool
    digest: int
    mapped_share: float
    covered_share: float
    mean_depth: float


def call_pileup(
    pileup: Pileup, packed: Array, contig_starts: Array, islands: Regions
) -> tuple[Called, Evidence, ReadFacts]:
    """The packed strands are those that the reads were mapped to."""
    digest = zlib.crc32(pileup.events.data, int(pileup.totals[MAPPED]) & 0xFFFFFFFF)
    are_long = bool(2 * pileup.totals[IN_LONG_READS] > pileup.totals[BASES])
    rule = LONG_READS if are_long else SHORT_READS
    found = Alleles.of(pileup.steps, pileup.events, packed, rule)
    starts, stops = positions_of_contigs(contig_starts)
    spacers = Regions.of(np.append(0, stops), np.append(starts, len(found.depths)))
    indels, tracts = _indels(pileup, found.depths, packed, starts, are_long)

    table = found.table[~spacers.hold(found.table[:, alleles.POSITION])]
    rows = _Rows.of(table, found, packed, are_long)
    depths = np.concatenate([found.depths[slice(*one)] for one in zip(starts, stops, strict=True)])
    covered = depths[::_SAMPLED][depths[::_SAMPLED] > 0]
    usual = float(np.median(covered)) if len(covered) else 0.0

    doubtful = tracts.union(_dips(found.depths, rows.positions[rows.differ]))
    if contig_starts[-1] > SMALL_GENOME:
        doubtful = doubtful.union(rows.paralogues(usual))
    if not are_long:
        doubtful = doubtful.union(islands)
    edges = np.flatnonzero(np.diff(found.flags & IS_CALLED, prepend=0, append=0))
    called = Regions(edges).without(doubtful)
    uncalled = Regions(np.array([0, len(found.depths)])).without(called)
    is_called = called.hold(rows.positions)
    sites = spacers.closed_up(rows.positions)
    differences = (sites << 2 | rows.best)[is_called & rows.differ]
    calls = Called(
        differences, Regions.of(*spacers.closed_up(uncalled.edges).reshape(-1, 2).T).edges
    )

    is_mixed = ~is_called & (rows.seconds > 1)
    is_kept = rows.differ | is_mixed | rows.are_minor
    indel_sites = spacers.closed_up(np.array([indel.place for indel in indels], int64))
    evidence = Evidence(
        np.column_stack([sites, table[:, alleles.COUNTS :]])[is_kept],
        indel_rows(indel_sites, indels, [*indels.values()]),
        _least_depths(depths),
    )
    noise = pileup.events[:, 1].sum() / max(pileup.totals[MAPPED], 1)
    is_strain, is_mixture = rows.second_strain(usual, tracts, len(differences), noise, len(depths))
    facts = ReadFacts(
        depth=usual,
        mixed=int(is_mixed.sum()),
        minor=float(np.median(rows.shares[is_strain])) if is_strain.any() else math.nan,
        is_mixture=is_mixture,
        digest=digest,
        mapped_share=float(pileup.totals[MAPPED] / max(pileup.totals[BASES], 1)),
        covered_share=len(covered) / len(depths[::_SAMPLED]),
        mean_depth=float(pileup.totals[MAPPED] / len(depths)),
    )
    return calls, evidence, facts


class _Rows(NamedTuple):
    """The positions at which the reads have more than the reference's base and stray errors."""

    positions: Array
    counts: Array
    best: Array
    seconds: Array
    """How many reads have the second allele."""
    prevail: Array
    differ: Array
    are_minor: Array
    """Whether the second allele is on both strands, and is more than errors explain."""

    @classmethod
    def of(cls, table: Array, found: Alleles, packed: Array, are_long: bool) -> "_Rows":
        positions, best, second, on_both_strands = table[:, : alleles.COUNTS].T
        counts = table[:, alleles.COUNTS :]
        seconds = counts[np.arange(len(table)), second]
        # Some places have three times the errors of others, so all of them count for each base.
        expected = found.error_rate * found.depths[positions]
        least = expected + 5 * np.sqrt(expected) + 2
        own = codes_at(packed, positions)
        if are_long:
            least = np.maximum(least, (second == own) * _ALIGNED_AWAY * counts.sum(axis=1))
        return cls(
            positions,
            counts,
            best,
            seconds,
            (found.flags[positions] & IS_CALLED) > 0,
            best != own,
            (on_both_strands > 0) & (seconds >= least),
        )

    @property
    def shares(self) -> Array:
        """That of the second allele."""
        return self.seconds / np.maximum(self.counts.sum(axis=1), 1)

    def paralogues(self, usual_depth: float) -> Regions:
        """Where reads may come from a copy of a gene that the reference lacks."""
        is_copy = self.are_minor & (self.seconds >= _OWN_COPY * usual_depth)
        doubtful = Regions.of(self.positions[is_copy], self.positions[is_copy] + 1)
        mixed = self.positions[self.are_minor & (self.shares >= _STRAIN_SHARE)]
        if usual_depth < _SHALLOW:
            mixed = self.positions[(self.seconds > 1) & (self.shares >= _STRAIN_SHARE)].repeat(2)
        is_close = np.diff(mixed) < _NEIGHBOURHOOD
        doubtful = doubtful.joined(
            mixed[:-1][is_close] - _NEIGHBOURHOOD, mixed[1:][is_close] + _NEIGHBOURHOOD
        )
        depths = self.counts.sum(axis=1) / max(usual_depth, 1)
        # A difference counts twice towards a crowd if its reads disagree, or are too many or few.
        is_odd = self.are_minor | ~self.prevail | (abs(depths - 1) > _COLLAPSED - 1)
        changed = self.positions.repeat(np.where(is_odd, 2, self.differ))
        firsts, lasts = changed[: 1 - _CROWD], changed[_CROWD - 1 :]
        is_crowd = lasts - firsts < _CROWD_WIDTH
        crowds = Regions.of(firsts[is_crowd], lasts[is_crowd] + 1)
        is_wide = crowds.stops - crowds.starts > LONGEST_RUN
        return doubtful.joined(
            crowds.starts[is_wide] - _NEIGHBOURHOOD, crowds.stops[is_wide] + _NEIGHBOURHOOD
        )

    def second_strain(
        self, usual_depth: float, tracts: Regions, snps: int, noise: float, sites: int
    ) -> tuple[Array, bool]:
        """Which rows may show one, and whether they do.

        A close strain shows at lone sites, and a distant one at many. A reference that is far from
        the sample gives some of both, by the copies of genes that it lacks, and by SNPs that two
        errors beside them hide. `noise` is how often a read's base differs from the reference.
        """
        depths = self.counts.sum(axis=1) / max(usual_depth, 1)
        is_strain = self.are_minor & (depths <= _COLLAPSED) & ~tracts.hold(self.positions)
        is_large = is_strain & (self.shares >= _STRAIN_SHARE)
        minor = self.positions[self.are_minor]
        neighbours = minor.searchsorted(self.positions + _NEIGHBOURHOOD) - minor.searchsorted(
            self.positions - _NEIGHBOURHOOD
        )
        is_lone = is_large & (neighbours == 1) & (depths >= 1 / _COLLAPSED)
        is_close_one = is_lone.sum() >= max(_LEAST_STRAIN_SITES, sites / 1e6) + snps * (
            0.001 + 2 * noise**2
        )
        places = len(np.unique(self.positions[is_large] // _NEIGHBOURHOOD))
        return is_strain, bool(is_close_one or places >= 10 * _LEAST_STRAIN_SITES + snps / 20)


def _dips(depths: Array, differences: Array) -> Regions:
    """Where a few reads have run on beyond a break. A difference is in doubt beside a slope too."""
    sides = depths[differences - _DIP_REACH], depths[differences + _DIP_REACH]
    slopes = differences[depths[differences] < np.minimum(_DIP * np.maximum(*sides), _SHALLOW)]
    before, own = depths[: -2 * _DIP_REACH : _SAMPLED], depths[_DIP_REACH:-_DIP_REACH:_SAMPLED]
    is_dip = own < _DIP * np.minimum(before, depths[2 * _DIP_REACH :: _SAMPLED])
    dips = _DIP_REACH + _SAMPLED * np.flatnonzero(is_dip & (own < _SHALLOW))
    return Regions.of(slopes, slopes + 1).joined(dips - 2 * _SAMPLED, dips + 2 * _SAMPLED)


def _indels(
    pileup: Pileup, depths: Array, packed: Array, contig_starts: Array, are_long: bool
) -> tuple[dict[Indel, tuple[int, int]], Regions]:
    """Those that prevail, with their reads and the depth; and the places that are in doubt."""
    found = frequent_indels(
        pileup.events, lambda positions: _INDEL_SHARES[0] / 2 * depths[positions]
    )
    reads: Counter[Indel] = Counter()
    strands: dict[Indel, set[int]] = {}
    ends = {}
    for (indel, strand), count in found.items():
        first = contig_starts[max(int(contig_starts.searchsorted(indel.place, "right")) - 1, 0)]
        leftmost, ends[leftmost] = indel.with_tract(partial(codes_in, packed), int(first) + 1)
        reads[leftmost] += count
        strands.setdefault(leftmost, set()).add(strand)
    called = {}
    tracts = []
    for indel, count in sorted(reads.items()):
        depth = int(min(depths[indel.place - 1], depths[ends[indel]]))
        is_like_an_error = are_long and indel.deleted + len(indel.inserted) <= _LONGEST_ERROR
        doubtful, sure = _NOISY_INDEL_SHARES if is_like_an_error else _INDEL_SHARES
        if count >= doubtful * depth:
            tracts.append([indel.place - INDEL_MARGIN, ends[indel] + INDEL_MARGIN])
        if count >= max(sure * depth, LEAST_READS) and len(strands[indel]) > are_long:
            called[indel] = count, max(depth, count)
    lows, highs = np.array(tracts, int64).reshape(-1, 2).T
    bridged = Regions.of(lows, highs + _CLOSE_INDELS)
    return called, Regions.of(bridged.starts, bridged.stops - _CLOSE_INDELS)


def _least_depths(depths: Array) -> Array:
    """For each block of sites, the least depth among those that have enough for a call."""
    enough = np.where(depths < LEAST_READS, MOST_DEPTH, depths)
    return np.minimum(
        np.minimum.reduceat(enough, np.arange(0, len(depths), DEPTH_BLOCK)), MOST_DEPTH
    )
