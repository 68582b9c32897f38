"""Which pairs of a comparison are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkmer.checks import check_int
from dkmer.comparison.metrics import METRICS, metric_named
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.overlap.rows import Rows


class Pairs(NamedTuple):
    """Pairs of samples by number, with the k-mers that each shares."""

    query: Array
    match: Array
    shared: Array
    weighted: Array
    """The same under the weighting of the metric."""


@dataclass(frozen=True)
class Selection:
    """Pairs at least `threshold` close by `metric`, and of those each sample's `top` closest."""

    metric: str = "jaccard"
    threshold: float | None = None
    top: int | None = None

    def __post_init__(self) -> None:
        metric_named(self.metric)
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise OptionError(
                f"threshold must be from 0 to 1 (write 0.95 for 95%), not {self.threshold}"
            )
        if self.threshold is not None:
            object.__setattr__(self, "threshold", float(self.threshold))
        if self.top is not None:
            object.__setattr__(self, "top", check_int("top", self.top, 1))

    @property
    def keeps_all(self) -> bool:
        return self.threshold is None and self.top is None

    def __str__(self) -> str:
        sign = "<=" if METRICS[self.metric].is_distance else ">="
        close = "" if self.threshold is None else f" with {self.metric} {sign} {self.threshold}"
        return close + (f", each sample's closest {self.top} by {self.metric}" if self.top else "")

    def entries(self, rows: Rows, sizes: Array, ranks: Array, k: int, queries: int) -> Array:
        """Which entries are wanted, in order. `rows` and `sizes` are under the metric's weighting.

        With `top`, or in a search, whose first samples are its `queries`, each query's closest come
        first, and ties go to the lower rank. Otherwise a pair is listed once, under its earlier
        sample, and passes the threshold if it does so in either direction.
        """
        query, ranked = rows.row_numbers(), bool(self.top or queries)
        others = (rows.columns != query) & (rows.columns >= queries) if ranked else None
        order = np.flatnonzero(rows.columns > query if others is None else others)
        if self.keeps_all and not ranked:
            return order
        either_way = self.metric == "containment" and not ranked
        metric = METRICS["max-containment" if either_way else self.metric]
        query, match = query[order], rows.columns[order]
        values = metric(rows.values[order], sizes[query], sizes[match], k)
        kept = np.flatnonzero(self.keeps_all | self.is_close(values))
        if ranked:
            # Floats that are not negative sort as their bits do. NaN comes last.
            table, bits = np.empty((len(kept), 3), np.uint64), values[kept].view(np.uint64)
            table[:, 0], table[:, 1] = query[kept], bits if metric.is_distance else ~bits
            table[np.isnan(values[kept]), 1] = ~np.uint64(0)
            table[:, 2] = ranks[match[kept]].astype(np.int64) << 32 | kept
            sort_rows(table)
            kept = (table[:, 2] & np.uint64(0xFFFFFFFF)).astype(np.int64)
        if self.top:
            kept = kept[np.arange(len(kept)) - query[kept].searchsorted(query[kept]) < self.top]
        return order[kept]

    def is_close(self, values: Array) -> Array:
        if self.threshold is None:
            return ~np.isnan(values)
        is_distance = METRICS[self.metric].is_distance
        return values <= self.threshold if is_distance else values >= self.threshold


def ranks_of(names: Sequence[str]) -> Array:
    """Each name's place in alphabetical order. Ties go by it, whatever the order of inputs."""
    ranks = np.empty(len(names), np.int64)
    ranks[sorted(range(len(names)), key=names.__getitem__)] = np.arange(len(names))
    return ranks
