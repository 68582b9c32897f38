"""Cut work into tasks, and data into batches, that fit a memory budget."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array


def split_by_cost(costs: Array, most: int, workers: int, least: int) -> list[tuple[int, int]]:
    """Cut a sequence into ranges of about equal cost, each about `most` at the most.

    Every worker gets as many, unless that would make them cheaper than `least`.
    """
    sums = np.cumsum(costs)
    total = int(sums[-1])
    count = max(-(-total // most), 1)
    count = max(count, min(-(-count // workers) * workers, total // least))
    cuts = sums.searchsorted(np.arange(1, count) * (total / count)) + 1
    return list(pairwise(sorted({0, *cuts.tolist(), len(costs)})))


def split_hashes_by_cost(
    blocks: Array, costs: Array, most: int, runner: Runner
) -> list[tuple[int, int]]:
    """Ranges of hashes that cover a table of blocks, whose costs are in bytes."""
    if not len(blocks):
        return []
    edges = [*blocks[:, FIRST_HASH].tolist(), HASHES]
    return [(edges[a], edges[b]) for a, b in split_by_cost(costs, most, runner.workers, 1 << 19)]


def narrowed(numbers: Array) -> Array:
    """In the smallest signed type, for a task that returns a number for every sample."""
    return numbers.astype(np.min_scalar_type(-int(numbers.max(initial=0)) - 1))


def rebatched(arrays: Iterator[Array], size: int) -> Iterator[Array]:
    """The arrays end to end, in pieces that end once they have `size` bytes."""
    held: list[Array] = []
    total = 0
    for array in arrays:
        held.append(array)
        total += array.nbytes
        if total >= size:
            yield _drained(held)
            total = 0
    if held:
        yield _drained(held)


def _drained(arrays: list[Array]) -> Array:
    whole = np.concatenate(arrays)
    arrays.clear()
    return whole
