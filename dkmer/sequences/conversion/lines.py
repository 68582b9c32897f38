"""Text as pieces of whole lines, and the steps that find their way in one."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy import uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.sequences.sources import BLOCK_SIZE, Block
from dkmer.sequences.streams import peek
from dkmer.sequences.syntax import skip_above

BYTE_ORDER_MARK = b"\xef\xbb\xbf"
TAB, LF, CR = b"\t\n\r"
_FIRST_LOOK = 1 << 12  # bytes


def whole_lines(blocks: Iterable[Block]) -> Iterator[bytes]:
    """The text in pieces that each end with a line feed."""
    head, blocks = peek(blocks, _FIRST_LOOK)
    has_only_returns = CR in head and LF not in head
    waiting: list[Block] = []
    for block in blocks:
        for start in range(0, len(block), BLOCK_SIZE):
            data = bytes(block[start : start + BLOCK_SIZE])
            if has_only_returns:
                data = data.replace(b"\r", b"\n")
            if end := data.rfind(LF) + 1:
                yield b"".join([*waiting, memoryview(data)[:end]]).removeprefix(BYTE_ORDER_MARK)
                waiting.clear()
            waiting.append(data[end:])
    if any(waiting):
        yield b"".join([*waiting, b"\n"]).removeprefix(BYTE_ORDER_MARK)


def byte_table(members: bytes) -> Array:
    """For each byte, whether it is one of these."""
    return np.isin(np.arange(256), list(members))


@step
def field_end(text: Array, at: int) -> int:
    """The first tab, carriage return or line feed from `at`."""
    while True:
        at = skip_above(text, at, CR)
        byte = text[uint64(at)]
        if (byte == TAB) | (byte == LF) | (byte == CR):
            return at
        at += 1


@step
def next_line(text: Array, at: int) -> int:
    """Where the line after the one at `at` starts."""
    while True:
        at = skip_above(text, at, LF) + 1
        if text[uint64(at - 1)] == LF:
            return at


@kernel
def skip_lines(text: Array, at: int, stops: Array) -> tuple[int, int]:
    """Pass over lines until one starts with a byte in `stops`. Returns where, and how many."""
    count = 0
    while at < len(text) and not stops[text[uint64(at)]]:
        at = next_line(text, at)
        count += 1
    return at, count
