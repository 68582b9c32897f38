"""The keys of the structures that are usable on their own: rows of uint64."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.errors import InputError
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.kmers import mix_word

Keys = Array | Iterable[int] | Iterable[str] | Iterable[bytes]
GOLDEN = uint64(0x9E3779B97F4A7C15)


def as_bytes(keys: Any) -> Array:
    """Strings as rows of bytes, padded with zeros."""
    if not isinstance(keys, np.ndarray):
        keys = [keys] if isinstance(keys, str | bytes) else list(keys)
    if isinstance(keys, np.ndarray) and keys.dtype == uint8 and keys.ndim == 2:
        return as_kernel_array(keys, uint8)
    array = np.asarray(keys)
    if array.dtype.kind in "OT":
        array = np.asarray(array.tolist())
    if len(array) and (array.dtype.kind not in "SU" or array.ndim != 1):
        raise InputError(f"keys must be a list of strings here, not of {array.dtype}")
    array = np.char.encode(array) if array.dtype.kind == "U" else array.astype("S")
    return as_kernel_array(array).view(uint8).reshape(len(array), array.itemsize)


def as_keys(keys: Any) -> Array:
    """Integers, rows of integers or strings, as rows of uint64. Strings are taken as they are."""
    if not isinstance(keys, np.ndarray):
        keys = [keys] if isinstance(keys, int | str | bytes) else list(keys)
        kinds = {issubclass(kind, str | bytes) for kind in set(map(type, keys))}
        if len(kinds) > 1:
            raise InputError("keys must be all integers or all strings")
        if all(isinstance(key, int) for key in keys):  # NumPy would make floats of large ones
            keys = as_integers([key - (key >> 63 == 1) * 2**64 for key in keys], "keys")
    array = np.asarray(keys)
    if array.dtype.kind in "iu" and array.ndim in (1, 2):
        return as_kernel_array(array[:, None] if array.ndim == 1 else array, uint64)
    if array.dtype.kind == "f" and array.size:
        raise InputError("keys must be integers or strings, not floats")
    letters = as_bytes(array)
    words = np.zeros((len(letters), max(-(-letters.shape[1] // 8), 1)), uint64)
    words.view(uint8)[:, : letters.shape[1]] = letters
    return words


def as_integers(values: Any, name: str, count: int | None = None) -> Array:
    """Values as int64; with `count`, as many, or one for all."""
    array = np.asarray(
        values if np.isscalar(values) or isinstance(values, np.ndarray) else [*values]
    )
    if array.size and (array.dtype.kind not in "iub" or int(array.max()) >= 2**63):
        raise InputError(f"{name} must be integers that fit 64 bits")
    if count is not None and array.shape not in ((), (count,)):
        raise InputError(f"there are {count:,} keys but {array.size:,} {name}")
    return as_kernel_array(array if count is None else np.broadcast_to(array, count), int64)


def distinct_values(values: Array) -> tuple[Array, Array, Array]:
    """The distinct int64 values, how often each comes, and each value's place among them."""
    least = int(values.min(initial=0))
    if int(values.max(initial=0)) - least >= 1 << 16:
        labels, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        return labels, counts, places
    counts = np.bincount(values - least)
    present = np.flatnonzero(counts)
    return present + least, counts[present], (np.cumsum(counts > 0) - 1)[values - least]


def hashes_of_keys(keys: Array) -> Array:
    hashes = np.empty(len(keys), uint64)
    _hash_all(as_kernel_array(keys), hashes)
    return hashes


@kernel
def _hash_all(keys: Array, hashes: Array) -> None:
    for key in range(len(keys)):
        hashes[key] = hash_key(keys, key, 0)


@step
def hash_key(keys: Array, row: Any, seed: Any) -> Any:
    """A key's hash, which zeros at its end leave alone. It is part of the store format."""
    row = uint64(row)
    value = mix_word(keys[row, 0] + uint64(seed + 1) * GOLDEN)
    for column in range(uint64(1), uint64(keys.shape[1])):
        if keys[row, column]:
            value = mix_word(value ^ mix_word(keys[row, column] + column * GOLDEN))
    return value


@step
def nth_hash(hashed: Any, number: Any) -> Any:
    """One of many hashes that follow from one."""
    return mix_word(hashed + uint64(number) * GOLDEN)


@step
def below(hashed: Any, limit: Any) -> Any:
    """An int64 below `limit`, which is below 2**32, from the top of a hash."""
    return int64(((hashed >> 32) * uint64(limit)) >> 32)
