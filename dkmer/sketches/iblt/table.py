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
# After the magic come int64s: the four numbers of the shape, the four of the table's record, and
# its words. A CRC-32 of all that ends the bytes.
_RECORD_START, _WORDS_START = 4, 8
_CRC_BYTES = 4

_Keys = Array | Iterable[int] | Iterable[bytes]


class IBLT:
    """An invertible Bloom lookup table: a set of any size, in space for how much it can differ.

    Two sites each insert their keys, and one subtracts the other's table. Peeling the result lists
    the keys that only one of them has. Insert each key once.

    Args:
        max_diff: The number of keys, 1 to 10**9, that may be left after subtracting. With up to
            so many, peeling succeeds more than 99 times in 100.
        key_bits: The width of a key, in bits.
        checksum_bits: The width of the checksum in each cell, 0 to 32. A list of keys is checked
            as a whole, so it is right even without checksums.
        slices: The number of cells that each key goes in, 3 to 7.

    Raises:
        OptionError: An argument is not a whole number in its range.

    Example:
        >>> here, there = dkmer.IBLT(10), dkmer.IBLT(10)
        >>> here.insert(range(0, 1000))
        >>> there.insert(range(2, 1001))
        >>> here.subtract(dkmer.IBLT.from_bytes(there.to_bytes()))
        >>> here.peel()
        ([0, 1], [1000])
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
        """The size of the table.

        Returns:
            The number of cells, in all slices together.
        """
        return self._shape.cells

    @property
    def size(self) -> int:
        """The net number of keys.

        Returns:
            The keys inserted less those deleted, which can be negative.
        """
        return int(self._table.counts.sum()) // self._shape.slices

    def insert(self, keys: _Keys) -> None:
        """Put keys in. A key that goes in twice cannot be peeled.

        Args:
            keys: Integers, bytes (little-endian), or an array of integers or of rows of uint64.

        Raises:
            InputError: A key is not an integer or bytes, is negative, or does not fit `key_bits`.
        """
        self._change(keys, 1)

    def delete(self, keys: _Keys) -> None:
        """Take keys out. `peel` lists one that was not there as deleted.

        Args:
            keys: Integers, bytes (little-endian), or an array of integers or of rows of uint64.

        Raises:
            InputError: A key is not an integer or bytes, is negative, or does not fit `key_bits`.
        """
        self._change(keys, -1)

    def merge(self, other: Self) -> None:
        """Insert all of another table's keys. A key that is in both cannot be peeled.

        Args:
            other: A table that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not an IBLT with the same cells, slices, and widths of key and
                checksum.
        """
        self._check_alike(other)
        self._table.merge(other._table)

    def subtract(self, other: Self) -> None:
        """Delete all of another table's keys, which leaves the difference of the two sets.

        Args:
            other: A table that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not an IBLT with the same cells, slices, and widths of key and
                checksum.
        """
        self._check_alike(other)
        self._table.merge(other._table, -1)

    def peel(self, kind: type[int] | type[bytes] = int) -> tuple[list[Any], list[Any]]:
        """List the keys that are left. The table is not changed.

        Args:
            kind: The type of the listed keys: `int`, or `bytes` for little-endian bytes.

        Returns:
            Two sorted lists: the keys that were only inserted, and those that were only deleted.

        Raises:
            TooDifferentError: Too many keys are left, or a key went in twice.
        """
        # Peeling takes pairs of tables, so this one is paired with an empty one.
        empty = Tables.empty(self._shape, 1)
        (peeled,) = peel(self._shape, self._table, empty, np.zeros((1, 2), int))
        (estimate,) = peeled.estimates
        if estimate:
            raise TooDifferentError(
                f"about {estimate:,} keys are left: too many, or one went in twice"
            )
        inserted = _sorted_keys(peeled.keys[peeled.signs == 1], self._shape.key_bits, kind)
        deleted = _sorted_keys(peeled.keys[peeled.signs == -1], self._shape.key_bits, kind)
        return inserted, deleted

    def to_bytes(self) -> bytes:
        """Pack the table, to send to another site.

        Returns:
            Bytes that `from_bytes` reads. They end with a checksum.
        """
        records, words = self._table.packed(self._shape)
        header = np.append(self._shape, records).astype(int64)
        data = _MAGIC + header.tobytes() + words.tobytes()
        return data + _crc(data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read a table that was packed.

        Args:
            data: What `to_bytes` returned.

        Returns:
            A table with the same shape and keys as the one that was packed.

        Raises:
            InputError: The bytes are damaged or incomplete, or are not an IBLT of this version.
        """
        if not data.startswith(_MAGIC) or _crc(data[:-_CRC_BYTES]) != data[-_CRC_BYTES:]:
            raise InputError("these bytes are not an IBLT of this version, or are damaged")
        try:
            numbers = np.frombuffer(data[len(_MAGIC) : -_CRC_BYTES], int64)
            shape = TableShape(*numbers[:_RECORD_START].tolist())
            records = numbers[None, _RECORD_START:_WORDS_START]
            shape.check_packed(records, len(numbers) - _WORDS_START)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError("these bytes are not a whole IBLT") from error
        table = cls(1)
        table._shape = shape
        table._table = Tables.unpacked(shape, records, numbers[_WORDS_START:].view(uint64))
        return table

    def _check_alike(self, other: Self) -> None:
        check_alike(self, other, "cells")
        check_alike(self._shape, other._shape, "slices", "key_bits", "checksum_bits")

    def _change(self, keys: _Keys, sign: int) -> None:
        rows = _rows_of(keys, self._shape.key_bits)
        self._table.insert(self._shape, rows, np.zeros(len(rows), int64), sign)


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")


def _sorted_keys(rows: Array, bits: int, kind: type[int] | type[bytes]) -> list[Any]:
    """Rows of uint64 as a sorted list of integers, or of bytes."""
    width = -(-bits // 8)
    keys = [row.tobytes()[:width] for row in rows]
    if kind is bytes:
        return sorted(keys)
    return sorted(int.from_bytes(key, "little") for key in keys)


def _rows_of(keys: _Keys, bits: int) -> Array:
    """Keys as rows of uint64, the lowest word first. Each must fit `bits`."""
    words = words_for(1, bits)
    out_of_range = InputError(f"keys must be from 0 to 2**{bits} - 1")
    if isinstance(keys, np.ndarray) and keys.dtype.kind in "iu":
        rows = keys[:, None] if keys.ndim == 1 else keys
        if rows.shape[1] > words or rows.min(initial=0) < 0:
            raise out_of_range
        rows = np.pad(rows.astype(uint64), [(0, 0), (0, words - rows.shape[1])])
    else:
        listed: Iterable[Any] = [keys] if isinstance(keys, bytes | int | str) else keys
        try:
            numbers = (
                int.from_bytes(key, "little") if isinstance(key, bytes) else key.__index__()
                for key in listed
            )
            data = b"".join(number.to_bytes(8 * words, "little") for number in numbers)
        except OverflowError:
            raise out_of_range from None
        except AttributeError:
            raise InputError("keys must be integers or bytes") from None
        rows = np.frombuffer(data, uint64).reshape(-1, words)
    top_word_bits = bits - 64 * (words - 1)
    if int(rows[:, -1].max(initial=0)).bit_length() > top_word_bits:
        raise out_of_range
    return rows
