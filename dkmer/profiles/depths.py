"""How often reads hold a k-mer: a Poisson number of times, at a rate that varies along a genome.

The rate is log-normal. Its mean is the *depth*, and the standard deviation of its logarithm is
the *spread*, which is 0 for even reads.
"""

import numpy as np

from dkmer.kernels.arithmetic import exp, log, power
from dkmer.kernels.jit import Array

_DEVIATES = np.linspace(-4, 4, 17)
_WEIGHTS = exp(-(_DEVIATES**2) / 2) / exp(-(_DEVIATES**2) / 2).sum()
_FINE_SPREADS = np.linspace(0, 1.25, 26)
_QUARTILES_APART = 1.349  # standard deviations
_LEAST_REACH = 3  # Depths within this factor of the median are always the genome's own.
_DEEP = 10  # From this median on, the rare k-mers are another organism's.


def chance_of(times: int, depths: Array, spreads: Array) -> Array:
    """The chance that a k-mer is met so many times. The arrays broadcast."""
    factors = exp(spreads[..., None] * _DEVIATES - spreads[..., None] ** 2 / 2)
    rates = depths[..., None] * factors
    poisson = exp(-rates) * power(rates, times) / np.prod(np.arange(1, times + 1))
    return np.asarray((poisson * _WEIGHTS).sum(axis=-1))


def fit_moments(
    histogram: Array, edges: Array, spreads: Array = _FINE_SPREADS
) -> tuple[Array, Array]:
    """For rows that are deep, the depth and the chance that a k-mer was met at all."""
    middles = (edges + np.append(edges[1:] - 1, edges[-1])) / 2
    own = histogram * _is_own(histogram, edges, middles)
    total = np.maximum((own * middles).sum(axis=1, keepdims=True), 1)
    mean = np.maximum(total / np.maximum(own.sum(axis=1, keepdims=True), 1), 1)
    depths = np.repeat(mean, len(spreads), axis=1)
    for _ in range(10):
        depths = mean * (1 - chance_of(0, depths, spreads))
    # How often a k-mer of a read is met again does not depend on the k-mers that were missed.
    again = (own * middles * (middles - 1)).sum(axis=1, keepdims=True) / total
    best = np.abs(depths * exp(spreads**2) - again).argmin(axis=1)
    depth = depths[np.arange(len(depths)), best]
    return depth, depth / mean[:, 0]


def _is_own(histogram: Array, edges: Array, middles: Array) -> Array:
    """Which bins are near enough to the median to be no repeat's, and no other organism's."""
    low, median, high = (_quantile(histogram, edges, share) for share in (0.25, 0.5, 0.75))
    variance = (log(high / low) / _QUARTILES_APART) ** 2 - 1 / median
    spread = np.sqrt(np.clip(variance, 0, _FINE_SPREADS[-1]))
    reach = np.maximum(exp(spread**2 + 2.5 * spread), _LEAST_REACH)
    is_high_enough = (reach * middles >= median) | (median < _DEEP)
    return np.asarray((middles <= reach * np.ceil(median - 0.5)) & is_high_enough)


def _quantile(histogram: Array, edges: Array, share: float) -> Array:
    """A column of depths, as if each bin were filled evenly."""
    below = histogram.cumsum(axis=1)
    wanted = share * below[:, -1:]
    bins = (below >= wanted).argmax(axis=1, keepdims=True)
    inside = np.maximum(np.take_along_axis(histogram, bins, axis=1), 1)
    unfilled = (np.take_along_axis(below, bins, axis=1) - wanted) / inside
    widths = np.diff(edges, append=edges[-1] + 1)
    return np.asarray(edges[bins] - 0.5 + (1 - unfilled) * widths[bins])
