"""How many keys have each label, and the size of a Set-Min sketch that follows from that.

The equations are those of Shibuya, Belazzougui and Kucherov, "Set-Min sketch".
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dkmer.errors import InputError, OptionError
from dkmer.kernels.jit import Array
from dkmer.kernels.keys import as_integers

_BLOCK = 1 << 20  # pairs of labels at a time


class Spectrum:
    """The labels from the rarest to the commonest, which a sketch leaves out.

    Of labels that are equally rare, the larger comes first.
    """

    def __init__(self, supports: Mapping[int, int] | Any) -> None:
        pairs = [(label, keys) for label, keys in supports.items() if keys] or [(0, 0)]
        labels, keys = (
            as_integers(column, "labels and supports") for column in zip(*pairs, strict=True)
        )
        order = np.lexsort((~labels, keys))
        self.labels, self.supports = labels[order], keys[order]
        self.total = float(np.abs(self.labels.astype(float)) @ self.supports)
        self._by_label = np.argsort(self.labels)

    def ranks_of(self, labels: Array) -> Array:
        places = self.labels[self._by_label].searchsorted(labels).clip(max=len(self.labels) - 1)
        ranks = self._by_label[places]
        if len(unknown := labels[self.labels[ranks] != labels]):
            raise InputError(f"the label {unknown[0]} is not in the spectrum")
        return ranks

    def expected_error(self, rows: int, columns: int) -> float:
        """Equation 4: the sum over all keys of the error that each rarer label could cause."""
        return float(self._stakes @ (-np.expm1(-self.supports / columns)) ** rows)

    def dimensions(self, epsilon: float) -> tuple[int, int]:
        """Algorithm 1: add rows until the error is low enough, then trade rows for columns."""
        if not 0 < epsilon <= 1:
            raise OptionError(f"epsilon must be above 0 and at most 1, not {epsilon}")
        if len(self.labels) == 1:
            return 1, 1
        allowed = epsilon * self.total
        rows, columns = 1, math.ceil(1.44 * self.supports[-2])
        while self.expected_error(rows, columns) > allowed:
            rows += 1
        cells = rows * columns
        while rows > 1 and self.expected_error(rows - 1, math.ceil(cells / (rows - 1))) < allowed:
            rows -= 1
        return rows, math.ceil(cells / rows)

    @functools.cached_property
    def _stakes(self) -> Array:
        """For each label, the total error if every commoner key were given it."""
        labels, ranks = self.labels.astype(float), np.arange(len(self.labels))
        blocks = np.array_split(ranks, len(ranks) ** 2 // _BLOCK + 1)
        return np.concatenate(
            [
                (np.abs(labels[some, None] - labels) * (some[:, None] < ranks)) @ self.supports
                for some in blocks
            ]
        )
