"""One IBLT, of any fixed-width keys."""

import zlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy import int64, uint64

from dkmer.checks import check_alike, check_int
from dkmer.errors import InputError, TooDifferentError
from dkmer.kernels.jit import Array
from dkmer.kernels.packing import words_for
from dkmer.sketches.iblt.cells import THRESHOLDS, Tables, TableShape
from dkmer.sketches.iblt.peeling import peel

_MAGIC = b"dkIBLT\x01\0"
_Keys = Array | Iterable[int] | Iterable[bytes]


class IBLT:
    """An invertible Bloom lookup table: a set of any size, in space for how much it can differ.

    Two sites each insert their keys, and one subtracts the other's table. Peeling the result lists
    the keys that only one of them has. Insert each key once.

    Args:
        max_diff: Peeling succeeds more than 99 times in 100 with up to so many keys left.
        key_bits: The width of a key: an integer, bytes (little-endian), or a row of uint64.
        checksum_bits: Kept in each cell, 0 to 32. No answer depends on them being there.
        slices: Cells a key, 3 to 7.
    """

    def __init__(
        self, max_diff: int, key_bits: int = 64, *, checksum_bits: int = 0, slices: int = 4
    ) -> None:
        self._shape = TableShape.holding(
            check_int("max_diff", max_diff, 1, 10**9),
            check_int("slices", slices, min(THRESHOLDS), max(THRESHOLDS)),
            check_int("key_bits", key_bits, 1),
            check_int("checksum_bits", checksum_bits, 0, 32),
        )
        self._table = Tables.empty(self._shape, 1)

    @property
    def cells(self) -> int:
        return self._shape.cells

    @property
    def size(self) -> int:
        """The keys inserted less those deleted."""
        return int(self._table.counts.sum()) // self._shape.slices

    def insert(self, keys: _Keys) -> None:
        self._change(keys, 1)

    def delete(self, keys: _Keys) -> None:
        """Take keys out. One that was not there is listed by `peel` as deleted."""
        self._change(keys, -1)

    def merge(self, other: Self) -> None:
        """Add a table of other keys. One that is in both cannot be peeled."""
        self._check_alike(other)
        self._table.merge(other._table)

    def subtract(self, other: Self) -> None:
        """Delete all of another table's keys."""
        self._check_alike(other)
        self._table.merge(other._table, -1)

    def peel(self, kind: type[int] | type[bytes] = int) -> tuple[list[Any], list[Any]]:
        """The keys that were only inserted, and those only deleted, each sorted. The table stays.

        Raises TooDifferentError if there are too many.
        """
        (found,) = peel(
            self._shape, self._table, Tables.empty(self._shape, 1), np.zeros((1, 2), int)
        )
        if found.estimates[0]:
            raise TooDifferentError(
                f"about {found.estimates[0]:,} keys are left: too many, or one went in twice"
            )
        width = -(-self._shape.key_bits // 8)
        first, second = (
            [row.tobytes()[:width] for row in found.keys[found.signs == s]] for s in (1, -1)
        )
        convert: Any = bytes if kind is bytes else lambda key: int.from_bytes(key, "little")
        return sorted(map(convert, first)), sorted(map(convert, second))

    def to_bytes(self) -> bytes:
        """The table, packed and checksummed, to send to another site."""
        records, words = self._table.packed(self._shape)
        data = _MAGIC + np.append(self._shape, records).astype(int64).tobytes() + words.tobytes()
        return data + zlib.crc32(data).to_bytes(4, "little")

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if not data.startswith(_MAGIC) or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise InputError("these bytes are not an IBLT of this version, or are damaged")
        numbers = np.frombuffer(data[len(_MAGIC) : -4], int64)
        table, shape = cls(1), TableShape(*numbers[:4].tolist())
        bits = shape.key_bits + shape.checksum_bits + int(numbers[6])
        if min(shape) < 0 or numbers[6] < 0 or len(numbers) != 8 + words_for(shape.cells, bits):
            raise InputError("these bytes are not a whole IBLT")
        table._shape = shape
        table._table = Tables.unpacked(shape, numbers[None, 4:8], numbers[8:].view(uint64))
        return table

    def _check_alike(self, other: Self) -> None:
        check_alike(self, other, "cells")
        check_alike(self._shape, other._shape, "slices", "key_bits", "checksum_bits")

    def _change(self, keys: _Keys, sign: int) -> None:
        rows = _rows_of(keys, self._shape.key_bits)
        self._table.insert(self._shape, rows, np.zeros(len(rows), int64), sign)


def _rows_of(keys: Any, bits: int) -> Array:
    words, wrong = words_for(1, bits), InputError(f"keys must be from 0 to 2**{bits} - 1")
    if isinstance(keys, np.ndarray) and keys.dtype.kind in "iu":
        rows = keys[:, None] if keys.ndim == 1 else keys
        if rows.shape[1] > words or rows.min(initial=0) < 0:
            raise wrong
        rows = np.pad(rows.astype(uint64), [(0, 0), (0, words - rows.shape[1])])
    else:
        keys = [keys] if isinstance(keys, bytes | int | str) else keys
        try:
            numbers = (
                int.from_bytes(k, "little") if isinstance(k, bytes) else k.__index__() for k in keys
            )
            data = b"".join(number.to_bytes(8 * words, "little") for number in numbers)
        except OverflowError:
            raise wrong from None
        except AttributeError:
            raise InputError("keys must be integers or bytes") from None
        rows = np.frombuffer(data, uint64).reshape(-1, words)
    if int(rows[:, -1].max(initial=0)).bit_length() > bits - 64 * (words - 1):
        raise wrong
    return rows
