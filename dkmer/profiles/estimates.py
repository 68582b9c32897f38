"""From tallies to ANI and depth. docs/method.md gives the reasoning.

The model is sylph's (Shaw and Yu, 2024): the reads' organism has some share of a genome's k-mers,
its *containment*, and the reads hold each of those a Poisson number of times, with mean `depth`.
Here that mean may also vary along the genome, as `depths.py` says.
The windows give a second ANI, and the two are weighed by their errors.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dkmer.kernels.arithmetic import exp, log, power
from dkmer.kernels.jit import Array
from dkmer.profiles import tallies
from dkmer.profiles.depths import chance_of, fit_moments
from dkmer.windows.model import WEIGHT_OF_ONE, Measured, Model

COARSE_EDGES = np.arange(1, 7)
FINE_EDGES = np.unique(np.append(np.arange(1, 17), 16 * power(1.1, range(150))).astype(np.int64))
"""Both have a bin for each depth that the Poisson model looks at."""

_SHALLOW_BINS = tallies.MOST_SHALLOW
_DEPTHS = power(10, np.linspace(-4, math.log10(8), 1200))  # These depths are tried.
_SPREAD_PRIORS = {0: 0.6, 0.25: 0.15, 0.5: 0.1, 0.75: 0.07, 1: 0.06, 1.25: 0.02}
"""These spreads are tried. Most libraries are nearly even."""
_FEWEST_SITES = 10
_LARGEST_ERROR = 0.02  # An ANI with a larger standard error is not given.
# Containment also shows what one genome lacks, and is blind to the parts that differ most. So
# within a species its ANI is off by about half a point, and by about a quarter of the divergence.
_CONTAINMENT_ERROR = 0.005
_CONTAINMENT_ERROR_SHARE = 0.25
# It is off by anything if genomes share only a plasmid or an island. That has this probability.
_ONLY_PART_SHARED = 0.1
# K-mers are lost at this many times the rate of mismatches in unweighted windows. It is fitted.
_KMER_DIVERGENCE = 1.125
_RARE_DEPTHS = 0.2, 0.6  # Windows are trusted least up to the first, and fully from the second.
# Repeats are met twice more often than the rest. Unless its abundances say which they are, a genome
# is taken to have as many as a bacterium's rRNA operons and insertion sequences come to.
_REPEATED_SHARE = 0.005
_REPEAT_COPIES = 5
_RELATED_ANI = 0.9
_ROWS_AT_A_TIME = 64


class Setting(NamedTuple):
    """What is the same for all the genomes of one tally."""

    k: int
    model: Model | None
    edges: Array
    error_rate: float
    knows_repeats: bool
    is_rough: bool = False
    """The reads are taken to be even, which is quicker."""


class Estimates(NamedTuple):
    """An item for each genome."""

    naive_ani: Array
    ani: Array
    listing_ani: Array
    """The highest ANI that both the containment and the error of `ani` allow."""
    depth: Array
    is_sound: Array
    """Whether the reads say enough for `ani` and `depth` to be given."""
    score: Array
    """The share of its k-mers that the reads hold at about its own depth."""
    present_share: Array
    """The share of the genome that the organism has, however diverged."""


class _Grid(NamedTuple):
    """An item for each pair of a spread and a depth that is tried."""

    depths: Array
    priors: Array
    chances: Array
    """Row n has the chance that a k-mer is met n + 1 times."""


def estimate(table: Array, sizes: Array, scaled: Array, setting: Setting) -> Estimates:
    """`sizes` has the number of sampled k-mers of each row's genome."""
    histogram = table[:, tallies.HISTOGRAM :]
    found = histogram.sum(axis=1) + table[:, tallies.REPEATED]
    containment = found / sizes
    depth, chance_met = fit_moments(histogram, setting.edges, np.zeros(1))
    corrected = containment / chance_met
    score = containment.copy()
    is_sound = table[:, tallies.SITES] >= _FEWEST_SITES
    is_deep = _is_deep(histogram, sizes, setting.k)
    for rows in _batches(is_sound & is_deep & (setting.edges is FINE_EDGES)):
        depth[rows], chance_met = fit_moments(histogram[rows], setting.edges)
        corrected[rows] = containment[rows] / chance_met
    for rows in _batches(is_sound & ~is_deep):
        fit = _fit(table[rows], sizes[rows], setting)
        corrected[rows], depth[rows], is_sound[rows], score[rows] = fit
    corrected = np.clip(corrected, containment, 1)
    naive_ani, by_kmers = power(containment, 1 / setting.k), power(corrected, 1 / setting.k)
    by_windows, window_variance = _from_windows(table, is_deep, depth, scaled, setting)
    variance = _containment_variance(1 - by_kmers)
    trust = variance / (variance + window_variance)
    ani = by_kmers + trust * (by_windows - by_kmers)
    listing_ani = np.minimum(by_kmers, ani + 2 * np.sqrt(variance * (1 - trust)))
    present_share = _present_share(table, corrected, setting)
    return Estimates(naive_ani, ani, listing_ani, depth, is_sound, score, present_share)


