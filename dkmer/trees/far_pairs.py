"""Keep the rough distances between species from disturbing the tree within each.

Those are off by points, where strains differ by hundredths of a point. Neighbour joining would take
that noise for the strains' own branches.
"""

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.trees.neighbour_joining import Triangle


def even_out_far_pairs(triangle: Triangle, ranks: Array, limit: float) -> None:
    """Give all the pairs between two groups the distance of their members of the lowest rank.

    A group is linked by chains of pairs that are closer than `limit`.
    """
    values, shifts = triangle
    rows = [values[shift + row + 1 : shift + len(ranks)] for row, shift in enumerate(shifts)]
    lowest = ranks.copy()
    for row, distances in enumerate(rows):
        linked = lowest[row + 1 :][distances < limit * (1 - 1e-6)]
        if (linked != lowest[row]).any():
            linked = np.append(linked, lowest[row])
            lowest[np.isin(lowest, linked, kind="table")] = linked.min()
    heads = np.argsort(ranks)[lowest]
    for row, distances in enumerate(rows):
        is_far = heads[row + 1 :] != heads[row]
        others = heads[row + 1 :][is_far]
        first, second = np.minimum(others, heads[row]), np.maximum(others, heads[row])
        distances[is_far] = values[shifts[first] + second]
