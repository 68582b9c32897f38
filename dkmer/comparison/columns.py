"""The columns of a table of pairs, in their order. Most of them can serve as a metric."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any, cast

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.comparison.pairs import Block, Column
from dkmer.errors import OptionError
from dkmer.kernels.arithmetic import arccos, log, power
from dkmer.kernels.jit import Array
from dkmer.options import DEFAULT_MIN_ALIGNED
from dkmer.overlap.rows import MINIMA, PRODUCTS, SHARED, UNKNOWN
from dkmer.windows.model import Estimates, Measured, Model, model_of

OVERLAPS = ("intersection", "minima", "products")
"""What is measured of two sketches, under each weighting."""
ALIGNER_COUNTS = (
    "paired", "unequal", "substitutions", "gaps", "gap_bases", "query_covered", "match_covered",
    "total_equal",
)  # fmt: skip
"""What is measured by aligning, in the order of `alignment.measures`."""
WINDOW_SUMS = ("window_kmers", "window_bases", "window_mismatches")
COHORT_COUNTS = ("differences", "called_in_both")
TAXONOMY = "taxonomy"
IDENTITIES = ("ani", "aligned-ani", "snps")
"""These metrics say nothing of how much a pair shares."""
LOWEST_ESTIMATE = 0.91
_LARGEST_ERROR = 0.01
_HALF, _NEARLY_ALL = 0.5, 0.8  # of a cohort's sites
_ALIKE_SHARE = 0.4
_MOBILE_BASES = 250_000

COLUMNS: list[Column] = []


def register(column: Column) -> Column:
    """Give every comparison this column, if it has what that needs.

    Several can have one heading. A comparison takes the first of them that it can.
    """
    COLUMNS.append(column)
    return column


def columns_for(measured: Collection[str]) -> dict[str, Column]:
    """The columns of a comparison whose sources measure these, by heading."""
    columns: dict[str, Column] = {}
    for column in COLUMNS:
        if column.needs in measured:
            columns.setdefault(column.heading, column)
    return columns


def metric_named(name: str) -> Column:
    """The metric, or an error that lists them all. It may be spelt as its column is."""
    metrics = [column for column in COLUMNS if column.is_metric]
    for metric in metrics:
        if str(name).replace("_", "-") == metric.name or name == metric.heading:
            return metric
    raise OptionError(f"unknown metric {name!r}; choose from {', '.join(m.name for m in metrics)}")


def needs_alignment(column: Column) -> bool:
    return column.needs in ALIGNER_COUNTS


def needs_sensitive(column: Column) -> bool:
    return column.needs == ALIGNER_COUNTS[-1]


def is_estimated(column: Column) -> bool:
    return column.needs in WINDOW_SUMS


def needs_abundances(column: Column) -> bool:
    return column.needs in (OVERLAPS[MINIMA], OVERLAPS[PRODUCTS])


@dataclass(frozen=True)
class OfCounts:
    """A formula of a pair's two containments alone, which never gets farther as either grows.

    So a pair that shares nothing has a value too, and most of the pairs that are not wanted can
    be ruled out without the formula.
    """

    function: Callable[[Array, Array, Array, int], Array]
    """Its arguments are what a pair shares, the query's size, the match's size, and k."""
    weighting: int = SHARED

    def __call__(self, pairs: Block) -> Array:
        sizes = sizes_of(pairs, self.weighting)
        return self.at(pairs[OVERLAPS[self.weighting]], *sizes, pairs.schema.scheme.k)

    def at(self, shared: Array, query: Array, match: Array, k: int) -> Array:
        """The values for arrays that broadcast. An empty sample, or UNKNOWN, gives NaN."""
        query = np.where(query > 0, query, np.nan)
        match = np.where(match > 0, match, np.nan)
        with np.errstate(divide="ignore"):
            return self.function(_known(shared), query, match, k)


def sizes_of(pairs: Block, weighting: int = SHARED) -> tuple[Array, Array]:
    """The totals of the queries and of the matches. Many columns need them, so they are kept."""
    query, match = (f"{side}_total_{weighting}" for side in ("query", "match"))
    if query not in pairs.columns:
        sizes = pairs.schema.samples.sizes_in_pairs(pairs.query, pairs.match, weighting)
        pairs.columns[query], pairs.columns[match] = sizes
    return pairs[query], pairs[match]


def scaled_of(pairs: Block) -> Array:
    """The `scaled` at which each pair is compared."""
    schema = pairs.schema
    return schema.samples.scaled_in_pairs(pairs.query, pairs.match, schema.scheme.scaled)


def _known(shared: Array) -> Array:
    """Counts of shared k-mers, with NaN for any that is UNKNOWN."""
    has_unknown = shared.min(initial=0) == UNKNOWN
    return np.where(shared == UNKNOWN, np.nan, shared) if has_unknown else shared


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


def _kmer_distance(shared: Array, query: Array, match: Array, k: int) -> Array:
    # From one shared k-mer to none, the distance would leap to 1, so none counts as half a k-mer.
    return np.maximum(1 - _ani(np.maximum(shared, 0.5), query, match, k), 1 - LOWEST_ESTIMATE)


def _bray_curtis(minima: Array, query: Array, match: Array, k: int) -> Array:
    return (query + match - 2 * minima) / (query + match)


def _angular(products: Array, query: Array, match: Array, k: int) -> Array:
    return 1 - 2 * arccos(np.minimum(products / np.sqrt(query * match), 1)) / np.pi


def _of_kmers(name: str, function: Any, weighting: int = SHARED, **traits: Any) -> Column:
    formula = OfCounts(function, weighting)
    return Column(name, formula, OVERLAPS[weighting], is_in_clusters=False, **traits)


def _plain(name: str, formula: Callable[[Block], Array], needs: str = OVERLAPS[SHARED]) -> None:
    """Register a column that is no metric."""
    register(Column(name, formula, needs, is_metric=False))


def aligned_values(pairs: Block) -> AlignedValues:
    """These come from the aligner's counts together, so the block keeps them all."""
    if "aligned_ani" not in pairs.columns:
        counts = np.column_stack([pairs[name] for name in ALIGNER_COUNTS if name in pairs.columns])
        bases = pairs.schema.samples.bases
        assert bases is not None
        pairs.columns |= AlignedValues.of(counts, bases[pairs.query], bases[pairs.match])._asdict()
    return AlignedValues._make(pairs[field] for field in AlignedValues._fields)


