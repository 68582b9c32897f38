"""The estimate of ANI from windows, slowly and from text."""

from math import comb

from dkmer.kernels.bits import LOW_HALF
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, SCANNED_TRIM
from dkmer.sketches.bucketed.segments import BucketReader


def windows_in(collection):
    """For each sample and minimizer, its windows: a left and a right side, None for no base."""
    flank = collection.k - collection.m
    side = min(flank, 16)
    samples = [{} for _ in collection.names]
    found = []
    for row in BucketReader(collection._sketches).buckets(0, 2**32).scanned().tolist():
        bits = sum(word << 64 * place for place, word in enumerate(row[SCANNED_FLANKS:]))
        head, tail = row[SCANNED_TRIM] & 255, row[SCANNED_TRIM] >> 8 & 255
        bases = [
            bits >> 2 * at & 3 if head <= at < 2 * flank - tail else None for at in range(2 * flank)
        ]
        window = bases[flank - side : flank], bases[flank : flank + side]
        unused = flank - side
        order = max(tail - unused, 0), max(head - unused, 0), bits >> 2 * unused & 16**side - 1
        found.append((order, row[KEY], window))
    for _, key, window in sorted(found, key=lambda one: one[0]):
        samples[key & int(LOW_HALF)].setdefault(key >> 32, []).append(window)
    return dict(zip(collection.names, samples, strict=True))


def compared(first, second):
    """The bases that two windows have in common, their mismatches, and their score."""
    side = len(first[0])
    bases = mismatches = 0
    for ours, theirs in zip(first, second, strict=True):
        common = [
            one != other
            for one, other in zip(ours, theirs, strict=True)
            if None not in (one, other)
        ]
        bases += len(common)
        has_met_an_indel = sum(common) > 2 + len(common) // 4
        mismatches += 1 + len(common) // 4 if has_met_an_indel else sum(common)
    score = bases + min((16 - side) // 2, 4) - 4 * mismatches
    return bases, mismatches, max(score, 0) if bases >= side else 0


def sums(first, second, k, m):
    """The weighted k-mers, bases and mismatches of two samples' windows."""
    side = min(k - m, 16)
    totals = [0, 0, 0]
    for minimizer in first.keys() & second.keys():
        ours, theirs = first[minimizer], second[minimizer]
        if max(len(ours), len(theirs)) > 63:
            continue
        for one in ours:
            other = max(theirs, key=lambda other: compared(one, other)[2])
            bases, mismatches, score = compared(one, other)
            if score and one is max(ours, key=lambda one: compared(one, other)[2]):
                chance_seen = comb(2 * side, mismatches) / comb(2 * side + m, mismatches)
                weight = min(round(8 / chance_seen), 96)
                totals[0] += min(weight, 40) * (bases - side + 1)
                totals[1] += weight * bases
                totals[2] += weight * mismatches
    return totals
