"""How many keys have each label, and the size of a Set-Min sketch that follows from that.

The equations are those of Shibuya, Belazzougui and Kucherov, "Set-Min sketch".
"""

import functools
import math
from collections.abc import Mapping

import numpy as np

from dkmer.errors import InputError, OptionError
from dkmer.kernels.arithmetic import expm1, power
from dkmer.kernels.jit import Array
from dkmer.kernels.keys import as_integers

_BLOCK = 1 << 20  # About this many pairs of labels are compared at a time.


class Spectrum:
    """The labels from the rarest to the commonest. A sketch leaves the commonest out.

    A label's *support* is the number of keys that have it, and its *rank* is its place in this
    order. Of labels that are equally rare, the larger comes first.
    """

    def __init__(self, supports: Mapping[int, int]) -> None:
        pairs = [(label, support) for label, support in supports.items() if support] or [(0, 0)]
        labels = as_integers([label for label, _ in pairs], "labels and supports")
        key_counts = as_integers([support for _, support in pairs], "labels and supports")
        order = np.lexsort((~labels, key_counts))  # `~` reverses the order, and cannot overflow.
        self.labels = labels[order]
        self.supports = key_counts[order]
        self.total = float((np.abs(self.labels.astype(float)) * self.supports).sum())
        self._by_label = np.argsort(self.labels)

    def ranks_of(self, labels: Array) -> Array:
        """The rank of each label. Raises InputError for one that the spectrum lacks."""
        places = self.labels[self._by_label].searchsorted(labels).clip(max=len(self.labels) - 1)
        ranks = self._by_label[places]
        unknown = labels[self.labels[ranks] != labels]
        if len(unknown):
            raise InputError(f"the label {unknown[0]} is not in the spectrum")
        return ranks

    def expected_error(self, rows: int, columns: int) -> float:
        """Equation 4: the sum over all keys of the error that each rarer label could cause."""
        chance_in_cell = -expm1(-self.supports / columns)
        return float((self._stakes * power(chance_in_cell, rows)).sum())

    def dimensions(self, epsilon: float) -> tuple[int, int]:
        """Algorithm 1: add rows until the error is low enough, then trade rows for columns."""
        if not 0 < epsilon <= 1:
            raise OptionError(f"epsilon must be above 0 and at most 1, not {epsilon}")
        if len(self.labels) == 1:
            return 1, 1
        allowed = epsilon * self.total
        rows = 1
        # The commonest label that is stored then fills about half the cells of a row.
        columns = math.ceil(1.44 * self.supports[-2])
        while self.expected_error(rows, columns) > allowed:
            rows += 1
        cells = rows * columns
        while rows > 1 and self.expected_error(rows - 1, math.ceil(cells / (rows - 1))) < allowed:
            rows -= 1
        return rows, math.ceil(cells / rows)

    @functools.cached_property
    def _stakes(self) -> Array:
        """For each label, the total error if every commoner key were given it."""
        labels = self.labels.astype(float)
        ranks = np.arange(len(labels))
        stakes = []
        for block in np.array_split(ranks, len(ranks) ** 2 // _BLOCK + 1):
            distances = np.abs(labels[block, None] - labels)
            is_commoner = block[:, None] < ranks
            stakes.append(np.einsum("ij,j->i", distances * is_commoner, self.supports))
        return np.concatenate(stakes)
