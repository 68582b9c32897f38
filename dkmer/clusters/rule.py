"""How samples are clustered: by which linkage and metric, and at which thresholds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dkmer.comparison.pairs import Column
from dkmer.comparison.selection import Selection
from dkmer.errors import OptionError


@dataclass(frozen=True)
class Rule:
    linkage: str
    levels: tuple[Selection, ...]
    """One for each threshold, from the widest to the narrowest."""
    first: int
    """The level of the threshold that was given first."""

    @classmethod
    def of(cls, linkage: str | None, metric: Column, thresholds: Any) -> "Rule":
        given = [Selection(metric, threshold) for threshold in _numbers(thresholds)]
        if len({one.threshold for one in given}) < len(given):
            raise OptionError("each threshold can be given only once")
        levels = sorted(given, key=lambda one: one.threshold or 0, reverse=metric.is_distance)
        return cls(linkage or "greedy", tuple(levels), levels.index(given[0]))

    @property
    def metric(self) -> Column:
        return self.levels[0].metric

    @property
    def is_greedy(self) -> bool:
        return self.linkage == "greedy"

    @property
    def thresholds(self) -> list[str]:
        return [f"{level.threshold:.12g}" for level in self.levels]

    def headings(self, noun: str) -> list[str]:
        """Those of a column that each level has."""
        return [f"{noun}_{one}" for one in self.thresholds] if len(self.levels) > 1 else [noun]

    def __str__(self) -> str:
        """As a table records it."""
        return f"{self.linkage} by {self.metric.name} at {' '.join(self.thresholds)}"


def _numbers(thresholds: Any) -> list[Any]:
    if isinstance(thresholds, str):
        try:
            return [float(one) for one in thresholds.split(",")]
        except ValueError:
            raise OptionError(
                f"threshold must be a number, or several with commas, not {thresholds!r}"
            ) from None
    numbers = list(thresholds) if isinstance(thresholds, Iterable) else [thresholds]
    if not numbers or None in numbers:
        raise OptionError("give a threshold")
    return numbers
