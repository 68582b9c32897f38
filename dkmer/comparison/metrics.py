"""How close two samples are, from the sizes of their sets and of the intersection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.overlap.rows import MINIMA, PRODUCTS, SHARED, UNKNOWN

_Formula = Callable[[Array, Array, Array, int], Array]


@dataclass(frozen=True)
class Metric:
    """A named formula of (shared, query's size, match's size, k), each under its weighting."""

    name: str
    formula: _Formula
    is_distance: bool = False
    weighting: int = SHARED

    def __call__(self, shared: Array, query: Array, match: Array, k: int) -> Array:
        """The values, of arrays that broadcast. With an empty sample, or UNKNOWN, it is NaN."""
        query, match = (np.where(sizes > 0, sizes, np.nan) for sizes in (query, match))
        with np.errstate(divide="ignore"):
            return self.formula(known(shared), query, match, k)


def known(shared: Array) -> Array:
    """Counts of shared k-mers as floats, with NaN for UNKNOWN."""
    return np.where(shared == UNKNOWN, np.nan, shared)


def _jaccard(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / (query + match - shared)


def _containment(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / (query + 0 * match)  # NaN if either is


def _max_containment(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / np.minimum(query, match)


def _ani(shared: Array, query: Array, match: Array, k: int) -> Array:
    return ((shared / query) ** (1 / k) + (shared / match) ** (1 / k)) / 2


def _max_ani(shared: Array, query: Array, match: Array, k: int) -> Array:
    return _max_containment(shared, query, match, k) ** (1 / k)


def _mash(shared: Array, query: Array, match: Array, k: int) -> Array:
    # 2J / (1 + J) is the shared k-mers over the mean size.
    return np.minimum(np.log((query + match) / 2 / shared) / k, 1)


def _bray_curtis(minima: Array, query: Array, match: Array, k: int) -> Array:
    return (query + match - 2 * minima) / (query + match)


def _angular(products: Array, query: Array, match: Array, k: int) -> Array:
    return 1 - 2 * np.arccos(np.minimum(products / np.sqrt(query * match), 1)) / np.pi


METRICS = {
    metric.name: metric
    for metric in (
        Metric("jaccard", _jaccard),
        Metric("containment", _containment),
        Metric("max-containment", _max_containment),
        Metric("ani", _ani),
        Metric("max-ani", _max_ani),
        Metric("mash", _mash, is_distance=True),
        Metric("weighted-jaccard", _jaccard, weighting=MINIMA),
        Metric("bray-curtis", _bray_curtis, is_distance=True, weighting=MINIMA),
        Metric("angular", _angular, weighting=PRODUCTS),
    )
}


def metric_named(name: str) -> Metric:
    """The metric, or an error that lists them."""
    if name not in METRICS:
        raise OptionError(f"unknown metric {name!r}; choose from {', '.join(METRICS)}")
    return METRICS[name]


def mash_p_values(shared: Array, query: Array, match: Array, k: int, scaled: int) -> Array:
    """The chance that random sequences of these sizes share as much (Ondov et al. 2016)."""
    from scipy.special import betainc

    first, second = (1 / (1 + 4.0**k / (sizes * float(scaled))) for sizes in (query, match))
    by_chance = first * second / (first + second - first * second)
    return betainc(shared, query + match - 2 * shared + 1, by_chance)
