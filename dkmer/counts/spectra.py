"""A spectrum says how many k-mers have each count."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array
from dkmer.kernels.sums import add_up

_DENSE = 1 << 16  # counts below this are few enough to have a bin each


def spectrum_of(counts: Array) -> Array:
    """Rows of a count and the number of k-mers that have it, in order of count."""
    small = np.bincount(np.minimum(counts.view(int64), _DENSE), minlength=_DENSE + 1)
    large = np.unique(counts[counts >= _DENSE].astype(int64), return_counts=True)
    present = np.flatnonzero(small[:_DENSE])
    return np.concatenate([np.column_stack([present, small[present]]), np.column_stack(large)])


def add_spectra(spectra: list[Array]) -> Array:
    rows = np.concatenate([np.empty((0, 2), int64), *spectra])
    return add_up(rows.view(uint64), 0).view(int64).copy()
