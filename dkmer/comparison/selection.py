"""Which pairs of a comparison are wanted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.checks import check_ani, check_fraction, check_int
from dkmer.comparison.pairs import Column
from dkmer.errors import OptionError
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows


def threshold_for(metric: Column, given: float | None) -> float | None:
    """A threshold as a user means it. One that cannot be meant is refused."""
    if given is not None and metric.is_count and 0 < given < 1:
        raise OptionError(f"the threshold is a number of {metric.name}, so it cannot be {given:g}")
    if given is None or not metric.name.endswith("ani"):
        return given
    # These two also fall with what a pair does not share, and so can have any value.
    has_any_value = metric.name in ("total-ani", "max-ani")
    return check_ani("threshold", given, 0) if has_any_value else check_ani("threshold", given)


def check_reaches(metric: Column, threshold: float) -> None:
    if threshold < metric.lowest:
        raise OptionError(
            f"{metric.name} is estimated only from {metric.lowest} up, so a threshold of "
            f"{threshold} needs the genomes, and --sensitive; or go by --metric max-ani"
        )


@dataclass(frozen=True)
class Selection:
    """The pairs within `threshold` by `metric`, and of those each sample's `top` closest."""

    metric: Column
    threshold: float | None = None
    top: int | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            if not self.metric.is_count:
                check_fraction("threshold", self.threshold)
            elif not 0 <= self.threshold < math.inf:
                raise OptionError(f"threshold must be 0 or more, not {self.threshold}")
            check_reaches(self.metric, self.threshold)
            object.__setattr__(self, "threshold", float(self.threshold))
        if self.top is not None:
            object.__setattr__(self, "top", check_int("top", self.top, 1))

    def record(self) -> dict[str, Any]:
        """What a store's manifest and `info` say of it."""
        return {"metric": self.metric.name, "threshold": self.threshold, "top": self.top}

    @property
    def keeps_all(self) -> bool:
        return self.threshold is None and self.top is None

    def __str__(self) -> str:
        text = ""
        if self.threshold is not None:
            sign = "<=" if self.metric.is_distance else ">="
            text += f" with {self.metric.name} {sign} {self.threshold:.12g}"
        if self.top:
            text += f", each sample's closest {self.top} by {self.metric.name}"
        return text

    def is_close(self, values: Array) -> Array:
        """Which values pass the threshold. NaN never does."""
        if self.threshold is None:
            return ~np.isnan(values)
        return values <= self.threshold if self.metric.is_distance else values >= self.threshold

    def closest_first(
        self, query: Array, values: Array, match_ranks: Array, seconds: Array | None = None
    ) -> Array:
        """Which entries are wanted, in order of query and then closest first.

        The entries come in order of query. Ties go to the higher of any `seconds`, and then to the
        match of lower rank. With `seconds`, entries without a value can fill up a top.
        """
        is_any_wanted = self.threshold is None and (self.top is None or seconds is not None)
        kept = np.arange(len(values)) if is_any_wanted else np.flatnonzero(self.is_close(values))
        # Floats that are not negative sort as their bits do, so a radix sort can order them.
        bits = values[kept].astype(float, copy=False).view(np.uint64)
        table = np.empty((len(kept), 3 if seconds is None else 4), np.uint64)
        table[:, 0] = query[kept]
        table[:, 1] = bits if self.metric.is_distance else ~bits
        table[np.isnan(values[kept]), 1] = ~np.uint64(0)
        if seconds is not None:
            table[:, 2] = ~seconds[kept].view(np.uint64)
        table[:, -1] = (match_ranks[kept] << 32) | kept
        sort_rows(table)
        kept = (table[:, -1] & LOW_HALF).astype(np.int64)
        if self.top:
            place_in_query = np.arange(len(kept)) - query[kept].searchsorted(query[kept])
            kept = kept[place_in_query < self.top]
        return kept
