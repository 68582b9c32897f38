"""The table of clusters, and the summary of it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dkmer.clusters.clustering import Clusters, Job
from dkmer.clusters.previous import Numbering, number_clusters
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural

if TYPE_CHECKING:
    import pandas

_MOST_MERGERS = 100  # in a summary


def numberings_of(job: Job, clusters: Clusters) -> list[Numbering]:
    """With greedy linkage, a sample that was placed anew brings its number only if it is a head."""
    ids = np.arange(len(job.samples))
    levels = zip(
        clusters.representatives, job.are_open, job.earlier.numbers, job.earlier.issued, strict=True
    )
    return [
        number_clusters(
            chosen,
            numbers * (~is_open | (chosen == ids)),
            issued,
            job.order[np.argsort(is_open[job.order], kind="stable")],
        )
        for chosen, is_open, numbers, issued in levels
    ]


def cluster_frame(
    job: Job,
    clusters: Clusters,
    numberings: list[Numbering],
    quality: Array | None,
    has_previous: bool,
) -> "pandas.DataFrame":
    import pandas

    rule = job.rule
    names = pandas.Index(job.samples.names)
    numbers = [_whole(np.where(one.numbers, one.numbers, np.nan)) for one in numberings]
    heads = [names[chosen].where(chosen >= 0) for chosen in clusters.representatives]
    columns = {"name": names, "cluster": numbers[rule.first], "representative": heads[rule.first]}
    columns |= clusters.values
    if rule.metric.is_count and rule.metric.heading in columns:
        columns[rule.metric.heading] = _whole(columns[rule.metric.heading])
    if quality is not None:
        columns |= {"completeness": quality[:, 0], "contamination": quality[:, 1]}
    if len(rule.levels) > 1:
        columns |= dict(zip(rule.headings("cluster"), numbers, strict=True))
        parts = [pandas.Series(one.numbers).astype(str) for one in numberings]
        columns["code"] = parts[0].str.cat(parts[1:], ".").where(numberings[0].numbers > 0)
        columns |= dict(zip(rule.headings("representative"), heads, strict=True))
    columns["rule"] = str(rule)
    if has_previous:
        columns["issued"] = "|".join(str(one.issued) for one in numberings)
        earlier = job.earlier.numbers[rule.first]
        columns["previous"] = pandas.arrays.IntegerArray(earlier, earlier == 0)
    return pandas.DataFrame(columns)


def _whole(values: Array) -> Any:
    """Whole numbers as int64, or if some are NaN as pandas has them."""
    import pandas

    is_missing = np.isnan(values)
    numbers = np.where(is_missing, 0, values).astype(np.int64)
    return pandas.arrays.IntegerArray(numbers, is_missing) if is_missing.any() else numbers


def summary_of(job: Job, numberings: list[Numbering], has_previous: bool) -> str:
    rule = job.rule
    counts = [int(np.count_nonzero(np.unique(one.numbers))) for one in numberings]
    levels = [
        f"{plural(count, 'cluster')} at {one}"
        for count, one in zip(counts, rule.thresholds, strict=True)
    ]
    text = f"{plural(len(job.order), 'sample')} in {' and '.join(levels)}, by {rule.metric.name}"
    if not rule.is_greedy:
        text += f", with {rule.linkage} linkage"
    if failed := len(job.samples) - len(job.order):
        text += f"; {failed:,} failed the filters"
    if has_previous:
        new = int(np.count_nonzero(job.earlier.numbers[0, job.order] == 0))
        text += f"; {plural(new, 'new sample')}"
    mergers = [
        f"{' and '.join(map(str, numbers))} are now {numbers[0]}"
        + f" at {threshold}" * (len(numberings) > 1)
        for threshold, one in zip(rule.thresholds, numberings, strict=True)
        for numbers in one.mergers
    ]
    return text + f"; the clusters {abbreviate(mergers, _MOST_MERGERS)}" * bool(mergers)