def _aligned_value(field: str, pairs: Block) -> Array:
    return getattr(aligned_values(pairs), field)


def _aligned(name: str, field: str, needs: str = ALIGNER_COUNTS[0], **traits: Any) -> Column:
    traits.setdefault("heading", field)
    traits.setdefault("is_in_clusters", False)
    return register(Column(name, partial(_aligned_value, field), needs, **traits))


def _shared(pairs: Block) -> Array:
    return _known(pairs[OVERLAPS[SHARED]])


def _kmers(side: int, pairs: Block) -> Array:
    return sizes_of(pairs)[side]


def _match_containment(pairs: Block) -> Array:
    return pairs["shared"] / pairs["match_kmers"]


def _larger_fraction(pairs: Block) -> Array:
    return np.maximum(pairs["query_aligned"], pairs["match_aligned"])


def are_alike(pairs: Block) -> Array:
    """Which pairs share enough to be the same kind of genome, if their aligned fractions are known.

    Incomplete bacteria share more bases than plasmids and viruses have, and so need a lower share.
    """
    if "query_aligned" not in pairs.schema.columns:
        return np.ones(len(pairs), bool)
    shares = pairs["query_aligned"], pairs["match_aligned"]
    shared = np.multiply(shares, sizes_of(pairs)).min(axis=0) * scaled_of(pairs)
    return np.minimum(*shares) >= np.where(
        shared < _MOBILE_BASES, _ALIKE_SHARE, DEFAULT_MIN_ALIGNED
    )


def estimates_of(pairs: Block) -> Estimates:
    """What the pairs' windows give, trusted or not. These come together, so the block keeps all."""
    if "identity" not in pairs.columns:
        model = cast(Model, model_of(pairs.schema.scheme))
        kmers, bases, mismatches = (pairs[name] for name in WINDOW_SUMS)
        measured = Measured(kmers, bases, mismatches, *sizes_of(pairs), scaled_of(pairs))
        pairs.columns |= model.estimates(measured)._asdict()
    return Estimates._make(pairs[field] for field in Estimates._fields)


def _estimated(field: str, pairs: Block) -> Array:
    found = estimates_of(pairs)
    is_trusted = (found.identity >= LOWEST_ESTIMATE) & (found.error <= _LARGEST_ERROR)
    if field == "identity":
        is_trusted &= pairs.schema.coverage.holds(found.query_share, found.match_share)
    return np.where(is_trusted, pairs[field], np.nan)


