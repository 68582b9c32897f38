"""Streams of blocks: looking ahead in one, making one ahead, and reading one as a file."""

import itertools
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from dkmer.sequences.sources import Block

_Item = TypeVar("_Item")


class DamagedError(Exception):
    """The bytes do not decode. The reader adds the file's name and the place."""


def peek(blocks: Iterable[Block], size: int) -> tuple[bytes, Iterator[Block]]:
    """The first `size` bytes, or all if there are fewer, and the whole stream again."""
    blocks = iter(blocks)
    head = b""
    for block in blocks:
        if len(head) + len(block) >= size:
            return head + block[: size - len(head)], itertools.chain([head, block], blocks)
        head += block
    return head, iter([head])


def made_ahead(items: Iterator[_Item], count: int) -> Generator[_Item, None, None]:
    """The same items, of which another thread makes `count` while the caller works on one."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="dkmer-decompress")
    try:
        coming = deque(pool.submit(next, items, None) for _ in range(count))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)  # The thread's buffer is about to be used again.


class BlockFile:
    """A stream as a file that can only go forward."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = iter(blocks)
        self._block = memoryview(b"")
        self._position = 0
        self.latest = b""
        """What was last read."""

    def read(self, size: int) -> bytes:
        if 0 <= size <= len(self._block):
            self.latest, self._block = bytes(self._block[:size]), self._block[size:]
            self._position += size
        else:
            self.latest = b"".join(map(bytes, self._take(size)))
        return self.latest

    def skip(self, size: int) -> None:
        deque(self._take(size), maxlen=0)

    def seek(self, position: int) -> None:
        if position < self._position:
            raise DamagedError("it is corrupt")
        self.skip(position - self._position)

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def _take(self, size: int) -> Iterator[memoryview]:
        while size > 0:
            if not self._block:
                if (block := next(self._blocks, None)) is None:
                    return
                self._block = memoryview(block)
            piece, self._block = self._block[:size], self._block[size:]
            size -= len(piece)
            self._position += len(piece)
            yield piece
