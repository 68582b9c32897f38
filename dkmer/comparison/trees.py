"""From a matrix of a metric to a tree."""

from typing import Any

import numpy as np

from dkmer.comparison.metrics import Metric, metric_named
from dkmer.comparison.overlaps import Overlaps
from dkmer.errors import OptionError, StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.limits import TREE_LEAVES
from dkmer.messages import abbreviate, plural


def check_tree(metric: str, samples: int) -> None:
    if metric_named(metric).name == "containment":
        raise OptionError("a tree needs the same distance both ways; use max-containment")
    if samples > TREE_LEAVES:
        raise OptionError(
            f"a tree can have {TREE_LEAVES:,} samples, not {samples:,}; `dkmer cluster` them, and "
            "draw the representatives"
        )


def tree_of(values: Array, overlaps: Overlaps, metric: Metric, label: str) -> tuple[Any, list[str]]:
    """scikit-bio's TreeNode, and the names that its leaves number. Overwrites `values`."""
    sizes = overlaps.totals[:, metric.weighting]
    if not len(kept := np.flatnonzero(sizes)):
        raise StoreError(f"every sample of {label} is empty, so there is no tree")
    if len(kept) < len(sizes):
        empty = [overlaps.names[number] for number in np.flatnonzero(sizes == 0)]
        warn(f"left {plural(len(empty), 'empty sample')} out of the tree: {abbreviate(empty)}")
        values, sizes = values[np.ix_(kept, kept)], sizes[kept]
    if np.isnan(values).any():
        raise StoreError("a tree needs every distance; sketch again with a larger --max-diff")
    if unrelated := int(np.count_nonzero(values == metric.is_distance)) // 2:
        warn(
            f"no k-mer is shared within {plural(unrelated, 'pair')}, so the deepest branches are "
            "guesses; a lower -k or --scaled reaches further"
        )
        # From one shared k-mer to none, mash leaps from about 0.3 to 1. That would pull a sample
        # with a stray match out of its own species, so none counts as half of one.
        for row, size in zip(values, sizes, strict=True):
            apart = np.flatnonzero(row == metric.is_distance)
            row[apart] = metric(np.array(0.5), size, sizes[apart], overlaps.scheme.k)
    if not metric.is_distance:
        np.subtract(1, values, out=values)
    return _neighbour_joining(values), [overlaps.names[number] for number in kept]


def _neighbour_joining(distances: Array) -> Any:
    """Saitou and Nei's unrooted tree."""
    from skbio import DistanceMatrix, TreeNode
    from skbio.tree import nj

    numbers = [str(number) for number in range(len(distances))]
    if len(distances) < 3:
        return TreeNode(children=[TreeNode(name, float(distances.max()) / 2) for name in numbers])
    return nj(DistanceMatrix(distances, numbers, validate=False), inplace=True)
