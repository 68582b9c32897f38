"""Say which samples of a collection a metagenome is made of."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.inputs.names import safe_text
from dkmer.kernels.arithmetic import power
from dkmer.overlap.grouping import group
from dkmer.overlap.sums.class_matrix import class_matrix
from dkmer.profiles.cover import Coverer, Match
from dkmer.sketches.bucketed.search import SearchSource
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.fracminhash.exporting import signature_md5s
from dkmer.sketches.method import SketchMethod

_BYTES_AN_ENTRY = 200
_MOST_TASK_BYTES = 400_000_000  # Touching more memory would cost more time than it saves.
_MD5_DIGITS = 8  # sourmash prints this many.
_SOURMASH_COLUMNS = (
    "intersect_bp", "f_orig_query", "f_match", "f_unique_to_query", "f_unique_weighted",
    "average_abund", "median_abund", "std_abund", "filename", "name", "md5", "f_match_orig",
    "unique_intersect_bp", "gather_result_rank", "remaining_bp", "query_filename", "query_name",
    "query_md5", "query_bp", "ksize", "moltype", "scaled", "query_n_hashes", "query_abundance",
    "query_containment_ani", "match_containment_ani", "average_containment_ani",
    "max_containment_ani", "potential_false_negative", "n_unique_weighted_found",
    "sum_weighted_found", "total_weighted_hashes",
)  # fmt: skip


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
    query_md5: str = ""
    query_filename: str = ""


class _Spread(NamedTuple):
    mean: float = math.nan
    median: float = math.nan
    deviation: float = math.nan


def gather(
    queries: BucketSketches, subjects: BucketSketches, threshold_bp: int, runner: Runner
) -> list[GatherRow]:
    """The matches of each query in turn, in order of rank.

    A match can take k-mers from another only where both were sampled. So each query is gathered at
    one density, the coarsest among its own and its matches'.
    """
    found: list[GatherRow] = []
    waiting = np.ones(len(queries), bool)
    own_scaled = dict(zip(subjects.samples.names, subjects.scaled.tolist(), strict=True))
    for scaled in np.union1d(queries.scaled, subjects.scaled)[::-1].tolist():
        asked = queries.select(np.flatnonzero(waiting)).at(scaled)
        offered = subjects.select(np.flatnonzero(subjects.scaled <= scaled)).at(scaled)
        if not (len(asked) and len(offered)):
            break
        rows = _gather_alike(asked, offered, threshold_bp, runner)
        settled = {row.query_name for row in rows if own_scaled[row.name] == scaled}
        settled.update(compress(queries.samples.names, queries.scaled == scaled))
        found += [row for row in rows if row.query_name in settled]
        waiting &= [name not in settled for name in queries.samples.names]
    places = {name: place for place, name in enumerate(queries.samples.names)}
    return sorted(found, key=lambda row: places[row.query_name])


def _gather_alike(
    queries: BucketSketches, subjects: BucketSketches, threshold_bp: int, runner: Runner
) -> list[GatherRow]:
    """The same for sketches that have one density."""
    grouped = group(SearchSource(queries, subjects), runner, len(queries), clade_terms=False)
    matrix = class_matrix(grouped, queries.samples.totals, runner)
    # Ties go to the smaller subject, then by name.
    preferred = np.lexsort([subjects.samples.name_ranks, subjects.samples.sizes])
    ranks = np.zeros(len(queries) + len(subjects), np.int64)
    ranks[len(queries) + preferred] = np.arange(len(subjects))
    least_kmers = max(-(-threshold_bp // queries.scheme.scaled), 1)
    memory = min(runner.task_memory, _MOST_TASK_BYTES)
    coverer = Coverer(grouped, matrix, ranks, least_kmers, memory)
    most_entries = memory // _BYTES_AN_ENTRY
    blocks = split_by_cost(matrix.entries[: len(queries)], most_entries, runner.workers, 1)
    task = partial(_gather_block, coverer, queries, subjects)
    found = [row for rows in runner.map("Gathering", task, blocks) for row in rows]
    if not found:
        return []

    # `sourmash tax` asks for each query's checksum and first file.
    names = queries.samples.names
    checksums = [checksum[:_MD5_DIGITS] for checksum in _checksums(queries, runner)]
    md5s = dict(zip(names, checksums, strict=True))
    files = dict(zip(names, queries.samples.first_files(), strict=True))
    return [
        row._replace(query_md5=md5s[row.query_name], query_filename=files[row.query_name])
        for row in found
    ]


def _checksums(sketches: BucketSketches, runner: Runner) -> list[str]:
    method = cast(SketchMethod, sketches.scheme)
    if method.has_sourmash_hashes:
        return list(signature_md5s(sketches, runner))
    return [f"{digest:016x}" for digest in method.digests(cast(Any, sketches), runner)]


def as_sourmash_gives(frame: Any, subjects: BucketSketches, store: str, runner: Runner) -> Any:
    """A frame of `GatherRow`s with sourmash's other columns, all in its order."""
    ids = np.flatnonzero(np.isin(np.array(subjects.samples.names, object), frame["name"].unique()))
    matches = subjects.select(ids)
    checksums = _checksums(matches, runner) if len(ids) else []
    query_ani = power(frame["f_orig_query"], 1 / subjects.scheme.k)
    others = {
        "filename": safe_text(store),
        "md5": frame["name"].map(dict(zip(matches.samples.names, checksums, strict=True))),
        "moltype": "DNA",
        "query_n_hashes": frame["query_bp"] // frame["scaled"],
        "query_abundance": frame["average_abund"].notna(),
        "query_containment_ani": query_ani,
        "average_containment_ani": (query_ani + frame["match_containment_ani"]) / 2,
        "max_containment_ani": np.maximum(query_ani, frame["match_containment_ani"]),
        "potential_false_negative": False,
    }
    return frame.assign(**others)[list(_SOURMASH_COLUMNS)]


def _gather_block(
    coverer: Coverer, queries: BucketSketches, subjects: BucketSketches, block: tuple[int, int]
) -> list[GatherRow]:
    return [
        row
        for query, matches in coverer.covers(*block)
        for row in _rows(matches, queries, query, subjects)
    ]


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
        new_weight = int((match.kmers * match.abundances).sum())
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
    variance = math.fsum(kmers * (values - mean) ** 2) / count  # The order of ties cannot show.
    return _Spread(float(mean), float(values[middle].mean()), math.sqrt(variance))
