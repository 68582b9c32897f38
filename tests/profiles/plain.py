"""The windows of a read set against genomes, slowly and from lists of bases."""

from math import comb

import numpy as np

from dkmer.kernels.blocks import HASHES
from dkmer.overlap.layout import KEY, REPEATS, SCANNED_FLANKS, SCANNED_TRIM
from dkmer.profiles import tallies
from dkmer.sketches.bucketed.segments import BucketReader
from tests.windows.plain import compared


def rows_in(collection):
    """For each minimizer, the sample, window and depth of each of its super-k-mers."""
    flank = collection.k - collection.m
    side = min(flank, 16)
    rows = {}
    for row in BucketReader(collection._sketches).buckets(0, HASHES).scanned().tolist():
        bits = sum(word << 64 * place for place, word in enumerate(row[SCANNED_FLANKS:]))
        head, tail = row[SCANNED_TRIM] & 255, row[SCANNED_TRIM] >> 8 & 255
        bases = [
            bits >> 2 * at & 3 if head <= at < 2 * flank - tail else None for at in range(2 * flank)
        ]
        window = bases[flank - side : flank], bases[flank : flank + side]
        minimizer, sample = divmod(row[KEY], 2**32)
        depth = 1 + (row[SCANNED_TRIM] >> int(REPEATS))
        rows.setdefault(minimizer, []).append((sample, window, depth))
    return rows


def closest_side(ours, offers):
    """The closest among the longest of some sides and their depths, and its unconfirmed bases."""

    def common(side):
        return [a != b for a, b in zip(ours, side, strict=True) if None not in (a, b)]

    bases = max(len(common(side)) for side, _ in offers)
    longest = [(side, depth) for side, depth in offers if len(common(side)) == bases]
    closest = min((side for side, _ in longest), key=lambda side: sum(common(side)))
    return closest, bases if sum(depth for _, depth in longest) == 1 else 0


def window_at(site, reads, rivals):
    """A site's cover, bases, mismatches and unconfirmed bases, or None if it does not count."""
    depths = [depth for _, window, depth in reads if compared(site, window)[2]]
    if not depths:
        return None
    cover = tallies.SHALLOW if max(depths) <= 5 else tallies.DEEP
    cover = tallies.LONE if depths == [1] else cover
    usable = [
        (window, depth)
        for _, window, depth in reads
        if 3 * depth > max(depths)
        and (cover != tallies.LONE or compared(site, window)[2])
        and all(compared(rival, window)[2] <= compared(site, window)[2] for rival in rivals)
    ]
    if not usable:
        return None
    sides, unconfirmed = zip(
        *(closest_side(site[n], [(window[n], depth) for window, depth in usable]) for n in (0, 1)),
        strict=True,
    )
    bases, mismatches, score = compared(site, sides)
    return (cover, bases, mismatches, sum(unconfirmed)) if score else None


def window_columns(reads, genomes, is_contested):
    """A tally in which only the columns of the windows are filled."""
    table = np.zeros((len(genomes.names), tallies.HISTOGRAM), int)
    flanks = 2 * min(genomes.k - genomes.m, 16)
    read_rows = rows_in(reads)
    for minimizer, sites in rows_in(genomes).items():
        rivals = [window for _, window, _ in sites if is_contested]
        for genome, site, _ in sites:
            if found := window_at(site, read_rows.get(minimizer, []), rivals):
                cover, bases, mismatches, unconfirmed = found
                chance_seen = comb(flanks, mismatches) / comb(flanks + genomes.m, mismatches)
                weight = min(round(8 / chance_seen), 96)
                table[genome, tallies.BASES + cover] += weight * bases
                table[genome, tallies.MISMATCHES + cover] += weight * mismatches
                table[genome, tallies.UNCONFIRMED + cover] += weight * unconfirmed
                column = tallies.LONE_BASES if cover == tallies.LONE else tallies.PILED_BASES
                table[genome, column : column + 2] += bases, mismatches
    return table
