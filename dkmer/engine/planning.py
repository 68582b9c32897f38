"""Cut work into tasks, and data into batches, that fit a memory budget."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import PADDING, Runs

_SMALLEST_RANGE_BYTES = 1 << 19


def split_by_cost(costs: Array, most: int, workers: int, least: int) -> list[tuple[int, int]]:
    """Cut a sequence into ranges of about equal cost, each about `most` at the most.

    Every worker gets the same number of ranges, unless that would make them cheaper than `least`.
    """
    sums = np.cumsum(costs)
    total = int(sums[-1])
    count = max(-(-total // most), 1)
    evenly_shared = -(-count // workers) * workers
    count = max(count, min(evenly_shared, total // least))
    cuts = sums.searchsorted(np.arange(1, count) * (total / count)) + 1
    return list(pairwise(sorted({0, *cuts.tolist(), len(costs)})))


def split_hashes_by_cost(
    blocks: Array, costs: Array, most: int, runner: Runner
) -> list[tuple[int, int]]:
    """Ranges of hashes that cover a table of blocks, whose costs are in bytes."""
    if not len(blocks):
        return []
    edges = [*blocks[:, FIRST_HASH].tolist(), HASHES]
    ranges = split_by_cost(costs, most, runner.workers, _SMALLEST_RANGE_BYTES)
    return [(edges[start], edges[stop]) for start, stop in ranges]


def narrowed(numbers: Array) -> Array:
    """The numbers in the smallest signed type, for a task that returns one for every sample."""
    return numbers.astype(np.min_scalar_type(-int(numbers.max(initial=0)) - 1))


def rebatched(arrays: Iterator[Array], size: int) -> Iterator[Array]:
    """The arrays end to end, in pieces that end once they have `size` bytes."""
    batch: list[Array] = []
    total = 0
    for array in arrays:
        batch.append(array)
        total += array.nbytes
        if total >= size:
            yield _drained(batch)
            total = 0
    if batch:
        yield _drained(batch)


def _drained(arrays: list[Array]) -> Array:
    """Join the arrays and empty the list, so that they are freed before the result is used."""
    whole = np.concatenate(arrays)
    arrays.clear()
    return whole


def joined_runs(held: Runs, batch: Runs, k: int) -> Runs:
    """One run followed by a batch, which may go on with it."""
    length = held.ends[0] - (k - 1 if batch.continues else 0)
    own = slice(0 if batch.continues else 1)
    return Runs(
        codes=np.append(held.codes[:length], batch.codes[: batch.ends[-1] + PADDING]),
        ends=np.append(held.ends[own], batch.ends + length),
        sample_ids=np.append(held.sample_ids[own], batch.sample_ids),
        records=np.append(held.records[own], batch.records),
    )


def whole_runs(batches: Iterator[Runs], k: int) -> Iterator[Runs]:
    """The same runs, none of them split between batches, so that each has its true ends."""
    held = None
    for batch in batches:
        runs = batch if held is None else joined_runs(held, batch, k)
        start = int(runs.ends[-2]) if len(runs.ends) > 1 else 0
        codes = runs.codes[start : runs.ends[-1] + PADDING].copy()
        if start:
            yield Runs(runs.codes, runs.ends[:-1], runs.sample_ids[:-1], False, runs.records[:-1])
        last = runs.ends[-1:] - start, runs.sample_ids[-1:].copy(), False, runs.records[-1:].copy()
        held = Runs(codes, *last)
    if held:
        yield held
