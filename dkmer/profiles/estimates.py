"""From tallies to ANI and depth. docs/method.md gives the reasoning.

The model is sylph's (Shaw and Yu, 2024): the reads' organism has some share of a genome's k-mers,
its *containment*, and the reads hold each of those a Poisson number of times, with mean `depth`.
"""

import math
from typing import NamedTuple

import numpy as np

from dkmer.kernels.arithmetic import exp, expm1, log, power
from dkmer.kernels.jit import Array
from dkmer.profiles import tallies

COARSE_EDGES = np.arange(1, 7)
FINE_EDGES = np.unique(np.append(np.arange(1, 17), 16 * power(1.1, range(150))).astype(np.int64))
"""Both have a bin for each depth that the Poisson model looks at."""

_SHALLOW_BINS = 5
_DEPTHS = power(10, np.linspace(-4, math.log10(8), 1200))  # These depths are tried.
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
_ROWS_AT_A_TIME = 256


class Setting(NamedTuple):
    """What is the same for all the genomes of one tally."""

    k: int
    edges: Array
    error_rate: float
    knows_repeats: bool


class Estimates(NamedTuple):
    """An item for each genome."""

    naive_ani: Array
    ani: Array
    depth: Array
    is_sound: Array
    """Whether the reads say enough for `ani` and `depth` to be given."""
    score: Array
    """The share of its k-mers that the reads hold at about its own depth."""


def estimate(table: Array, sizes: Array, setting: Setting) -> Estimates:
    """`sizes` has the number of sampled k-mers of each row's genome."""
    histogram = table[:, tallies.HISTOGRAM :]
    found = histogram.sum(axis=1) + table[:, tallies.REPEATED]
    containment = found / sizes
    depth = _mean_depth(histogram, setting.edges)
    corrected = containment / -expm1(-depth)
    score = containment.copy()
    is_sound = table[:, tallies.SITES] >= _FEWEST_SITES
    shallow = np.flatnonzero(is_sound & ~_is_deep(histogram, sizes, setting.k))
    for start in range(0, len(shallow), _ROWS_AT_A_TIME):
        rows = shallow[start : start + _ROWS_AT_A_TIME]
        fit = _fit(table[rows], sizes[rows], setting)
        corrected[rows], depth[rows], is_sound[rows], score[rows] = fit
    ani = power(np.clip(corrected, containment, 1), 1 / setting.k)
    return Estimates(power(containment, 1 / setting.k), ani, depth, is_sound, score)


def _is_deep(histogram: Array, sizes: Array, k: int) -> Array:
    """Whether the median depth is above 2, and not just thanks to an abundant, distant relative."""
    found = histogram.sum(axis=1)
    deep = histogram[:, _SHALLOW_BINS:].sum(axis=1)
    has_high_median = 2 * histogram[:, :2].sum(axis=1) < found
    has_rare_peak = (4 * histogram[:, 0] >= found) & (deep / sizes < _RELATED_ANI**k)
    has_no_shallow = histogram[:, :2].sum(axis=1) == 0
    return np.asarray((has_high_median & ~has_rare_peak) | has_no_shallow)


def _mean_depth(histogram: Array, edges: Array) -> Array:
    """The Poisson mean of the k-mers within a factor of three of the median, zeros allowed for."""
    middles = (edges + np.append(edges[1:] - 1, edges[-1])) / 2
    below = histogram.cumsum(axis=1)
    median = middles[(2 * below >= below[:, -1:]).argmax(axis=1), None]
    is_near = (middles <= 3 * median) & ((3 * middles >= median) | (median < 10))
    near = histogram * is_near
    mean = np.maximum((near * middles).sum(axis=1) / np.maximum(near.sum(axis=1), 1), 1)
    depth = mean
    for _ in range(10):
        depth = mean * -expm1(-depth)
    return np.asarray(depth)


def _fit(table: Array, sizes: Array, setting: Setting) -> tuple[Array, Array, Array, Array]:
    """Weigh every depth by the histogram and the flanks, and take the median of the weights.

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

    chances = _chances(setting.knows_repeats)
    log_chance_of_use = log(chances.cumsum(axis=0))[last_depth - 1]
    log_chance_of_counts = np.einsum("gn,nd->gd", counts, log(chances))
    evidence = weight[:, None] * (log_chance_of_counts - used[:, None] * log_chance_of_use)
    log_containment = log(used / sizes)[:, None] - log_chance_of_use
    # A containment can be above 1 only by the luck of sampling.
    evidence -= sites[:, None] * np.maximum(log_containment, 0) ** 2 / 2
    weights = exp(evidence - evidence.max(axis=1, keepdims=True))
    weights *= _flank_prior(table, log_containment, sites, setting)
    weights /= weights.sum(axis=1, keepdims=True)

    best = (weights.cumsum(axis=1) >= 0.5).argmax(axis=1)
    rows = np.arange(len(table))
    chosen = log_containment[rows, best]
    spread = np.sqrt((weights * (log_containment - chosen[:, None]) ** 2).sum(axis=1))
    # An assembly has each k-mer once, which no depth of reads explains.
    expected_twice = sites * chances[1, best] / exp(log_chance_of_use[rows, best])
    is_poisson = counts[:, 1] * weight >= expected_twice / 3 - 5
    is_sound = (spread / setting.k <= _LARGEST_ERROR) & is_poisson & (sites >= _FEWEST_SITES / 2)
    return exp(chosen), _DEPTHS[best], is_sound, used / sizes


def _chances(knows_repeats: bool) -> Array:
    """Row n has, for each depth, the chance that a k-mer is met n + 1 times."""
    times = np.arange(1, _SHALLOW_BINS + 1)[:, None]

    def poisson(mean: Array) -> Array:
        return np.asarray(exp(-mean) * power(mean, times) / times.cumprod(axis=0))

    repeated = 0 if knows_repeats else _REPEATED_SHARE
    return (1 - repeated) * poisson(_DEPTHS) + repeated * poisson(_REPEAT_COPIES * _DEPTHS)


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
