"""A comparison's metric as a dense matrix, some rows at a time."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from dkmer.comparison.columns import OfCounts, are_alike
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Pairs, RowRange
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array

Result = TypeVar("Result")


def square(
    comparison: PairSet, memory: int, rows: RowRange, first_column: int = 0, of_wholes: bool = False
) -> Array:
    """Some rows of the matrix, from one of its columns on. A pair without a value has NaN.

    With `of_wholes`, so has a pair whose ANI is of a part alone, as a plasmid's with its host is.
    """
    comparison = comparison.with_every_value()
    metric = comparison.selection.metric
    first_match = comparison.queries + first_column
    queries = np.arange(*rows)
    matches = np.arange(first_match, len(comparison.samples))
    pairs = comparison.rows(rows, memory, first_match)
    if pairs.match.min(initial=first_match) < first_match:
        pairs = pairs.take(pairs.match >= first_match)
    if of_wholes and metric.stand_in:
        pairs = pairs.take(are_alike(pairs))

    def spread_out(heading: str, absent: float) -> Array:
        shape = len(queries), len(matches)
        if comparison.is_complete and len(pairs) == len(queries) * len(matches):
            return pairs[heading].reshape(shape)  # Only a ranked comparison has another order.
        matrix = np.full(shape, absent)
        matrix[pairs.query - rows[0], pairs.match - first_match] = pairs[heading]
        return matrix

    if isinstance(metric.formula, OfCounts):
        counts = {metric.needs: spread_out(metric.needs, 0)}
        return metric.formula(comparison.schema.block(Pairs(queries[:, None], matches, counts)))
    values = spread_out(metric.heading, np.nan).astype(float, copy=False)
    own = queries[(queries >= first_match) & (comparison.samples.sizes[queries] > 0)]
    values[own - rows[0], own - first_match] = metric.closest
    return values


def distances(
    comparison: PairSet, memory: int, rows: RowRange, first_column: int = 0, of_wholes: bool = False
) -> tuple[Array, Array]:
    """As `square`, but a similarity is subtracted from 1. It also says which pairs have no value.

    Those get the metric's stand-in, if it has one.
    """
    metric = comparison.selection.metric.judged_by or comparison.selection.metric
    values = square(comparison.select(metric), memory, rows, first_column, of_wholes)
    values = values if metric.is_distance else 1 - values
    is_missing = np.isnan(values)
    if metric.stand_in and is_missing.any():
        others = square(comparison.select(metric.stand_in), memory, rows, first_column)
        np.copyto(values, others, where=is_missing)
    return values, is_missing


def each_square(
    comparison: PairSet,
    task: Callable[[PairSet, int, RowRange], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> None:
    """Run a task, which is called as `square` is, for each block of the matrix's rows."""
    comparison = comparison.with_every_value()
    blocks = comparison.plan(runner, is_dense=True)
    runner.each("Comparing", partial(task, comparison, runner.task_memory), blocks, consume)


def dense_matrix(comparison: PairSet, runner: Runner) -> Array:
    """The whole matrix."""
    rows, columns = comparison.shape
    if 8 * rows * columns > runner.result_room:
        raise OptionError(
            f"a matrix of {rows:,} by {columns:,} takes {8e-6 * rows * columns:,.0f} MB, and there "
            f"is room for {runner.result_room / 1e6:,.0f} MB; raise the memory, or use pairs(), "
            "to_sparse() or to_dask()"
        )
    values = np.empty((rows, columns))
    runner.reserve(values.nbytes)
    filled = 0

    def fill(block: Array) -> None:
        nonlocal filled
        values[filled : filled + len(block)] = block
        filled += len(block)

    each_square(comparison, square, fill, runner)
    return values
