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

_STEPS = 1024
_LONG_ROW = 64  # A shorter row is not worth ranking here.


class _Rule(NamedTuple):
    sizes: Array
    first_column: int
    least_step: int
    """A pair is beyond the threshold if both its containments are below this step."""
    top: int
    first_rising_step: int
    """Below this step the metric does not tell pairs apart."""


def shortlist(rows: Rows, selection: Selection, sizes: Array, k: int, first_column: int) -> Array:
    """The numbers of some entries, in order, among which are all those that a selection wants.

    `sizes` are the samples' totals under the weighting of the selection's metric.
    """
    formula = cast(OfCounts, selection.metric.formula)
    ones = np.ones(_STEPS + 1)
    values = formula.at(np.arange(_STEPS + 1) / _STEPS, ones, ones, k)
    steps_too_far = int(np.count_nonzero(~selection.is_close(values)))
    rule = _Rule(
        sizes=as_kernel_array(sizes, float),
        first_column=first_column,
        least_step=steps_too_far - 2,
        top=min(selection.top or 0, len(sizes)),
        first_rising_step=int(np.count_nonzero(values == values[0])),
    )
    rows = Rows(int(rows.first), *map(as_kernel_array, rows[1:]))
    entries = np.empty(len(rows.values) + 1, int64)
    return entries[: _shortlist(rows, rule, np.empty(_STEPS + 1, int32), entries)]


@step
def _is_within(block: Rows, entry: int, size: float, sizes: Array, least_step: int) -> bool:
    """Whether the larger containment of a pair reaches a step."""
    smaller = min(size, sizes[uint64(block.columns[uint64(entry)])])
    return bool(block.values[uint64(entry)] >= least_step / _STEPS * smaller)


@step
def _list_top(
    block: Rows, row: int, rule: _Rule, histogram: Array, entries: Array, count: int
) -> int:
    """List a row's entries that may be among its top. Returns the new length of the list.

    The *bar* is the highest step that the smaller containment has reached in `top` pairs so far.
    """
    sample = block.first + row
    size = rule.sizes[sample]
    for number in range(len(histogram)):
        histogram[number] = 0
    bar = rule.first_rising_step
    above_bar = 0
    least_step = rule.least_step
    end = count
    for entry in range(block.offsets[row], block.offsets[row + 1]):
        if not _is_within(block, entry, size, rule.sizes, least_step):
            continue
        entries[end] = entry
        end += 1
        column, shared = block.columns[entry], block.values[entry]
        if column == sample or column < rule.first_column or shared <= 0:
            continue
        reached = int64(min(shared / max(size, rule.sizes[column]), 1.0) * _STEPS)
        histogram[reached] += 1
        above_bar += int(reached > bar)
        while above_bar >= rule.top:
            bar += 1
            above_bar -= histogram[bar]
            least_step = max(least_step, bar - 1)
    for place in range(count, end):
        entries[count] = entries[place]
        count += _is_within(block, entries[place], size, rule.sizes, least_step)
    return count


@kernel
def _shortlist(block: Rows, rule: _Rule, histogram: Array, entries: Array) -> int:
    count = 0
    for row in range(len(block.offsets) - 1):
        start, stop = block.offsets[row], block.offsets[row + 1]
        if rule.top and stop - start > _LONG_ROW:
            count = _list_top(block, row, rule, histogram, entries, count)
            continue
        size = rule.sizes[block.first + row]
        for entry in range(start, stop):
            # To spare a branch, each entry is listed, and the next overwrites one that is too far.
            entries[uint64(count)] = entry
            count += _is_within(block, entry, size, rule.sizes, rule.least_step)
    return count
