"""The second stage of a comparison: from bins of colour classes to a matrix that gives its rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.overlap.clades import Clades
from dkmer.overlap.class_table import merge_equal
from dkmer.overlap.grouping import Grouped, StoredClasses
from dkmer.overlap.panels import Panel, pack_panels
from dkmer.overlap.rows import SHARED, WEIGHTINGS, Rows
from dkmer.overlap.sums.partial_rows import (
    PartialRows,
    read_rows,
    samples_reached,
    sum_partial_rows,
)
from dkmer.overlap.sums.row_index import touching
from dkmer.overlap.sums.rows_of_classes import RowSummer
from dkmer.store.scratch import Scratch, Stored

BYTES_A_WORD = 40
"""The memory that packing or summing takes at its peak, for each word of its colour classes."""
_GROWTH_WITH_VALUES = 3  # A word has four bytes, and its value eight more.
_ENTRIES_A_READ = 1000  # Summing so many entries takes about as long as opening a scratch file.

_BinRange = tuple[int, int, int]
"""A bin, and a range of batches."""


class _StoredPanel(NamedTuple):
    """The fields of a `Panel`, with its arrays in scratch space."""

    clade: int
    bits: Stored
    weights: Stored
    biases: Stored
    base: int

    @classmethod
    def put(cls, panel: Panel, scratch: Scratch) -> "_StoredPanel":
        arrays = panel.bits, panel.weights, panel.biases
        bits, weights, biases = (scratch.put("panel", array) for array in arrays)
        return cls(panel.clade, bits, weights, biases, panel.base)

    def read(self) -> Panel:
        return Panel(
            self.clade, self.bits.read(), self.weights.read(), self.biases.read(), self.base
        )


class Parts(NamedTuple):
    """The things that add up to a matrix."""

    batches: list[StoredClasses]
    panels: list[_StoredPanel]
    partials: list[PartialRows]


@dataclass(frozen=True, eq=False)
class ClassMatrix:
    """The matrix of shared k-mers, whose rows are summed when they are asked for."""

    parts: Parts
    clades: Clades
    queries: int
    """In a search, this many first samples are the rows, and the others are the columns."""
    totals: Array
    """The diagonal under each weighting."""
    entries: Array
    has_values: bool
    scratch: Scratch
    """It holds the parts for as long as this object lives."""

    @cached_property
    def overhead(self) -> int:
        """Each block reads every kept class, and does best with enough rows to share each tile."""
        batches, panels, partials = self.parts
        words = sum(batch.words for batch in batches)
        widest_panel = max((panel.biases.shape[0] for panel in panels), default=0)
        return words // 2 + 128 * widest_panel + _ENTRIES_A_READ * len(partials)

    def rows(
        self, first: int, stop: int, memory: int, weighting: int = SHARED, first_column: int = 0
    ) -> Rows:
        clades = self.clades
        samples = np.arange(first, stop)
        first_column = max(first_column, self.queries)
        diagonal = as_kernel_array(self.totals[first:stop, weighting])
        room = int(self.entries[first:stop].sum())
        is_wanted = np.zeros(clades.term_count, bool)
        is_wanted[first:stop] = True
        of_row = clades.of_sample[first:stop]
        is_wanted[len(clades.of_sample) + of_row[of_row >= 0]] = True

        partials = [partial for partial in self.parts.partials if partial.weighting == weighting]
        rows = read_rows(partials, first, stop)
        panels: Iterable[Panel] = (
            panel.read()
            for panel in self.parts.panels
            if is_wanted[len(clades.of_sample) + panel.clade]
        )
        batches = (batch.read() for batch in self.parts.batches)
        for classes in touching(batches, is_wanted, _words_in(memory, self.has_values)):
            summer = RowSummer(classes, clades, samples, weighting, first_column)
            rows = Rows.join(list(summer.rows(rows, panels, room, diagonal)))
            panels = ()
        return rows._replace(first=first)


def class_matrix(grouped: Grouped, totals: Array, runner: Runner) -> ClassMatrix:
    """Pack the classes that are dense, and sum the bins that are not kept."""
    clades = grouped.clades
    samples = len(clades.of_sample)
    of_bin: dict[int, Array] = {}
    if grouped.bins.summed or len(clades.members):
        scratch = runner.scratch()
        parts = Parts([], [], [])
        items = _bin_ranges(grouped, _words_in(runner.task_memory, grouped.has_values))
        results = runner.map("Summing", partial(_reduce, grouped, scratch), items)
        for (number, _, _), (more, reached) in zip(items, results, strict=True):
            of_bin[number] = np.union1d(of_bin.get(number, reached), reached)
            parts.batches.extend(more.batches)
            parts.panels.extend(more.panels)
            parts.partials.extend(more.partials)
    else:
        scratch = grouped.scratch
        parts = Parts(list(grouped.batches), [], [])
    entries = np.full(samples, samples)
    if grouped.bins.summed:
        entries = _most_entries(of_bin.values(), parts.partials, samples)
    entries = np.minimum(entries, samples - grouped.queries)
    return ClassMatrix(parts, clades, grouped.queries, totals, entries, grouped.has_values, scratch)


def _words_in(memory: int, has_values: bool) -> int:
    """How many words of colour classes can be packed or summed in so many bytes."""
    return memory // (BYTES_A_WORD * (_GROWTH_WITH_VALUES if has_values else 1))


def _bin_ranges(grouped: Grouped, most_words: int) -> Sequence[_BinRange]:
    """Cut each bin that has any classes into pieces that fit a task."""
    lengths = np.diff(grouped.edges, axis=1)
    return [
        (number, first, stop)
        for number in np.flatnonzero(lengths.sum(axis=0)).tolist()
        for first, stop in split_by_cost(lengths[:, number], min(most_words, 1 << 28), 1, 1)
        if lengths[first:stop, number].any()
    ]


def _reduce(grouped: Grouped, scratch: Scratch, item: _BinRange) -> tuple[Parts, Array]:
    """Returns the parts, and the samples that the kept ones add to."""
    classes, panels = pack_panels(merge_equal(grouped.of_bin(*item)), grouped.clades)
    number = item[0]
    if number >= grouped.bins.summed:
        stored_panels = [_StoredPanel.put(panel, scratch) for panel in panels]
        reached = samples_reached(classes, panels, grouped.clades)
        return Parts([StoredClasses.put(classes, scratch)], stored_panels, []), reached
    partials: list[PartialRows] = []
    for weighting in WEIGHTINGS if grouped.has_values else [SHARED]:
        partials += sum_partial_rows(
            classes, panels, grouped.clades, grouped.queries, weighting, scratch
        )
    return Parts([], [], partials), np.empty(0, np.int64)


def _most_entries(kept: Iterable[Array], partials: list[PartialRows], samples: int) -> Array:
    """For each row, a bound on the number of its entries, from the samples of each kept bin."""
    entries = np.zeros(samples, np.int64)
    for reached in kept:
        entries[reached] += len(reached)
    entries = np.minimum(entries, np.count_nonzero(entries))
    entries = np.maximum(entries, 1)  # Every row has its diagonal.
    for rows in partials:
        if rows.weighting == SHARED:
            entries[rows.samples] += np.diff(rows.offsets)
    return entries
