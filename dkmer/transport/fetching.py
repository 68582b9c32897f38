"""Read stored bytes a block at a time, going on from the same place after a fault that passes."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dkmer.transport.retrying import Backoff, may_pass
from dkmer.transport.urls import as_os_errors, file_system, is_url, is_web_address, read_range

STANDARD_INPUT = "-"
_FIRST_REQUEST, _LARGEST_REQUEST = 1 << 13, 1 << 23  # bytes


def requested_blocks(
    url: str, start: int, stop: int, block_size: int, is_glance: bool
) -> Iterator[memoryview]:
    """A range of an object, by requests that never reach beyond it.

    A caller that may only glance at the start gets small requests first, so little is wasted.
    """
    size = _FIRST_REQUEST if is_glance else _LARGEST_REQUEST
    while data := memoryview(read_range(url, start, min(start + size, stop))):
        for at in range(0, len(data), block_size):
            yield data[at : at + block_size]
        start += len(data)
        size = min(2 * size, _LARGEST_REQUEST)


def streamed_blocks(
    location: str, start: int, stop: int, buffer: memoryview, backoff: Backoff | None
) -> Iterator[memoryview]:
    """A range of a file, in a buffer. A pipe cannot be opened again, and so has no `backoff`."""
    while True:
        try:
            with as_os_errors(), opened(location) as file:
                if is_web_address(location):  # This server has no ranges.
                    _skip(file, start, buffer)
                elif start:
                    file.seek(start)
                while start < stop and (count := file.readinto(buffer[: stop - start])):
                    start += count
                    if backoff:
                        backoff.reset()
                    yield buffer[:count]
            return
        except OSError as error:
            if backoff is None or not may_pass(error):
                raise
            backoff.wait_after(error)


def _skip(file: Any, size: int, buffer: memoryview) -> None:
    while size:
        if not (count := file.readinto(buffer[:size])):
            raise OSError("it became shorter while it was being read")
        size -= count


@contextmanager
def opened(location: str) -> Iterator[Any]:
    if location == STANDARD_INPUT:
        # Not sys.stdin: a thread that waits in that one holds a lock that Python needs to exit.
        yield open(0, "rb", closefd=False)  # noqa: SIM115
    elif is_url(location):
        # Some file systems close their files when they are dropped, so this one is held.
        files, inner = file_system(location)
        as_a_stream = {"block_size": 0} if is_web_address(location) else {}
        with files.open(inner, "rb", **as_a_stream) as file:
            yield file
    else:
        with open(location, "rb") as file:
            yield file


class RangeFile(io.RawIOBase):
    """A file that can seek, made of a function that gives a range's blocks."""

    def __init__(self, blocks: Callable[[int, int, bytearray], Iterator[Any]], size: int) -> None:
        self._blocks = blocks
        self._size = size
        self._position = 0
        self._buffer = bytearray(1 << 16)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        if origins[whence] + offset < 0:
            raise OSError("that is before the file's start")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, target: Any) -> int:
        start = min(self._position, self._size)
        count = 0
        for block in self._blocks(start, min(start + len(target), self._size), self._buffer):
            target[count : count + len(block)] = block
            count += len(block)
        self._position += count
        return count

    def readall(self) -> bytes:
        return self.read(max(self._size - self._position, 0)) or b""
