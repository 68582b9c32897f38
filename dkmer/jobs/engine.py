"""The shape of every job that builds a structure from sequences:

inputs -> chunks -> partial structures -> merged partitions

A structure brings a `Recipe`. Its rows fall in a fixed sequence of *cells*, such as ranges of a
hash. A *partition* is as many consecutive cells as one task has memory for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from dkmer.jobs.reading import ReadTask, read_sources
from dkmer.jobs.roster import Roster, make_roster
from dkmer.jobs.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.sequences.samples import Sample
from dkmer.store.scratch import Stored

Part = TypeVar("Part", covariant=True)


class Piece(NamedTuple):
    """One partial structure's rows in a partition, which are not to be changed."""

    rows: Array
    numbers: Array
    """The sample of each owner that the rows name, or -1 to drop its rows."""


class Recipe(Protocol[Part]):
    """What the engine needs to know of a structure."""

    @property
    def k(self) -> int: ...

    def partials(self, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
        """Consume the runs. Yield rows in order of cell, with the row at which each cell starts."""

    def partition_rows(self, memory: int) -> int:
        """How many rows `merge` should be given."""

    def merge(self, pieces: Iterator[Piece], samples: int, partition: int) -> Part:
        """Merge and store one partition. Returns a small summary."""


def build(
    samples: Sequence[Sample],
    recipe: Recipe[Part],
    runner: Runner,
    *,
    per_record: bool,
    skip_bad: bool,
) -> tuple[Roster, list[Part]]:
    """Read the samples and merge each partition. The caller commits what `merge` stored."""
    scratch = runner.scratch()
    try:
        task = ReadTask(
            recipe.k, per_record, skip_bad, recipe.partials, scratch, runner.task_memory
        )
        reading = read_sources([one for sample in samples for one in sample.sources], task, runner)
        roster = make_roster(samples, reading, recipe.k, per_record)
        partials = [
            _Partial(rows, starts, numbers)
            for report, numbers in zip(reading.tasks, roster.numbers, strict=True)
            for rows, starts in report.partials
        ]
        if not partials:
            return roster, []
        cells = np.diff(sum(partial.starts.astype(np.int64) for partial in partials))
        ranges = share_out(cells, recipe.partition_rows(runner.task_memory), runner.workers)
        merge = _MergeTask(recipe, partials, len(roster.names))
        return roster, runner.map("Merging", merge, list(enumerate(ranges)))
    finally:
        scratch.close()


def share_out(
    costs: Array, most: int, workers: int, least: int = 1 << 15
) -> list[tuple[int, int]]:  # fmt: skip
    """Cut a sequence into ranges of about equal cost, each about `most` at the most.

    Every worker gets as many, unless that would make them cheaper than `least`.
    """
    sums = np.cumsum(costs)
    total = int(sums[-1])
    count = max(-(-total // most), 1)
    count = max(count, min(-(-count // workers) * workers, total // least))
    cuts = sums.searchsorted(np.arange(1, count) * (total / count)) + 1
    return list(pairwise(sorted({0, *cuts.tolist(), len(costs)})))


class _Partial(NamedTuple):
    rows: Stored
    starts: Array
    numbers: Array


@dataclass(frozen=True)
class _MergeTask(Generic[Part]):
    recipe: Recipe[Part]
    partials: list[_Partial]
    samples: int

    def __call__(self, item: tuple[int, tuple[int, int]]) -> Part:
        partition, (first, stop) = item
        pieces = (
            Piece(rows.read(int(starts[first]), int(starts[stop])), numbers)
            for rows, starts, numbers in self.partials
        )
        return self.recipe.merge(pieces, self.samples, partition)