def _batches(is_wanted: Array) -> list[Array]:
    rows = np.flatnonzero(is_wanted)
    return [rows[start : start + _ROWS_AT_A_TIME] for start in range(0, len(rows), _ROWS_AT_A_TIME)]


def _present_share(table: Array, containment: Array, setting: Setting) -> Array:
    """The k-mers that are missing beyond what the windows explain are of parts that it lacks."""
    bases = table[:, tallies.LONE_BASES] + table[:, tallies.PILED_BASES]
    mismatches = table[:, tallies.LONE_MISMATCHES] + table[:, tallies.PILED_MISMATCHES]
    errors = setting.error_rate * table[:, tallies.LONE_BASES]
    divergence = np.clip((mismatches - errors) / np.maximum(bases, 1), 0, 0.5)
    expected = _expected_kmers(table, divergence, setting.k)
    return np.where(bases > 0, np.minimum(containment / expected, 1), 1)


def _from_windows(
    table: Array, is_deep: Array, depth: Array, scaled: Array, setting: Setting
) -> tuple[Array, Array]:
    """The ANI that the windows give, and its variance, which is infinite if there are none."""
    if setting.model is None:
        return np.ones(len(table)), np.full(len(table), np.inf)
    # Sites that are covered more deeply than a genome's own would be are left out.
    deepest = np.select([is_deep, _is_rare(table)], [tallies.DEEP, tallies.LONE], tallies.SHALLOW)
    covers = np.arange(tallies.DEEP + 1)
    bases, mismatches, unconfirmed = (
        (table[:, column + covers] * (covers <= deepest[:, None])).sum(axis=1)
        for column in (tallies.BASES, tallies.MISMATCHES, tallies.UNCONFIRMED)
    )
    unused = np.ones(len(table))
    as_read = Measured(unused, bases, mismatches, unused, unused, scaled)
    of_errors = min(setting.model.ratio_at(np.array(1 - setting.error_rate)).item(), 1)
    mutations = np.maximum(mismatches - np.rint(of_errors * unconfirmed), 0)
    identity = setting.model.estimates(as_read._replace(mismatches=mutations)).identity
    error = setting.model.estimates(as_read).error
    # Some windows of a rare genome are those of abundant relatives, and these weigh the most.
    lone_weight = table[:, tallies.BASES] / np.maximum(table[:, tallies.LONE_BASES], 1)
    rarity = np.interp(depth, _RARE_DEPTHS, [1, 0])
    error *= 1 + rarity * np.maximum(lone_weight / WEIGHT_OF_ONE - 1, 0)
    return np.where(bases, identity, 1), np.where(bases, error**2, np.inf)


def _expected_kmers(table: Array, divergence: Array, k: int) -> Array:
    """The containment of a whole genome at this divergence, less what it lost to its peers."""
    won = table[:, tallies.HISTOGRAM :].sum(axis=1) + 1
    intact = power(1 - _KMER_DIVERGENCE * divergence, k)
    return np.asarray(intact * won / (won + table[:, tallies.LOST]))


def _containment_variance(divergence: Array) -> Array:
    """How far the ANI from an exact containment is from the true one."""
    return _CONTAINMENT_ERROR**2 + (_CONTAINMENT_ERROR_SHARE * divergence) ** 2


def _is_rare(table: Array) -> Array:
    """At low depth, k-mers that are met more than twice are another organism's."""
    return np.asarray(3 * table[:, tallies.HISTOGRAM + 1] < table[:, tallies.HISTOGRAM])


def _is_deep(histogram: Array, sizes: Array, k: int) -> Array:
    """Whether the median depth is above 2, and not just thanks to an abundant, distant relative."""
    found = histogram.sum(axis=1)
    deep = histogram[:, _SHALLOW_BINS:].sum(axis=1)
    has_high_median = 2 * histogram[:, :2].sum(axis=1) < found
    has_rare_peak = (4 * histogram[:, 0] >= found) & (deep / sizes < _RELATED_ANI**k)
    has_no_shallow = histogram[:, :2].sum(axis=1) == 0
    return np.asarray((has_high_median & ~has_rare_peak) | has_no_shallow)


