"""From tallies to ANI and depth. docs/method.md gives the reasoning.

The model is sylph's (Shaw and Yu, 2024): the reads' organism has some share of a genome's k-mers,
its *containment*, and the reads hold each of those a Poisson number of times, with mean `depth`.
Here that mean may also vary along the genome, as `depths.py` says.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dkmer.kernels.arithmetic import exp, log, power
from dkmer.kernels.jit import Array
from dkmer.profiles import tallies
from dkmer.profiles.depths import chance_of, fit_moments

COARSE_EDGES = np.arange(1, 7)
FINE_EDGES = np.unique(np.append(np.arange(1, 17), 16 * power(1.1, range(150))).astype(np.int64))
"""Both have a bin for each depth that the Poisson model looks at."""

_SHALLOW_BINS = 5
_DEPTHS = power(10, np.linspace(-4, math.log10(8), 1200))  # These depths are tried.
_SPREAD_PRIORS = {0: 0.6, 0.25: 0.15, 0.5: 0.1, 0.75: 0.07, 1: 0.06, 1.25: 0.02}
"""These spreads are tried. Most libraries are nearly even."""
_FEWEST_SITES = 10
_LARGEST_ERROR = 0.02  # An ANI with a larger standard error is not given.
# Flanks show the identity of what two genomes share, and containment also what one of them lacks.
# Within a species the two differ by about half a point. They can differ by anything if the genomes
# share only a plasmid or an island, which is given this probability beforehand.
_FLANK_ERROR = 0.005
_ONLY_PART_SHARED = 0.1
# Flanks lie beside an intact minimizer, and so in conserved parts. They miss nothing if mutations
# are even. In Cutibacterium granulosum the divergence is half as much again. This is midway.
_UNDERSTATEMENT = 0.25
# Repeats are met twice more often than the rest. Unless its abundances say which they are, a genome
# is taken to have as many as a bacterium's rRNA operons and insertion sequences come to.
_REPEATED_SHARE = 0.005
_REPEAT_COPIES = 5
_RELATED_ANI = 0.9
_ROWS_AT_A_TIME = 64


class Setting(NamedTuple):
    """What is the same for all the genomes of one tally."""

    k: int
    edges: Array
    error_rate: float
    knows_repeats: bool
    is_rough: bool = False
    """The reads are taken to be even, which is quicker."""


class Estimates(NamedTuple):
    """An item for each genome."""

    naive_ani: Array
    ani: Array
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


def estimate(table: Array, sizes: Array, setting: Setting) -> Estimates:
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
    naive_ani, ani = power(containment, 1 / setting.k), power(corrected, 1 / setting.k)
    present_share = _present_share(table, corrected, setting)
    return Estimates(naive_ani, ani, depth, is_sound, score, present_share)


def _batches(is_wanted: Array) -> list[Array]:
    rows = np.flatnonzero(is_wanted)
    return [rows[start : start + _ROWS_AT_A_TIME] for start in range(0, len(rows), _ROWS_AT_A_TIME)]


def _present_share(table: Array, containment: Array, setting: Setting) -> Array:
    """The k-mers that are missing beyond what the flanks explain are of parts that it lacks."""
    bases = table[:, tallies.FLANK_BASES] + table[:, tallies.AGREED_BASES]
    differences = table[:, tallies.FLANK_DIFFERENCES] + table[:, tallies.AGREED_DIFFERENCES]
    errors = setting.error_rate * table[:, tallies.FLANK_BASES]
    divergence = np.clip((differences - errors) / np.maximum(bases, 1), 0, 0.5)
    won = table[:, tallies.HISTOGRAM :].sum(axis=1)
    expected = power(1 - (1 + _UNDERSTATEMENT) * divergence, setting.k)
    expected *= (won + 1) / (won + 1 + table[:, tallies.LOST])
    return np.where(bases > 0, np.minimum(containment / expected, 1), 1)


def _is_deep(histogram: Array, sizes: Array, k: int) -> Array:
    """Whether the median depth is above 2, and not just thanks to an abundant, distant relative."""
    found = histogram.sum(axis=1)
    deep = histogram[:, _SHALLOW_BINS:].sum(axis=1)
    has_high_median = 2 * histogram[:, :2].sum(axis=1) < found
    has_rare_peak = (4 * histogram[:, 0] >= found) & (deep / sizes < _RELATED_ANI**k)
    has_no_shallow = histogram[:, :2].sum(axis=1) == 0
    return np.asarray((has_high_median & ~has_rare_peak) | has_no_shallow)


def _fit(table: Array, sizes: Array, setting: Setting) -> tuple[Array, Array, Array, Array]:
    """Weigh every depth and spread by the histogram and the flanks, and take the medians.

    Returns the containment, and the `depth`, `is_sound` and `score` of `Estimates`.
    """
    histogram = table[:, tallies.HISTOGRAM :]
    # At low depth, k-mers that are met more than twice are another organism's.
    last_depth = np.where(3 * histogram[:, 1] < histogram[:, 0], 2, _SHALLOW_BINS)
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
    weights *= priors * _flank_prior(table, log_containment, sites, setting)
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


def _flank_prior(table: Array, log_containment: Array, sites: Array, setting: Setting) -> Array:
    """How well each containment agrees with the flanks. Without flanks, all agree equally."""
    k = setting.k
    bases = np.maximum(table[:, tallies.FLANK_BASES], 1)
    differences = table[:, tallies.FLANK_DIFFERENCES]
    divergence = np.clip(differences / bases - setting.error_rate, 0, 0.5)
    hidden = _UNDERSTATEMENT * divergence
    won = table[:, tallies.HISTOGRAM :].sum(axis=1)
    expected = k * log(1 - divergence - hidden) + log(won / (won + table[:, tallies.LOST]))
    # Differences come in clusters, which about doubles the variance of their count.
    variance = k**2 * (2 * (differences + 1) / bases**2 + _FLANK_ERROR**2 + hidden**2) + 1 / sites
    variance = variance[:, None]
    near = exp(-((log_containment - expected[:, None]) ** 2) / (2 * variance))
    near /= np.sqrt(2 * math.pi * variance)
    near *= table[:, tallies.FLANK_BASES, None] > 0
    anywhere = 1 / np.maximum(-log_containment.min(axis=1, keepdims=True), 1)
    return np.asarray((1 - _ONLY_PART_SHARED) * near + _ONLY_PART_SHARED * anywhere)