def _of_windows(name: str, field: str, **traits: Any) -> Column:
    formula = partial(_estimated, field)
    return register(
        Column(name, formula, WINDOW_SUMS[0], is_metric=False, is_in_clusters=False, **traits)
    )


def _share_compared(pairs: Block, enough: float) -> Array:
    """The share of the sites that each pair has in common, or 1 if that is surely `enough`."""
    sites = getattr(pairs.schema.scheme, "used_sites", 0)
    sizes = pairs.schema.samples.sizes
    shares = np.ones(len(pairs))
    if sites and 2 * sizes.min() < (1 + enough) * sites:
        lacking = np.flatnonzero(sizes[pairs.query] + sizes[pairs.match] < (1 + enough) * sites)
        shares[lacking] = pairs.take(lacking)["called_in_both"] / sites
    return shares


def _cohort_snps(pairs: Block) -> Array:
    """Unless some are NaN, the SNPs stay whole numbers."""
    is_usable = pairs.schema.samples.sizes > 0
    is_known = (_share_compared(pairs, _HALF) >= _HALF) | (pairs.query == pairs.match)
    is_known &= is_usable.all() or is_usable[pairs.query] & is_usable[pairs.match]
    return (
        pairs["differences"] if is_known.all() else np.where(is_known, pairs["differences"], np.nan)
    )


def _snps_over_the_whole(pairs: Block) -> Array:
    shares = _share_compared(pairs, _NEARLY_ALL)
    return pairs["snps"] / np.where(shares < _NEARLY_ALL, np.maximum(shares, _HALF), 1)


_KMER_DISTANCE = _of_kmers("k-mer distance", _kmer_distance, is_distance=True)
_MAX_CONTAINMENT = _of_kmers("max-containment", _max_containment, shown="if chosen")
_MAX_ALIGNED_FRACTION = Column(
    "max-aligned-fraction", _larger_fraction, ALIGNER_COUNTS[0], "never", is_in_clusters=False
)

_plain("shared", _shared)
_plain("query-kmers", partial(_kmers, 0))
_plain("match-kmers", partial(_kmers, 1))
register(_of_kmers("jaccard", _jaccard))
register(
    _of_kmers("containment", _containment, heading="query_containment", either_way=_MAX_CONTAINMENT)
)
_plain("match-containment", _match_containment)
_aligned("aligned-ani", "aligned_ani", heading="ani", is_metric=False, stand_in=_KMER_DISTANCE)
ESTIMATED_ANI = _of_windows("ani", "identity", lowest=LOWEST_ESTIMATE, stand_in=_KMER_DISTANCE)
ANI = register(_of_kmers("ani", _ani))
register(_of_kmers("mash", _mash, is_distance=True))

register(_MAX_CONTAINMENT)
MAX_ANI = register(_of_kmers("max-ani", _max_ani, shown="if chosen"))
register(_of_kmers("weighted-jaccard", _jaccard, MINIMA, shown="if chosen"))
register(_of_kmers("bray-curtis", _bray_curtis, MINIMA, shown="if chosen", is_distance=True))
register(_of_kmers("angular", _angular, PRODUCTS, shown="if chosen"))

ALIGNED_ANI = _aligned("aligned-ani", "aligned_ani", stand_in=_KMER_DISTANCE)
_aligned("aligned-fraction", "query_aligned", either_way=_MAX_ALIGNED_FRACTION)
_aligned("match-aligned", "match_aligned", is_metric=False)
register(_MAX_ALIGNED_FRACTION)
SNPS = _aligned("snps", "snps", is_distance=True, is_count=True, is_in_clusters=True)
_aligned("indels", "indels", is_metric=False)
_aligned("total-ani", "total_ani", ALIGNER_COUNTS[-1], is_in_clusters=True)

_OF_COHORTS: Any = {
    "needs": "differences",
    "is_metric": False,
    "is_distance": True,
    "is_count": True,
}
_WHOLE_SNPS = register(
    Column("snps", _snps_over_the_whole, shown="never", heading="whole_snps", **_OF_COHORTS)
)
COHORT_SNPS = register(Column("snps", _cohort_snps, judged_by=_WHOLE_SNPS, **_OF_COHORTS))
_plain("compared", itemgetter("called_in_both"), "called_in_both")
_plain("imported", itemgetter("left_out"), "left_out")
_plain("lineage", attrgetter("match"), TAXONOMY)
_of_windows("aligned-fraction", "query_share", heading="query_aligned")
_of_windows("match-aligned", "match_share")
