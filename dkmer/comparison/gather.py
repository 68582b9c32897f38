"""Say which samples of a collection a metagenome is made of."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dkmer.comparison.counts import Search
from dkmer.comparison.cover import Match, cover
from dkmer.comparison.selection import ranks_of
from dkmer.engine.runner import Runner
from dkmer.overlap.all_against_all import group

COLUMNS = (
    "query_name", "name", "gather_result_rank", "intersect_bp", "unique_intersect_bp",
    "f_orig_query", "f_match", "f_match_orig", "f_unique_to_query", "f_unique_weighted",
    "average_abund", "median_abund", "std_abund", "match_containment_ani", "remaining_bp",
    "n_unique_weighted_found", "sum_weighted_found", "total_weighted_hashes", "query_bp",
    "ksize", "scaled",
)  # fmt: skip


def gather(search: Search, threshold_bp: int, runner: Runner) -> Iterator[tuple[Any, ...]]:
    """A row of COLUMNS for each match of each query, in order of rank."""
    queries, subjects, scheme = search.queries, search.subjects, search.scheme
    grouped, first = group(search, runner, with_clades=False), len(queries.names)
    ranks, bp = np.full(first + len(subjects.names), -1), scheme.scaled
    ranks[first + np.lexsort([ranks_of(subjects.names), subjects.sizes])] = range(
        len(ranks) - first
    )
    for query, query_name in enumerate(queries.names):
        kmers, total, _ = queries.totals[query].tolist()
        left, found = kmers, 0
        matches = cover(grouped.groups, query, ranks, max(-(-threshold_bp // bp), 1))
        for rank, match in enumerate(matches):
            name, size = (
                subjects.names[match.sample - first],
                int(subjects.sizes[match.sample - first]),
            )
            unique, weighted = int(match.kmers.sum()), int(match.kmers @ match.abundances)
            left, found = left - unique, found + weighted
            yield (
                query_name, name, rank, match.shared * bp, unique * bp,
                match.shared / kmers, unique / size, match.shared / size, unique / kmers,
                weighted / total, *(_spread(match) if scheme.abundance else [math.nan] * 3),
                (match.shared / size) ** (1 / scheme.k), left * bp,
                weighted, found, total, kmers * bp, scheme.k, bp,
            )  # fmt: skip


def _spread(match: Match) -> list[float]:
    """The mean, median and standard deviation of the abundances."""
    order = np.argsort(match.abundances)
    values, kmers = match.abundances[order].astype(float), match.kmers[order]
    mean, count = np.average(values, weights=kmers), kmers.sum()
    middle = np.cumsum(kmers).searchsorted([(count - 1) // 2, count // 2], "right")
    variance = np.average((values - mean) ** 2, weights=kmers)
    return [float(mean), float(values[middle].mean()), math.sqrt(variance)]
