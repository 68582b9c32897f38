"""Compress an array that is nearly all zeros, without ever making the array.

The result is a Zstandard frame (RFC 8878) of its two simplest kinds of block. A gap is a block
that repeats one byte, and a value is a block of plain bytes. A library's compressor must read
every zero, which makes the matrix of 20,000 unrelated samples four times as slow.
"""

import numpy as np
from numpy import uint8, uint64

from dkmer.kernels.jit import Array, kernel, step

CODEC = {"name": "zstd", "configuration": {"level": 0, "checksum": False}}

# The mark of a frame, a flag for a size of eight bytes, and a window as large as a block.
_FRAME_START = b"\x28\xb5\x2f\xfd\xc0\x38"
_LARGEST_BLOCK = 1 << 17
_HEADER_BYTES = 3
_PLAIN, _REPEATED = 0, 1
_EMPTY_LAST_BLOCK = b"\x01\0\0"


def compressed(places: Array, values: Array, length: int) -> bytes:
    """The frame of `length` little-endian numbers, which are 0 but for `values` at `places`."""
    width = values.itemsize
    size = length * width
    gap_blocks = len(places) + 1 + size // _LARGEST_BLOCK
    room = gap_blocks * (_HEADER_BYTES + 1) + len(places) * (_HEADER_BYTES + width)
    blocks = np.empty(room, uint8)
    used = _put_blocks(places * width, values.astype(uint64), width, size, blocks)
    return _FRAME_START + size.to_bytes(8, "little") + blocks[:used].tobytes() + _EMPTY_LAST_BLOCK


@step
def _put_bytes(blocks: Array, at: int, number: uint64, count: int) -> int:
    for place in range(count):
        blocks[at + place] = uint8(number >> 8 * place)
    return at + count


@step
def _put_header(blocks: Array, at: int, kind: int, size: int) -> int:
    return _put_bytes(blocks, at, uint64(size << 3 | kind << 1), _HEADER_BYTES)


@step
def _put_zeros(blocks: Array, at: int, count: int) -> int:
    for start in range(0, count, _LARGEST_BLOCK):
        at = _put_header(blocks, at, _REPEATED, min(count - start, _LARGEST_BLOCK))
        at = _put_bytes(blocks, at, uint64(0), 1)
    return at


@kernel
def _put_blocks(starts: Array, values: Array, width: int, size: int, blocks: Array) -> int:
    at = done = 0
    for item in range(len(starts)):
        at = _put_zeros(blocks, at, starts[item] - done)
        at = _put_header(blocks, at, _PLAIN, width)
        at = _put_bytes(blocks, at, values[item], width)
        done = starts[item] + width
    return _put_zeros(blocks, at, size - done)