def _fit(table: Array, sizes: Array, setting: Setting) -> tuple[Array, Array, Array, Array]:
    """Weigh every depth and spread by the histogram and the windows, and take the medians.

    Returns the containment, and the `depth`, `is_sound` and `score` of `Estimates`.
    """
    histogram = table[:, tallies.HISTOGRAM :]
    last_depth = np.where(_is_rare(table), 2, _SHALLOW_BINS)
    is_used = np.arange(1, _SHALLOW_BINS + 1) <= last_depth[:, None]
    counts = histogram[:, :_SHALLOW_BINS] * is_used
    used = counts.sum(axis=1)
    # The k-mers of a site are met together, so it is the sites that are independent.
    weight = table[:, tallies.SITES] / (histogram.sum(axis=1) + table[:, tallies.REPEATED])
    sites = used * weight

    depths, priors, chances = _grid(setting.knows_repeats, setting.is_rough)
    log_chance_of_use = log(chances.cumsum(axis=0))[last_depth - 1]
    log_chance_of_counts = np.einsum("gn,nd->gd", counts, log(chances))
    evidence = weight[:, None] * (log_chance_of_counts - used[:, None] * log_chance_of_use)
    log_containment = log(used / sizes)[:, None] - log_chance_of_use
    # A containment can be above 1 only by the luck of sampling.
    evidence -= sites[:, None] * np.maximum(log_containment, 0) ** 2 / 2
    weights = exp(evidence - evidence.max(axis=1, keepdims=True))
    weights *= priors * _window_prior(table, log_containment, sites, setting)
    weights /= weights.sum(axis=1, keepdims=True)

    best = _median_places(log_containment, weights)
    depth = depths[_median_places(depths[None], weights)]
    rows = np.arange(len(table))
    chosen = log_containment[rows, best]
    error = np.sqrt((weights * (log_containment - chosen[:, None]) ** 2).sum(axis=1))
    # An assembly has each k-mer once, which no depth of reads explains.
    expected_twice = sites * chances[1, best] / exp(log_chance_of_use[rows, best])
    is_poisson = counts[:, 1] * weight >= expected_twice / 3 - 5
    is_sound = (error / setting.k <= _LARGEST_ERROR) & is_poisson & (sites >= _FEWEST_SITES / 2)
    return exp(chosen), depth, is_sound, used / sizes


def _median_places(values: Array, weights: Array) -> Array:
    """For each row of weights, the column whose value is their median."""
    order = np.broadcast_to(np.argsort(values, axis=1, kind="stable"), weights.shape)
    middle = (np.take_along_axis(weights, order, axis=1).cumsum(axis=1) >= 0.5).argmax(axis=1)
    return np.asarray(order[np.arange(len(order)), middle])


@functools.cache
def _grid(knows_repeats: bool, is_even: bool) -> _Grid:
    by_spread = {0: 1} if is_even else _SPREAD_PRIORS
    spreads, priors = np.repeat(list(by_spread.items()), len(_DEPTHS), axis=0).T
    depths = np.tile(_DEPTHS, len(by_spread))
    repeated = 0 if knows_repeats else _REPEATED_SHARE
    chances = [
        (1 - repeated) * chance_of(times, depths, spreads)
        + repeated * chance_of(times, _REPEAT_COPIES * depths, spreads)
        for times in range(1, _SHALLOW_BINS + 1)
    ]
    return _Grid(depths, priors, np.array(chances))


def _window_prior(table: Array, log_containment: Array, sites: Array, setting: Setting) -> Array:
    """How well each containment agrees with the windows. Without any, all agree equally.

    Shared k-mers lie in the conserved parts, as windows do before they are weighted.
    """
    k = setting.k
    bases = np.maximum(table[:, tallies.LONE_BASES], 1)
    mismatches = table[:, tallies.LONE_MISMATCHES]
    divergence = np.clip(mismatches / bases - setting.error_rate, 0, 0.5)
    expected = log(_expected_kmers(table, divergence, k))
    # Mismatches come in clusters, which about doubles the variance of their count.
    variance = 2 * (mismatches + 1) / bases**2 + _containment_variance(divergence)
    variance = (k**2 * variance + 1 / sites)[:, None]
    near = exp(-((log_containment - expected[:, None]) ** 2) / (2 * variance))
    near /= np.sqrt(2 * math.pi * variance)
    near *= table[:, tallies.LONE_BASES, None] > 0
    anywhere = 1 / np.maximum(-log_containment.min(axis=1, keepdims=True), 1)
    return np.asarray((1 - _ONLY_PART_SHARED) * near + _ONLY_PART_SHARED * anywhere)
