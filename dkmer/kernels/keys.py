"""The keys of the structures that are usable on their own: rows of uint64."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy import uint8

from dkmer.errors import InputError
from dkmer.kernels.jit import Array, plain

Keys = Array | Iterable[int] | Iterable[str] | Iterable[bytes]


def as_bytes(keys: Any) -> Array:
    """Strings as rows of bytes, padded with zeros."""
    if not isinstance(keys, np.ndarray):
        keys = [keys] if isinstance(keys, str | bytes) else list(keys)
    if isinstance(keys, np.ndarray) and keys.dtype == uint8 and keys.ndim == 2:
        return plain(keys, uint8)
    array = np.asarray(keys)
    if array.dtype.kind in "OT":
        array = np.asarray(array.tolist())
    if len(array) and (array.dtype.kind not in "SU" or array.ndim != 1):
        raise InputError(f"keys must be a list of strings here, not of {array.dtype}")
    array = np.char.encode(array) if array.dtype.kind == "U" else array.astype("S")
    return plain(array).view(uint8).reshape(len(array), array.itemsize)
