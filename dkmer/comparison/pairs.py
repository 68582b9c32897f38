"""Pairs of samples with named columns, which is all that a comparison gives.

A *source* measures whole numbers, such as the k-mers that a pair shares. A *column* is a formula of
those and of other columns. A *block* is some pairs whose columns are worked out when they are read.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np

from dkmer.alignment.measures import shares_reach
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.options import DEFAULT_MIN_ALIGNED
from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    from dkmer.comparison.selection import Selection

RowRange = tuple[int, int]
_SIDES = {"query": "match", "match": "query"}


@dataclass(eq=False)
class Pairs:
    """Pairs of sample ids. Each column has a value for each pair."""

    query: Array
    match: Array
    columns: dict[str, Array]

    @staticmethod
    def concatenate(many: Sequence["Pairs"]) -> "Pairs":
        return Pairs(
            np.concatenate([pairs.query for pairs in many]),
            np.concatenate([pairs.match for pairs in many]),
            {name: np.concatenate([pairs[name] for pairs in many]) for name in many[0].columns},
        )

    @staticmethod
    def of_table(table: Array, names: Sequence[str]) -> "Pairs":
        """The inverse of `table`."""
        query, match, *columns = table.T
        return Pairs(query, match, dict(zip(names, columns, strict=True)))

    def table(self, names: Iterable[str]) -> Array:
        """A row of int64 for each pair: its query, its match, and these columns."""
        columns = [self[name] for name in names]
        return np.column_stack([self.query.astype(np.int64), self.match, *columns])

    def __len__(self) -> int:
        return len(self.query)

    def __getitem__(self, heading: str) -> Array:
        return self.columns[heading]

    def only(self, headings: Iterable[str]) -> "Pairs":
        """The same pairs with these columns alone, as a task should return them."""
        return Pairs(self.query, self.match, {heading: self[heading] for heading in headings})

    def take(self, which: Array) -> Self:
        which = np.flatnonzero(which) if which.dtype == bool else which  # Numbers are quicker.
        columns = {heading: values[which] for heading, values in self.columns.items()}
        return replace(self, query=self.query[which], match=self.match[which], columns=columns)

    def reversed(self) -> Self:
        """Each match as the query. Columns such as query_x and match_x change places."""
        columns = {}
        for heading, values in self.columns.items():
            side, separator, rest = heading.partition("_")
            columns[_SIDES.get(side, side) + separator + rest] = values
        return replace(self, query=self.match, match=self.query, columns=columns)


class Source:
    """Measures something of any pairs. A stored comparison keeps what its sources measured."""

    names: Sequence[str]
    """What it measures. None of these is the heading of a column."""
    rows_at_once: int = 1
    """It is fastest if a block has a multiple of this many rows."""

    def prepare(self, runner: Runner) -> None:
        """Do what `measure` needs done once, unless that has been done."""

    def measure(self, pairs: "Block", name: str) -> Mapping[str, Array]:
        """An int64 for each pair under this name, and under any others that come at no cost."""
        raise NotImplementedError

    def narrow(self, pairs: "Block", selection: "Selection") -> "Block":
        """The pairs, which are in order of query, less any that it can tell are not selected."""
        return pairs


@dataclass(frozen=True)
class Column:
    """All that dkmer knows of a column of pairs, and of the metric that it can be."""

    name: str
    """As `--metric` spells it."""
    formula: Callable[["Block"], Array]
    """It gives whole numbers, or fractions from 0 to 1, and NaN for what is not known."""
    needs: str
    """A comparison has the column if it has a source that measures this."""
    shown: Literal["always", "if chosen", "never"] = "always"
    """When a table of pairs has it."""
    heading: str = ""
    """By default, the name with underscores."""
    is_metric: bool = True
    is_distance: bool = False
    """Whether a lower value is closer."""
    is_count: bool = False
    """Whether its values are whole numbers."""
    is_in_clusters: bool = True
    """Whether a table of clusters that goes by it gives each sample's value."""
    lowest: float = 0
    """A lower value could not be trusted, and is NaN."""
    stand_in: "Column | None" = None
    """A distance for the pairs that have no value, where a tree needs one."""
    either_way: "Column | None" = None
    """If the value depends on which sample is the query, the metric of the closer direction."""
    judged_by: "Column | None" = None
    """What thresholds, clusters and trees go by in its place, if that allows for missing data."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "heading", self.heading or self.name.replace("-", "_"))

    @property
    def symmetric(self) -> "Column":
        return self.either_way or self.judged_by or self

    @property
    def closest(self) -> float:
        """The value of a sample with itself."""
        return 0.0 if self.is_distance else 1.0

    def closeness(self, values: Array | float) -> Array:
        """The values, turned so that a higher one is closer."""
        return np.asarray(values, float) * (-1 if self.is_distance else 1)


class Coverage(NamedTuple):
    """How much of a pair must align for it to have an ANI."""

    min_aligned: float = DEFAULT_MIN_ALIGNED
    both_aligned: bool = False

    def holds(self, query_share: Array, match_share: Array) -> Array:
        return shares_reach(query_share, match_share, self.min_aligned, self.both_aligned)


class Schema(NamedTuple):
    """The columns that the pairs of some samples have, and what those are worked out from."""

    samples: SampleTable
    scheme: Scheme
    columns: dict[str, Column]
    """By heading, in the order of a table."""
    sources: Sequence[Source] = ()
    coverage: Coverage = Coverage()

    def block(self, pairs: Pairs, memory: int = 0) -> "Block":
        return Block(pairs.query, pairs.match, dict(pairs.columns), self, memory)


@dataclass(eq=False)
class Block(Pairs):
    """Pairs that have every column of a schema. Each is worked out when it is first read."""

    schema: Schema
    memory: int
    """The bytes that a source may use."""

    def __getitem__(self, heading: str) -> Array:
        if heading in self.columns:
            return self.columns[heading]
        if source := next((one for one in self.schema.sources if heading in one.names), None):
            self.columns.update(source.measure(self, heading))
        else:
            self.columns[heading] = self.schema.columns[heading].formula(self)
        return self.columns[heading]

    def reversed(self) -> Self:
        """Only what was measured is kept, since any formula can depend on the direction."""
        measured = {
            name: one for name, one in self.columns.items() if name not in self.schema.columns
        }
        return Pairs.reversed(replace(self, columns=measured))
