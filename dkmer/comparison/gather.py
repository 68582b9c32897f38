"""Say which samples of a collection a metagenome is made of."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dkmer.comparison.cover import Match, cover
from dkmer.engine.runner import Runner
from dkmer.overlap.all_against_all import find_classes
from dkmer.sketches.bucketed.search import SearchSource
from dkmer.sketches.bucketed.segments import BucketSketches


class GatherRow(NamedTuple):
    """One match of one query. The fields have the names of sourmash's columns."""

    query_name: str
    name: str
    gather_result_rank: int
    intersect_bp: int
    unique_intersect_bp: int
    f_orig_query: float
    f_match: float
    f_match_orig: float
    f_unique_to_query: float
    f_unique_weighted: float
    average_abund: float
    median_abund: float
    std_abund: float
    match_containment_ani: float
    remaining_bp: int
    n_unique_weighted_found: int
    sum_weighted_found: int
    total_weighted_hashes: int
    query_bp: int
    ksize: int
    scaled: int


class _Spread(NamedTuple):
    mean: float = math.nan
    median: float = math.nan
    deviation: float = math.nan


def gather(
    queries: BucketSketches, subjects: BucketSketches, threshold_bp: int, runner: Runner
) -> Iterator[GatherRow]:
    """The matches of each query in turn, in order of rank."""
    matrix = find_classes(SearchSource(queries, subjects), runner, with_clades=False)
    # Ties go to the smaller subject, then by name. A query, with a rank of -1, is never taken.
    preferred = np.lexsort([subjects.samples.name_ranks(), subjects.samples.sizes])
    ranks = np.full(len(queries) + len(subjects), -1)
    ranks[len(queries) + preferred] = np.arange(len(subjects))
    least_kmers = max(-(-threshold_bp // queries.scheme.scaled), 1)
    for query in range(len(queries)):
        yield from _rows(cover(matrix.classes, query, ranks, least_kmers), queries, query, subjects)


def _rows(
    matches: Iterable[Match], queries: BucketSketches, query: int, subjects: BucketSketches
) -> Iterator[GatherRow]:
    scheme = queries.scheme
    query_kmers, query_weight, _ = queries.samples.totals[query].tolist()
    kmers_left = query_kmers
    weight_found = 0
    for rank, match in enumerate(matches):
        subject = match.sample - len(queries)
        subject_kmers = int(subjects.samples.sizes[subject])
        new_kmers = int(match.kmers.sum())
        new_weight = int(match.kmers @ match.abundances)
        kmers_left -= new_kmers
        weight_found += new_weight
        spread = _spread_of_abundances(match) if scheme.abundance else _Spread()
        yield GatherRow(
            query_name=queries.samples.names[query],
            name=subjects.samples.names[subject],
            gather_result_rank=rank,
            intersect_bp=match.shared * scheme.scaled,
            unique_intersect_bp=new_kmers * scheme.scaled,
            f_orig_query=match.shared / query_kmers,
            f_match=new_kmers / subject_kmers,
            f_match_orig=match.shared / subject_kmers,
            f_unique_to_query=new_kmers / query_kmers,
            f_unique_weighted=new_weight / query_weight,
            average_abund=spread.mean,
            median_abund=spread.median,
            std_abund=spread.deviation,
            match_containment_ani=(match.shared / subject_kmers) ** (1 / scheme.k),
            remaining_bp=kmers_left * scheme.scaled,
            n_unique_weighted_found=new_weight,
            sum_weighted_found=weight_found,
            total_weighted_hashes=query_weight,
            query_bp=query_kmers * scheme.scaled,
            ksize=scheme.k,
            scaled=scheme.scaled,
        )


def _spread_of_abundances(match: Match) -> _Spread:
    order = np.argsort(match.abundances)
    values = match.abundances[order].astype(float)
    kmers = match.kmers[order]
    mean = np.average(values, weights=kmers)
    count = kmers.sum()
    middle = np.cumsum(kmers).searchsorted([(count - 1) // 2, count // 2], "right")
    variance = np.average((values - mean) ** 2, weights=kmers)
    return _Spread(float(mean), float(values[middle].mean()), math.sqrt(variance))
