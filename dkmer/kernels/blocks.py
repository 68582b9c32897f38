"""Sorted data as a stream of bits, cut into blocks that can be read alone."""

from typing import NamedTuple

import numpy as np

from dkmer.kernels.jit import Array

HASHES = 1 << 32
FIRST_HASH, END_WORD = range(2)
"""The first columns of every table of blocks. No hash, a 32-bit number, is in two blocks."""
SPARE_WORDS = 16


class GarbledError(ValueError):
    """Blocks that no encoder wrote. Checksums find accidents, but can be forged."""


class Encoded(NamedTuple):
    """Consecutive blocks: a table with a row for each, and their bits."""

    blocks: Array
    words: Array

    @classmethod
    def trimmed(cls, blocks: Array, words: Array) -> "Encoded":
        """From an encoder's buffers."""
        return cls(blocks.copy(), words[: blocks[:, END_WORD].max(initial=0)].copy())

    def padded(self) -> tuple[Array, Array]:
        """For a decoder, which checks where it is only once an item."""
        return np.array(self.blocks), np.append(self.words, np.zeros(SPARE_WORDS, np.uint64))
