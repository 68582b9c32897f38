"""Where bytes come from: a file, a URL, a pipe or memory."""

import dataclasses
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from dkmer.errors import InputError, reason

Block = bytes | bytearray | memoryview
BLOCK_SIZE = 1 << 20
STANDARD_INPUT = "-"


def is_url(path: str) -> bool:
    return re.match(r"[a-z][a-z0-9+]+(://|::)", path) is not None


@dataclass(frozen=True)
class Source:
    """One input, in a form that a worker can open."""

    label: str
    """What the user called it."""
    location: str
    size: int | None
    """None for a stream, which can be read only once and only by this process."""
    bare: bool = False
    """It is sequence alone, with no title."""
    data: bytes | None = field(default=None, repr=False)

    @classmethod
    def at(cls, path: str) -> "Source":
        """The file, URL or pipe at `path`, which must exist."""
        if path == STANDARD_INPUT:
            return cls("standard input", path, None)
        try:
            if is_url(path):
                files, inner = file_system(path)
                is_local = path.startswith("file://")  # and so perhaps relative
                return cls(path, inner if is_local else path, files.size(inner))
            status = os.stat(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {reason(error)}") from error
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder, where a file is needed")
        # A name such as /dev/stdin means something else on a worker, even if it leads to a file.
        if stat.S_ISREG(status.st_mode) and not path.startswith(("/dev/std", "/dev/fd/", "/proc/")):
            return cls(path, os.path.join(os.getcwd(), path), status.st_size)
        return cls(path, path, None)

    @classmethod
    def in_memory(cls, name: str, sequences: Iterable[str | bytes]) -> "Source":
        data = b"-".join(one.encode() if isinstance(one, str) else one for one in sequences)
        return cls(name, "", len(data), bare=True, data=data)

    @property
    def is_portable(self) -> bool:
        """Whether another process can read it, given the same file system."""
        return self.data is None and self.size is not None

    def copied_to(self, path: str) -> "Source":
        """The same bytes, written to a file."""
        with open(path, "wb") as file:
            for block in self.blocks():
                file.write(block)
            return dataclasses.replace(self, location=path, size=file.tell(), data=None)

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        """The bytes as they are stored. A block in `buffer` is good until the next is asked for."""
        if self.data is not None:
            yield memoryview(self.data)[start:stop]
            return
        view = memoryview(bytearray(BLOCK_SIZE // 16) if buffer is None else buffer)
        left = sys.maxsize if stop is None else stop - start
        try:
            with self._open() as file:
                if start:
                    file.seek(start)
                while left and (count := file.readinto(view[:left])):
                    left -= count
                    yield view[:count]
        except OSError as error:
            raise InputError(f"{self.label}: {reason(error)}") from error
        if left and stop is not None:
            raise InputError(f"{self.label}: it became shorter while it was being read")

    def _open(self) -> AbstractContextManager[Any]:
        if self.location == STANDARD_INPUT:
            # Not sys.stdin: a thread that waits in that one holds a lock that Python needs to exit.
            return nullcontext(open(0, "rb", closefd=False))
        if is_url(self.location):
            files, inner = file_system(self.location)
            return files.open(inner, "rb")
        return open(self.location, "rb")


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's file system for a URL, and the path within it."""
    import fsspec

    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {error}") from error
