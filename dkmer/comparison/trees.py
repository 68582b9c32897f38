"""From a matrix of a metric to a tree."""

from typing import Any

import numpy as np

from dkmer.comparison.blocks import dense_matrix
from dkmer.comparison.metrics import Metric
from dkmer.comparison.overlaps import Overlaps
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.limits import TREE_LEAVES
from dkmer.messages import abbreviate, plural


def check_tree(metric: Metric, samples: int) -> None:
    """Refuse a tree that cannot be made, before any work is done for it."""
    if metric.either_way:
        raise OptionError(f"a tree needs the same distance both ways; use {metric.either_way.name}")
    if samples > TREE_LEAVES:
        raise OptionError(
            f"a tree can have {TREE_LEAVES:,} samples, not {samples:,}; `dkmer cluster` them, and "
            "draw the representatives"
        )


def build_tree(overlaps: Overlaps, label: str, runner: Runner) -> tuple[Any, list[str]]:
    """The tree of the selection's metric as scikit-bio's TreeNode, and the names of its leaves.

    A leaf is named by its number in that list. `label` is what messages call the comparison.
    """
    metric = overlaps.selection.metric
    names = overlaps.samples.names
    check_tree(metric, len(names))
    values = dense_matrix(overlaps, runner)
    kept = np.flatnonzero(overlaps.samples.sizes)
    if not len(kept):
        raise StoreError(f"every sample of {label} is empty, so there is no tree")
    if len(kept) < len(names):
        empty = [names[sample] for sample in np.flatnonzero(overlaps.samples.sizes == 0)]
        warn(f"left {plural(len(empty), 'empty sample')} out of the tree: {abbreviate(empty)}")
        values = values[np.ix_(kept, kept)]
    if not metric.needs_alignment:
        if np.isnan(values).any():
            raise StoreError("a tree needs every distance; sketch again with a larger --max-diff")
        _bring_unrelated_closer(values, kept, overlaps)
    if not metric.is_distance:
        np.subtract(1, values, out=values)
    if metric.needs_alignment:
        _put_unaligned_far(values)
    return _neighbour_joining(values), [names[sample] for sample in kept]


def _bring_unrelated_closer(values: Array, ids: Array, overlaps: Overlaps) -> None:
    """Count a pair that shares nothing as sharing half a k-mer.

    From one shared k-mer to none, the Mash distance leaps from about 0.3 to 1. That would pull a
    sample with one stray match out of its own species.
    """
    metric = overlaps.selection.metric
    unrelated = int(np.count_nonzero(values == metric.farthest)) // 2
    if not unrelated:
        return
    warn(
        f"no k-mer is shared within {plural(unrelated, 'pair')}, so the deepest branches are "
        "guesses; a lower -k or --scaled reaches further"
    )
    for row, sample in zip(values, ids, strict=True):
        apart = np.flatnonzero(row == metric.farthest)
        row[apart] = overlaps.values_of(metric, np.array(0.5), sample, ids[apart])


def _put_unaligned_far(distances: Array) -> None:
    """Give the pairs that did not align twice the largest distance of those that did."""
    is_missing = np.isnan(distances)
    if is_missing.any():
        guess = 2 * np.nanmax(distances) or 1
        warn(
            f"{plural(int(is_missing.sum()) // 2, 'pair')} did not align, so the deepest branches "
            f"are guesses; such a pair is taken to be {guess:.3g} apart"
        )
        distances[is_missing] = guess


def _neighbour_joining(distances: Array) -> Any:
    """Saitou and Nei's unrooted tree."""
    from skbio import DistanceMatrix, TreeNode
    from skbio.tree import nj

    numbers = [str(number) for number in range(len(distances))]
    if len(distances) < 3:
        return TreeNode(children=[TreeNode(name, float(distances.max()) / 2) for name in numbers])
    return nj(DistanceMatrix(distances, numbers, validate=False), inplace=True)
