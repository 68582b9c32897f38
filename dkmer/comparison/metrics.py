"""How close two samples are, from the sizes of their sets and of the intersection."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.errors import OptionError
from dkmer.kernels.arithmetic import arccos, log, power
from dkmer.kernels.jit import Array
from dkmer.options import Unchosen
from dkmer.overlap.rows import MINIMA, PRODUCTS, SHARED, UNKNOWN


@dataclass(frozen=True)
class Metric:
    """All that dkmer knows of a metric. `register` makes one known by its name."""

    name: str
    formula: Callable[..., Array]
    """A function of what a pair shares, the query's size, the match's size, and k. If the
    metric `needs_alignment`, it is a function of the pairs' `AlignedValues` instead."""
    is_distance: bool = False
    """Whether a lower value is closer."""
    weighting: int = SHARED
    """The weighting under which the formula needs the pair's count and the two sizes."""
    either_way: "Metric | None" = None
    """If the value depends on which sample is the query, the metric of the closer direction."""
    has_column: bool = True
    """Whether choosing this metric adds a column for it to a table of pairs."""
    needs_alignment: bool = False
    needs_sensitive: bool = False
    is_count: bool = False
    """Whether its values are whole numbers, and not fractions from 0 to 1."""
    follows_containment: bool = False
    """Whether it depends only on the pair's two containments, and never gets farther as either
    grows. Most of the pairs that are not wanted can then be ruled out without the formula."""

    def __call__(self, shared: Array, query: Array, match: Array, k: int) -> Array:
        """The values for arrays that broadcast. An empty sample, or UNKNOWN, gives NaN."""
        query = np.where(query > 0, query, np.nan)
        match = np.where(match > 0, match, np.nan)
        with np.errstate(divide="ignore"):
            return self.formula(known(shared), query, match, k)

    @property
    def symmetric(self) -> "Metric":
        return self.either_way or self

    @property
    def needs_abundances(self) -> bool:
        return self.weighting in (MINIMA, PRODUCTS)

    @property
    def farthest(self) -> float:
        """The value of a pair that shares nothing."""
        if self.is_count:
            return np.inf
        return 1.0 if self.is_distance else 0.0


def known(shared: Array) -> Array:
    """Counts of shared k-mers as floats, with NaN for UNKNOWN."""
    return np.where(shared == UNKNOWN, np.nan, shared)


def _jaccard(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / (query + match - shared)


def _containment(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / (query + 0 * match)  # The second term makes it NaN if the match is empty.


def _max_containment(shared: Array, query: Array, match: Array, k: int) -> Array:
    return shared / np.minimum(query, match)


def _ani(shared: Array, query: Array, match: Array, k: int) -> Array:
    return (power(shared / query, 1 / k) + power(shared / match, 1 / k)) / 2


def _max_ani(shared: Array, query: Array, match: Array, k: int) -> Array:
    return power(_max_containment(shared, query, match, k), 1 / k)


def _mash(shared: Array, query: Array, match: Array, k: int) -> Array:
    # 2J / (1 + J) is the shared k-mers over the mean size.
    return np.minimum(log((query + match) / 2 / shared) / k, 1)


def _bray_curtis(minima: Array, query: Array, match: Array, k: int) -> Array:
    return (query + match - 2 * minima) / (query + match)


def _angular(products: Array, query: Array, match: Array, k: int) -> Array:
    return 1 - 2 * arccos(np.minimum(products / np.sqrt(query * match), 1)) / np.pi


METRICS: dict[str, Metric] = {}
_BY_COLUMN = {"query_aligned": "aligned-fraction", "query_containment": "containment"}


def register(metric: Metric) -> Metric:
    """Let `metric=...` name this metric."""
    METRICS[metric.name] = metric
    return metric


def metric_named(name: str) -> Metric:
    """The metric, or an error that lists them all. It may be spelt as its column is."""
    hyphenated = _BY_COLUMN.get(name, str(name).replace("_", "-"))
    if metric := METRICS.get(name) or METRICS.get(hyphenated):
        return metric
    raise OptionError(f"unknown metric {name!r}; choose from {', '.join(METRICS)}")


def _of_kmers(name: str, formula: Callable[..., Array], **traits: Any) -> Metric:
    return Metric(name, formula, follows_containment=True, **traits)


_MAX_CONTAINMENT = _of_kmers("max-containment", _max_containment)
JACCARD = register(_of_kmers("jaccard", _jaccard, has_column=False))
register(_of_kmers("containment", _containment, either_way=_MAX_CONTAINMENT, has_column=False))
register(_MAX_CONTAINMENT)
ANI = register(_of_kmers("ani", _ani, has_column=False))
MAX_ANI = register(_of_kmers("max-ani", _max_ani))
MASH = register(_of_kmers("mash", _mash, is_distance=True, has_column=False))
register(_of_kmers("weighted-jaccard", _jaccard, weighting=MINIMA))
register(_of_kmers("bray-curtis", _bray_curtis, is_distance=True, weighting=MINIMA))
register(_of_kmers("angular", _angular, weighting=PRODUCTS))


def _aligned(name: str, formula: Callable[[AlignedValues], Array], **traits: Any) -> Metric:
    return Metric(name, formula, has_column=False, needs_alignment=True, **traits)


def _larger_fraction(values: AlignedValues) -> Array:
    return np.maximum(values.query_aligned, values.match_aligned)


ALIGNED_ANI = register(_aligned("aligned-ani", attrgetter("aligned_ani")))
_MAX_ALIGNED_FRACTION = _aligned("max-aligned-fraction", _larger_fraction)
register(
    _aligned("aligned-fraction", attrgetter("query_aligned"), either_way=_MAX_ALIGNED_FRACTION)
)
register(_MAX_ALIGNED_FRACTION)
SNPS = register(_aligned("snps", attrgetter("snps"), is_distance=True, is_count=True))
register(_aligned("total-ani", attrgetter("total_ani"), needs_sensitive=True))


def _cohort_snps(snps: Array, query: Array, match: Array, k: int) -> Array:
    return snps + 0 * (query + match)  # The second term makes it NaN if a sample has failed.


COHORT_SNPS = Metric("snps", _cohort_snps, is_distance=True, has_column=False, is_count=True)


def cohort_metric(name: str | None) -> Metric:
    """The one metric that a cohort has. A command's default stands for it too."""
    if name is not None and not isinstance(name, Unchosen) and metric_named(name) is not SNPS:
        raise OptionError(f"a cohort has only the metric snps, and no {name}")
    return COHORT_SNPS


def mash_p_values(shared: Array, query: Array, match: Array, k: int, scaled: int) -> Array:
    """The chance that random sequences of these sizes share as much (Ondov et al. 2016)."""
    from scipy.special import betainc

    first, second = (1 / (1 + 4.0**k / (sizes * float(scaled))) for sizes in (query, match))
    by_chance = first * second / (first + second - first * second)
    return betainc(shared, query + match - 2 * shared + 1, by_chance)
