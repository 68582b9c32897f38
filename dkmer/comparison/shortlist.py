"""Rule out most of the unwanted entries of a block of rows, before any metric is worked out.

A pair has two containments: what it shares, over the size of either sample. Most metrics depend on
those alone, and get closer as either grows. So a pair whose larger containment is below another
pair's smaller one is the farther of the two. Containments are compared in steps, with one step to
spare, so that rounding cannot change a result.
"""

from typing import NamedTuple, cast

import numpy as np
from numpy import int32, int64, uint64

from dkmer.comparison.columns import OfCounts
from dkmer.comparison.selection import Selection
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.overlap.rows import Rows
from dkmer.store.samples import SampleTable

_STEPS = 1024
_LONG_ROW = 64  # A shorter row is not worth ranking here.


class Sizes(NamedTuple):
    """The totals that samples have in pairs, under one weighting."""

    by_level: Array
    """Row l has each sample's total in a pair with one of level l. One density has one row."""
    levels: Array

    @classmethod
    def of(cls, samples: SampleTable, weighting: int) -> "Sizes":
        if samples.levels is None or samples.nested is None:
            by_level, levels = samples.totals[None, :, weighting], np.zeros(len(samples))
        else:
            by_level, levels = samples.nested[:, :, weighting].T, samples.levels
        return cls(as_kernel_array(by_level, float), as_kernel_array(levels, np.uint8))


class _Rule(NamedTuple):
    sizes: Sizes
    first_column: int
    least_step: int
    """A pair is beyond the threshold if both its containments are below this step."""
    top: int
    first_rising_step: int
    """Below this step the metric does not tell pairs apart."""


def shortlist(rows: Rows, selection: Selection, sizes: Sizes, k: int, first_column: int) -> Array:
    """The numbers of some entries, in order, among which are all those that a selection wants.

    `sizes` are the samples' totals under the weighting of the selection's metric.
    """
    formula = cast(OfCounts, selection.metric.formula)
    ones = np.ones(_STEPS + 1)
    values = formula.at(np.arange(_STEPS + 1) / _STEPS, ones, ones, k)
    steps_too_far = int(np.count_nonzero(~selection.is_close(values)))
    rule = _Rule(
        sizes=sizes,
        first_column=first_column,
        least_step=steps_too_far - 2,
        top=min(selection.top or 0, len(sizes.levels)),
        first_rising_step=int(np.count_nonzero(values == values[0])),
    )
    rows = Rows(int(rows.first), *map(as_kernel_array, rows[1:]))
    entries = np.empty(len(rows.values) + 1, int64)
    return entries[: _shortlist(rows, rule, np.empty(_STEPS + 1, int32), entries)]


@step
def _sizes_in_pair(sizes: Sizes, sample: int, other: int) -> tuple[float, float]:
    if len(sizes.by_level) == 1:
        return sizes.by_level[0, uint64(sample)], sizes.by_level[0, uint64(other)]
    of_sample = sizes.by_level[sizes.levels[uint64(other)], uint64(sample)]
    return of_sample, sizes.by_level[sizes.levels[uint64(sample)], uint64(other)]


@step
def _is_within(block: Rows, entry: int, sample: int, sizes: Sizes, least_step: int) -> bool:
    """Whether the larger containment of a pair reaches a step."""
    size, other_size = _sizes_in_pair(sizes, sample, block.columns[uint64(entry)])
    smaller = min(size, other_size)
    return bool(block.values[uint64(entry)] >= least_step / _STEPS * smaller)


@step
def _list_top(
    block: Rows, row: int, rule: _Rule, histogram: Array, entries: Array, count: int
) -> int:
    """List a row's entries that may be among its top. Returns the new length of the list.

    The *bar* is the highest step that the smaller containment has reached in `top` pairs so far.
    """
    sample = block.first + row
    for number in range(len(histogram)):
        histogram[number] = 0
    bar = rule.first_rising_step
    above_bar = 0
    least_step = rule.least_step
    end = count
    for entry in range(block.offsets[row], block.offsets[row + 1]):
        if not _is_within(block, entry, sample, rule.sizes, least_step):
            continue
        entries[end] = entry
        end += 1
        column, shared = block.columns[entry], block.values[entry]
        if column == sample or column < rule.first_column or shared <= 0:
            continue
        size, other_size = _sizes_in_pair(rule.sizes, sample, column)
        reached = int64(min(shared / max(size, other_size), 1.0) * _STEPS)
        histogram[reached] += 1
        above_bar += int(reached > bar)
        while above_bar >= rule.top:
            bar += 1
            above_bar -= histogram[bar]
            least_step = max(least_step, bar - 1)
    for place in range(count, end):
        entries[count] = entries[place]
        count += _is_within(block, entries[place], sample, rule.sizes, least_step)
    return count


@kernel
def _shortlist(block: Rows, rule: _Rule, histogram: Array, entries: Array) -> int:
    count = 0
    for row in range(len(block.offsets) - 1):
        start, stop = block.offsets[row], block.offsets[row + 1]
        if rule.top and stop - start > _LONG_ROW:
            count = _list_top(block, row, rule, histogram, entries, count)
            continue
        for entry in range(start, stop):
            # To spare a branch, each entry is listed, and the next overwrites one that is too far.
            entries[uint64(count)] = entry
            count += _is_within(block, entry, block.first + row, rule.sizes, rule.least_step)
    return count
