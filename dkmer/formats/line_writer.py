"""Lines of names and numbers, written by a kernel.

A whole number is written in full, NaN as NA, and a fraction to eight significant digits.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

NUMBER_BYTES = 21  # A number and its separator take at most this many bytes.
_MOST_ZEROS = 9  # A fraction with more zeros after its point is written with an exponent.
_POWERS = np.array([1e8, 1e9, 1e10, 1e11, 1e12])  # Item z gives eight digits after z zeros.
_OVERRUN = 8  # Digits are written eight at a time, and so up to this far past the text's end.
_ZERO, _POINT, _E, _MINUS, _N, _A = b"0.e-NA"


class Labels(NamedTuple):
    """Label i is ``text[offsets[i]:offsets[i + 1]]``."""

    text: Array
    offsets: Array

    @classmethod
    def of(cls, names: Sequence[str]) -> "Labels":
        text = np.frombuffer("\n".join([*names, ""]).encode(), uint8)  # No name has a newline.
        ends = np.flatnonzero(text == ord("\n"))
        return cls(text[text != ord("\n")], np.append(0, ends - np.arange(len(ends))))


def quoted(name: str, delimiter: str) -> str:
    """A name as a field, quoted as RFC 4180 has it if it must be."""
    return '"' + name.replace('"', '""') + '"' if '"' in name or delimiter in name else name


def all_quoted(names: list[str], delimiter: str) -> list[str]:
    """The names as fields. Few need quotes, so one search of them all usually settles it."""
    text = "".join(names)
    if '"' not in text and delimiter not in text:
        return names
    return [quoted(name, delimiter) for name in names]


def format_table(
    labels: Labels,
    names: Array,
    numbers: Array,
    separators: str,
    are_names: Sequence[bool] | None = None,
) -> Array:
    """A line for each row of `names`, whose columns index `labels`, and of `numbers`.

    Each field is followed by its character of `separators`. Numbers are whole, or below 1.
    The names come first, unless `are_names` says which of the fields they are.
    """
    names = np.ascontiguousarray(names, int64)
    numbers = np.ascontiguousarray(numbers, np.float64)
    order = np.array(are_names) if are_names else np.arange(len(separators)) < names.shape[1]
    name_bytes = (np.diff(labels.offsets)[names] + 1).sum()
    text = np.empty(name_bytes + numbers.size * NUMBER_BYTES + _OVERRUN, uint8)
    after = _bytes_of(separators)
    return text[: _format(labels, names.reshape(-1), numbers.reshape(-1), order, after, text)]


def kmer_lines(letters: Array, prefix: str) -> Array:
    """A line for each row of letters, behind a prefix."""
    start = np.frombuffer(prefix.encode(), uint8)
    lines = np.empty((len(letters), len(start) + letters.shape[1] + 1), uint8)
    lines[:, : len(start)] = start
    lines[:, len(start) : -1] = letters
    lines[:, -1] = ord("\n")
    return lines.reshape(-1)


def whole_lines(numbers: Array, prefix: str, separators: str) -> Array:
    """Each row of uint64 behind a prefix, with each number followed by its separator."""
    start = _bytes_of(prefix)
    after = _bytes_of(separators)
    text = np.empty(len(numbers) * (len(start) + NUMBER_BYTES * len(after)), uint8)
    return text[: _format_whole(as_kernel_array(numbers, uint64), start, after, text)]


def record_lines(records: Iterable[Sequence[Any]], delimiter: str) -> bytes:
    """Lines of names and any numbers. This is plain Python, for tables with few rows."""
    lines = (delimiter.join(_field(value, delimiter) for value in record) for record in records)
    return "".join(f"{line}\n" for line in lines).encode()


def frame_lines(frame: Any, delimiter: str) -> bytes:
    """The same for the rows of a pandas frame. Columns of one type are quicker to write."""
    columns = []
    for _, column in frame.items():
        values = column.to_numpy(object, na_value="NA").tolist()
        if set(map(type, values)) <= {str, int}:
            columns.append(all_quoted(list(map(str, values)), delimiter))
        else:
            columns.append([_field(value, delimiter) for value in values])
    return "\n".join([*map(delimiter.join, zip(*columns, strict=True)), ""]).encode()


def _field(value: Any, delimiter: str) -> str:
    if isinstance(value, float):
        return "NA" if value != value else f"{value:.8g}"
    return quoted(str(value), delimiter)


def _bytes_of(text: str) -> Array:
    """Text as a writable array, as kernels take it."""
    return np.frombuffer(bytearray(text, "utf-8"), uint8)


@step
def _eight_digits(value: int) -> Any:
    """The digits of a number below 10**8, one a byte of a uint64, the leading one lowest.

    It is split into halves, quarters and eighths, each level with one multiplication:
    10486 / 2**20 stands for 1 / 100, and 103 / 2**10 for 1 / 10.
    """
    high = uint64(value) // uint64(10000)
    halves = high | ((uint64(value) - high * uint64(10000)) << 32)
    high = ((halves * uint64(10486)) >> 20) & uint64(0x0000007F0000007F)
    quarters = high | ((halves - high * uint64(100)) << 16)
    high = ((quarters * uint64(103)) >> 10) & uint64(0x000F000F000F000F)
    return high | ((quarters - high * uint64(10)) << 8)


@step
def _put_digits(text: Array, at: int, digits: uint64) -> None:
    """Write the eight digits of a word as characters."""
    digits |= uint64(0x3030303030303030)
    for place in range(8):
        text[uint64(at) + uint64(place)] = uint8(digits >> (8 * place))


@step
def put_whole(text: Array, at: int, value: uint64) -> int:
    """Write a whole number. Returns where it ends."""
    length = 1
    rest = value // uint64(10)
    while rest:
        length += 1
        rest //= uint64(10)
    for place in range(at + length - 1, at - 1, -1):
        text[uint64(place)] = _ZERO + int64(value % uint64(10))
        value //= uint64(10)
    return at + length


@step
def _significant_digits(value: float) -> tuple[int, int]:
    """A fraction's first eight significant digits, and how many zeros come before them.

    A fraction that rounds to 1 has -1 zeros.
    """
    zeros = 0
    while value < 1e-4:
        value *= 1e4
        zeros += 4
    more_zeros = int64(value < 0.1) + int64(value < 0.01) + int64(value < 0.001)
    scaled: int = int64(value * _POWERS[more_zeros] + 0.5)
    zeros += more_zeros
    if scaled >= 100_000_000:  # Rounding has carried into a ninth digit.
        scaled = 10_000_000
        zeros -= 1
    return scaled, zeros


@step
def _put_fraction(text: Array, at: int, value: float) -> int:
    """Write a number between 0 and 1, without trailing zeros. Returns where it ends."""
    scaled, zeros = _significant_digits(value)
    digits = _eight_digits(scaled)
    length = (bit_length(digits) + 7) >> 3  # Trailing zeros are the word's high bytes.
    if zeros < 0:
        text[at] = _ZERO + 1
        return at + 1
    if zeros <= _MOST_ZEROS:
        # Write "0." and nine zeros, and then the digits over the zeros that are too many.
        _put_digits(text, at + 2, uint64(0))
        text[uint64(at)] = _ZERO
        text[uint64(at + 1)] = _POINT
        text[uint64(at + 10)] = _ZERO
        _put_digits(text, at + 2 + zeros, digits)
        return at + 2 + zeros + length
    # Write the digits one place late, and move the first one in front of the point.
    _put_digits(text, at + 1, digits)
    text[at] = text[at + 1]
    text[at + 1] = _POINT
    at += length + int64(length > 1)  # A lone digit needs no point.
    text[at] = _E
    text[at + 1] = _MINUS
    return put_whole(text, at + 2, uint64(zeros + 1))


@step
def _put_number(text: Array, at: int, value: float) -> int:
    if 0 < value < 1:
        return _put_fraction(text, at, value)
    if value != value:
        text[at] = _N
        text[at + 1] = _A
        return at + 2
    return put_whole(text, at, uint64(int64(value)))


@kernel
def _format(
    labels: Labels, names: Array, numbers: Array, are_names: Array, separators: Array, text: Array
) -> int:
    at = names_done = numbers_done = 0
    while names_done < len(names) or numbers_done < len(numbers):
        for field in range(uint64(len(separators))):
            if are_names[field]:
                name = names[uint64(names_done)]
                names_done += 1
                for place in range(uint64(labels.offsets[name]), uint64(labels.offsets[name + 1])):
                    text[uint64(at)] = labels.text[place]
                    at += 1
            else:
                at = _put_number(text, at, numbers[uint64(numbers_done)])
                numbers_done += 1
            text[uint64(at)] = separators[field]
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
