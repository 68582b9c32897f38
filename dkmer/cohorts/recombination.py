"""Find the stretches in which a pair's SNPs lie much closer than in the rest of that pair.

The SNPs of a pair are taken to fall at random, at a low rate outside its imports and at a high one
within them. A stretch's score is the logarithm of how much likelier the high rate makes its SNPs.
The low rate is first that of the whole pair, and then that outside the stretches found so far.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy import int64, uint64

from dkmer.cohorts.calls import Called, Calls, first_from, sample_at
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

PAIR, START, STOP, SNPS = _COLUMNS = range(4)
"""The columns of a table of stretches."""
FEWEST_SNPS = 4
_LEAST_IMPORT_RATE = 0.005
_LEAST_RATIO = 4  # of the high rate to the low
_CHANCE = 1e-4  # At most this share of the pairs without an import get a stretch.
_ROUNDS = 4
_BATCH = 1 << 16


def dense_stretches(first: Calls, second: Calls, pairs: Array, length: int) -> Iterator[Array]:
    """Yield tables of stretches. A pair is a row of a sample of `first` and one of `second`."""
    pairs = as_kernel_array(pairs, int64)
    most = first.difference_counts.max(initial=0) + second.difference_counts.max(initial=0)
    sites = np.empty(most + 1, int64)
    done = 0
    while done < len(pairs):
        stop_if_abandoned()
        found = np.empty((_BATCH + most, len(_COLUMNS)), int64)
        done, count = _find_stretches(first, second, pairs, done, length, sites, found)
        yield found[:count]


@kernel
def _find_stretches(
    first: Calls, second: Calls, pairs: Array, done: int, length: int, sites: Array, found: Array
) -> tuple[int, int]:
    """Go on from pair `done` for a batch. Returns the pairs that are done, and the stretches."""
    count = 0
    stop = min(done + _BATCH, len(pairs))
    while done < stop and count < _BATCH:
        one = sample_at(first, pairs[done, 0])
        other = sample_at(second, pairs[done, 1])
        snps = _list_snps(one, other, sites)
        within = 0
        end = count
        for _ in range(_ROUNDS if snps >= FEWEST_SNPS else 0):
            end = _scan(sites, snps, (snps - within + 1) / length, found, count)
            before = within
            within = 0
            for row in range(count, end):
                found[row, PAIR] = done
                within += found[row, SNPS]
            if within <= before:
                break
        count = end
        done += 1
    return done, count


@step
def _list_snps(one: Called, other: Called, sites: Array) -> int:
    """List the sites that are called in both samples and differ. Returns how many they are."""
    count = 0
    in_one = in_other = one_edge = other_edge = 0
    while in_one < len(one.differences) or in_other < len(other.differences):
        # Relatives share most of their differences, and those are passed quickly.
        common = min(len(one.differences) - in_one, len(other.differences) - in_other) - 1
        while common > 0 and one.differences[uint64(in_one)] == other.differences[uint64(in_other)]:
            in_one, in_other, common = in_one + 1, in_other + 1, common - 1
        own = one.differences[uint64(in_one)] if in_one < len(one.differences) else 1 << 62
        its = other.differences[uint64(in_other)] if in_other < len(other.differences) else 1 << 62
        site = min(own, its) >> 2
        in_one += own >> 2 == site
        in_other += its >> 2 == site
        if own != its:
            one_edge = first_from(one.edges, one_edge, site + 1)
            other_edge = first_from(other.edges, other_edge, site + 1)
            sites[uint64(count)] = site
            count += (one_edge | other_edge) & 1 == 0
    return count


@step
def _scan(sites: Array, snps: int, rate: float, found: Array, count: int) -> int:
    """Add a row for each stretch that scores enough at this low rate. Returns the new count."""
    high_rate = max(_LEAST_RATIO * rate, _LEAST_IMPORT_RATE)
    gain = math.log(high_rate / rate)
    enough = math.log(snps / _CHANCE)
    first = 0
    while first < snps - 1:
        score = best = 0.0
        last = first
        for later in range(first + 1, snps):
            score += gain - (high_rate - rate) * (sites[uint64(later)] - sites[uint64(later - 1)])
            if score > best:
                best = score
                last = later
            elif score <= max(best - enough, 0):
                break
        if best >= enough and last + 1 - first >= FEWEST_SNPS:
            found[count, START] = sites[first]
            found[count, STOP] = sites[last] + 1
            found[count, SNPS] = last + 1 - first
            count += 1
        first = last + 1
    return count
