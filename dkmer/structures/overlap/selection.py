"""Which pairs of a comparison are wanted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkmer.errors import OptionError, whole
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.structures.overlap.metrics import METRICS, metric_named
from dkmer.structures.overlap.rows import Rows


class Pairs(NamedTuple):
    """Pairs of samples by number, with the k-mers that each shares."""

    query: Array
    match: Array
    shared: Array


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
            object.__setattr__(self, "top", whole("top", self.top, 1))

    @property
    def keeps_all(self) -> bool:
        return self.threshold is None and self.top is None

    def __str__(self) -> str:
        sign = "<=" if METRICS[self.metric].is_distance else ">="
        close = "" if self.threshold is None else f" with {self.metric} {sign} {self.threshold}"
        return close + (f", each sample's closest {self.top} by {self.metric}" if self.top else "")

    def pairs(self, rows: Rows, sizes: Array, ranks: Array, k: int) -> Pairs:
        """The wanted pairs whose query is in `rows`. Ties for the top go to the lower rank.

        Without `top` a pair is listed once, under its earlier sample, and passes the threshold if
        it does so in either direction.
        """
        query = rows.row_numbers()
        keep = rows.columns != query if self.top else rows.columns > query
        pairs = Pairs(query[keep], rows.columns[keep], rows.values[keep])
        if self.keeps_all:
            return pairs
        either_way = self.metric == "containment" and not self.top
        metric = METRICS["max-containment" if either_way else self.metric]
        values = metric(pairs.shared, sizes[pairs.query], sizes[pairs.match], k)
        order = np.flatnonzero(~np.isnan(values))
        if self.threshold is not None:
            close = values <= self.threshold if metric.is_distance else values >= self.threshold
            order = order[close[order]]
        if self.top:
            # Floats that are not negative sort as their bits do.
            table = np.empty((len(order), 3), np.uint64)
            bits = values[order].view(np.uint64)
            table[:, 0], table[:, 1] = pairs.query[order], bits if metric.is_distance else ~bits
            table[:, 2] = ranks[pairs.match[order]].astype(np.int64) << 32 | order
            sort_rows(table)
            order = (table[:, 2] & np.uint64(0xFFFFFFFF)).astype(np.int64)
            queries = pairs.query[order]
            order = order[np.arange(len(order)) - queries.searchsorted(queries) < self.top]
        return Pairs(*(column[order] for column in pairs))
