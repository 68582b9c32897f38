"""How samples are clustered: by which linkage and metric, and at which thresholds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dkmer.comparison.pairs import Column
from dkmer.comparison.selection import Selection, threshold_for
from dkmer.errors import OptionError
from dkmer.options import SPECIES_ANI, ClusterOptions


@dataclass(frozen=True)
class Rule:
    linkage: str
    levels: tuple[Selection, ...]
    """One for each threshold, from the widest to the narrowest."""
    first: int
    """The level of the threshold that was given first."""

    @classmethod
    def of(cls, metric: Column, options: ClusterOptions) -> "Rule":
        asked = options.get("threshold", SPECIES_ANI if metric.name.endswith("ani") else None)
        given = [Selection(metric, threshold_for(metric, one)) for one in _numbers(asked, metric)]
        if len({one.threshold for one in given}) < len(given):
            raise OptionError("each threshold can be given only once")
        levels = sorted(given, key=lambda one: one.threshold or 0, reverse=metric.is_distance)
        linkage = options.get("linkage") or ("single" if metric.is_count else "greedy")
        return cls(linkage, tuple(levels), levels.index(given[0]))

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


def options_of(recorded: str) -> Any:
    """Those that give the rule which a table has recorded, or none if that is unreadable."""
    if not (
        rule := re.fullmatch(r"(greedy|single|complete|average) by (\S+) at ([\d. e-]+)", recorded)
    ):
        return {}
    return {"linkage": rule[1], "metric": rule[2], "threshold": ",".join(rule[3].split())}


def _numbers(thresholds: Any, metric: Column) -> list[Any]:
    if isinstance(thresholds, str):
        if thresholds.startswith("0,") and not metric.is_count:
            raise OptionError(f"threshold must be written with a point, not as {thresholds}")
        try:
            return [float(one) for one in thresholds.split(",")]
        except ValueError:
            raise OptionError(
                f"threshold must be a number, or several with commas, not {thresholds!r}"
            ) from None
    numbers = list(thresholds) if isinstance(thresholds, Iterable) else [thresholds]
    if not numbers or None in numbers:
        raise OptionError(f"give a --threshold, since there is no usual one for {metric.name}")
    return numbers
