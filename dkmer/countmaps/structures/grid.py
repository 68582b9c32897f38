"""What Set-Min, Max-Min and Count-Min share: rows of cells, and a cell in each row for a key."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dkmer.checks import check_alike, check_int
from dkmer.countmaps.structures.spectrum import Spectrum
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array, as_kernel_array, step
from dkmer.kernels.keys import below, nth_hash


class Grid:
    """A sketch of labels. Keys are integers, rows of integers, or strings.

    Args:
        spectrum: For each label, any integer, how many keys have it. The commonest label is not
            stored: it is the answer when the sketch has no other.
        epsilon: Sizes the sketch, so that a Set-Min's total error is expected to stay below this
            share of the sum of all keys' labels.
        rows, columns: The size, instead.
        seed: Of the hash functions.
    """

    def __init__(
        self,
        spectrum: Mapping[int, int],
        epsilon: float = 0.01,
        *,
        rows: int | None = None,
        columns: int | None = None,
        seed: int = 0,
    ) -> None:
        self._spectrum = spectrum if isinstance(spectrum, Spectrum) else Spectrum(spectrum)
        if (rows is None) != (columns is None):
            raise OptionError("give both rows and columns, or neither")
        if rows is None and not self._spectrum.supports.any():
            raise OptionError("an empty spectrum gives no size; give rows and columns")
        if rows is None:
            rows, columns = self._spectrum.dimensions(epsilon)
        self.rows, self.columns = (
            check_int("rows", rows, 1, 255),
            check_int("columns", columns, 1, 2**32 - 1),
        )
        self.seed = check_int("seed", seed, 0, 2**32 - 1)
        self._labels = self._spectrum.labels
        self._clear()

    @property
    def labels(self) -> list[int]:
        """From the rarest to the commonest."""
        return self._labels.tolist()

    def _clear(self) -> None:
        raise NotImplementedError

    def _check_alike(self, other: Self) -> None:
        check_alike(self, other, "labels", "rows", "columns", "seed")

    def _shape(self) -> tuple[int, int, int]:
        return self.rows, self.columns, self.seed

    def _header(self, *own: int) -> Array:
        return np.concatenate([[*self._shape(), len(own), *own], self._labels])

    @classmethod
    def _from_header(cls, header: Array) -> tuple[Self, list[int]]:
        """A sketch that can only be asked, and the numbers that its class put in the header."""
        sketch = cls.__new__(cls)
        sketch.rows, sketch.columns, sketch.seed, own = header[:4].tolist()
        sketch._labels = as_kernel_array(header[4 + own :])
        return sketch, header[4 : 4 + own].tolist()


@step
def cell_of(hashed: Any, row: Any, columns: Any) -> Any:
    return row * columns + below(nth_hash(hashed, row), columns)
