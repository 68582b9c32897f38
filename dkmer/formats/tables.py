"""Lines of names and numbers, written by a kernel.

A whole number is written in full, NaN as NA, and a fraction to eight significant digits.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

NUMBER_BYTES = 21  # the most that a number and its separator take
_MOST_ZEROS = 9  # after the point; with more, a fraction gets an exponent
_POWERS = 10.0 ** np.arange(8, 13)
_ZERO, _POINT, _E, _MINUS, _N, _A = b"0.e-NA"


class Labels(NamedTuple):
    """Label i is ``text[offsets[i]:offsets[i + 1]]``."""

    text: Array
    offsets: Array

    @classmethod
    def of(cls, names: Sequence[str]) -> "Labels":
        text = np.frombuffer("\n".join([*names, ""]).encode(), uint8)  # no name has a newline
        ends = np.flatnonzero(text == ord("\n"))
        return cls(text[text != ord("\n")], np.append(0, ends - np.arange(len(ends))))


def quoted(name: str, delimiter: str) -> str:
    """A name as a field, quoted as RFC 4180 has it if it must be."""
    return '"' + name.replace('"', '""') + '"' if '"' in name or delimiter in name else name


def all_quoted(names: list[str], delimiter: str) -> list[str]:
    text = "".join(names)
    return [quoted(x, delimiter) for x in names] if '"' in text or delimiter in text else names


def format_table(labels: Labels, names: Array, numbers: Array, separators: str) -> Array:
    """A line for each row of `names`, which index `labels`, and of `numbers`.

    Each field is followed by its character of `separators`. Numbers are whole, or below 1.
    """
    names, numbers = np.ascontiguousarray(names, int64), np.ascontiguousarray(numbers, np.float64)
    room = (np.diff(labels.offsets)[names] + 1).sum() + numbers.size * NUMBER_BYTES + 8
    text, after = np.empty(room, uint8), np.frombuffer(bytearray(separators, "ascii"), uint8)
    return text[: _format(*labels, names, numbers, after, text)]


def kmer_lines(letters: Array, prefix: str) -> Array:
    """A line for each row of letters, behind a prefix."""
    start = np.frombuffer(prefix.encode(), uint8)
    lines = np.empty((len(letters), len(start) + letters.shape[1] + 1), uint8)
    lines[:, : len(start)], lines[:, len(start) : -1], lines[:, -1] = start, letters, ord("\n")
    return lines.reshape(-1)


def whole_lines(numbers: Array, prefix: str, separators: str) -> Array:
    """Each row of uint64 behind a prefix, with each number followed by its separator."""
    start, after = (np.frombuffer(bytearray(one, "utf-8"), uint8) for one in (prefix, separators))
    text = np.empty(len(numbers) * (len(start) + NUMBER_BYTES * len(after)), uint8)
    return text[: _format_whole(as_kernel_array(numbers, uint64), start, after, text)]


def record_lines(records: Iterable[Sequence[Any]], delimiter: str) -> bytes:
    """For tables of a row a sample or so, whose fields are names and any numbers."""

    def field(value: Any) -> str:
        if isinstance(value, float):
            return "NA" if value != value else f"{value:.8g}"
        return quoted(str(value), delimiter)

    return "".join(delimiter.join(map(field, record)) + "\n" for record in records).encode()


@step
def _eight_digits(value: Any) -> Any:
    """The digits of a number below 10**8, one a byte, the leading one lowest.

    It is split into halves, quarters and eighths, each level with one multiplication.
    """
    high = uint64(value) // uint64(10000)
    halves = high | ((uint64(value) - high * uint64(10000)) << 32)
    high = ((halves * uint64(10486)) >> 20) & uint64(0x0000007F0000007F)
    quarters = high | ((halves - high * uint64(100)) << 16)
    high = ((quarters * uint64(103)) >> 10) & uint64(0x000F000F000F000F)
    return high | ((quarters - high * uint64(10)) << 8)


@step
def _put_digits(text: Array, at: Any, digits: Any) -> None:
    digits |= uint64(0x3030303030303030)
    for place in range(8):
        text[uint64(at) + uint64(place)] = uint8(digits >> (8 * place))


@step
def put_whole(text: Array, at: Any, value: Any) -> Any:
    length, rest = 1, value // uint64(10)
    while rest:
        length, rest = length + 1, rest // uint64(10)
    for place in range(at + length - 1, at - 1, -1):
        text[uint64(place)], value = _ZERO + int64(value % uint64(10)), value // uint64(10)
    return at + length


@step
def _put_fraction(text: Array, at: Any, value: Any) -> Any:
    zeros = 0
    while value < 1e-4:
        value, zeros = value * 1e4, zeros + 4
    more = int64(value < 0.1) + int64(value < 0.01) + int64(value < 0.001)
    scaled, zeros = int64(value * _POWERS[more] + 0.5), zeros + more
    if scaled >= 100_000_000:
        scaled, zeros = 10_000_000, zeros - 1
    digits = _eight_digits(scaled)
    length = (bit_length(digits) + 7) >> 3
    if zeros < 0:
        text[at] = _ZERO + 1
        return at + 1
    if zeros <= _MOST_ZEROS:
        _put_digits(text, at + 2, uint64(0))
        text[uint64(at)], text[uint64(at + 1)], text[uint64(at + 10)] = _ZERO, _POINT, _ZERO
        _put_digits(text, at + 2 + zeros, digits)
        return at + 2 + zeros + length
    _put_digits(text, at + 1, digits)
    text[at], text[at + 1] = text[at + 1], _POINT
    at += length + int64(length > 1)
    text[at], text[at + 1] = _E, _MINUS
    return put_whole(text, at + 2, uint64(zeros + 1))


@kernel
def _format(
    labels: Array, offsets: Array, names: Array, numbers: Array, separators: Array, text: Array
) -> int:
    at, name_columns = 0, names.shape[1]
    for row in range(uint64(len(names))):
        for column in range(name_columns):
            name = names[row, column]
            for place in range(uint64(offsets[name]), uint64(offsets[name + 1])):
                text[uint64(at)] = labels[place]
                at += 1
            text[uint64(at)] = separators[column]
            at += 1
        for column in range(numbers.shape[1]):
            value = numbers[row, uint64(column)]
            if 0 < value < 1:
                at = _put_fraction(text, at, value)
            elif value != value:
                text[at], text[at + 1] = _N, _A
                at += 2
            else:
                at = put_whole(text, at, uint64(int64(value)))
            text[uint64(at)] = separators[uint64(name_columns + column)]
            at += 1
    return at


@kernel
def _format_whole(numbers: Array, prefix: Array, separators: Array, text: Array) -> int:
    at = 0
    for row in range(len(numbers)):
        for place in range(len(prefix)):
            text[at + place] = prefix[place]
        at += len(prefix)
        for column in range(len(separators)):
            at = put_whole(text, at, numbers[row, column]) + 1
            text[at - 1] = separators[column]
    return at
