"""Where bytes come from: a file, a URL, a pipe or memory."""

import dataclasses
import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any

from dkmer.errors import InputError
from dkmer.messages import broken_link, reason
from dkmer.transport.fetching import (
    STANDARD_INPUT,
    RangeFile,
    opened,
    requested_blocks,
    streamed_blocks,
)
from dkmer.transport.retrying import Backoff, retrying
from dkmer.transport.urls import facts_of, file_system, for_each, is_chained, is_url, is_web_address

Block = bytes | bytearray | memoryview
BLOCK_SIZE = 1 << 20
_ZIP_BUFFER = 1 << 17
_BETWEEN_SEQUENCES = b"~"  # The parser takes it for a gap, and no user writes one so.
# Each kind of URL has its own names for the facts that change when an object does.
_STAMPS = ("ETag", "etag", "LastModified", "Last-Modified", "mtime", "updated", "created")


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
    stamp: str = ""
    """Text that changes when the file does. It is empty if there is no way to tell."""
    has_ranges: bool = False
    """It is on a server that gives any range of it on request."""

    @classmethod
    def at(cls, path: str) -> "Source":
        """The file, URL or pipe at `path`, which must exist."""
        if path == STANDARD_INPUT:
            return cls("standard input", path, None)
        if path.startswith("file://"):  # Its path may be relative.
            return dataclasses.replace(cls.at(file_system(path)[1]), label=path)
        try:
            return cls._found_at(path)
        except (OSError, ValueError) as error:
            cause = broken_link(path) or reason(error)
            raise InputError(f"{path}: {cause}") from error

    @classmethod
    def _found_at(cls, path: str) -> "Source":
        if is_url(path):
            facts = facts_of(path)
            if facts["size"] is None:
                return cls(path, path, None)
            stamp = " ".join(str(facts[name]) for name in _STAMPS if facts.get(name))
            # fsspec's asynchronous file systems are those of object stores and of the web.
            is_object = not is_chained(path) and file_system(path)[0].async_impl
            has_ranges = facts.get("ranges", is_object)
            return cls(path, path, facts["size"], stamp=stamp, has_ranges=has_ranges)
        status = retrying(path, lambda: os.stat(path))
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder, where a file is needed")
        # A name such as /dev/stdin means something else on a worker, even if it leads to a file.
        if stat.S_ISREG(status.st_mode) and not path.startswith(("/dev/std", "/dev/fd/", "/proc/")):
            stamp = f"{status.st_mtime_ns} {status.st_ctime_ns}"
            return cls(path, os.path.join(os.getcwd(), path), status.st_size, stamp=stamp)
        return cls(path, path, None)

    @classmethod
    def in_memory(cls, name: str, sequences: Iterable[str | bytes]) -> "Source":
        """The sequences with a gap between them, so that no k-mer spans two."""
        data = _BETWEEN_SEQUENCES.join(
            text.encode() if isinstance(text, str) else text for text in sequences
        )
        return cls(name, "", len(data), bare=True, data=data)

    def bare_lengths(self) -> list[int]:
        """The lengths of the sequences that it holds in memory."""
        return [*map(len, self.data.split(_BETWEEN_SEQUENCES))] if self.data else []

    def with_titles(self) -> "Source":
        """The same source, with a record for each sequence if it is in memory."""
        if not self.bare or self.data is None:
            return self
        data = self.data and b">\n" + self.data.replace(_BETWEEN_SEQUENCES, b"\n>\n")
        return dataclasses.replace(self, size=len(data), bare=False, data=data)

    @property
    def is_portable(self) -> bool:
        """Whether another process can read it, given the same file system."""
        return self.data is None and self.size is not None

    @property
    def can_be_cut(self) -> bool:
        """Whether it can be read from the middle."""
        return self.has_ranges or not is_web_address(self.location)

    @property
    def file(self) -> "Source":
        """What is opened in order to read it: itself, or the archive that it is in."""
        return self

    @property
    def version(self) -> str:
        """The stamp without the time at which a file's owner, links or permissions last changed."""
        return self.stamp if is_url(self.location) else self.stamp.partition(" ")[0]

    def check_unchanged(self) -> None:
        """A file that is written to while it is read could give a mix of two versions."""
        if not self.stamp or is_chained(self.location):
            return
        with suppress(OSError):
            if is_url(self.location):
                now = self._found_at(self.location)
                # The mirrors behind one web address can each give a file a stamp of their own.
                size, is_same = now.size, now.stamp == self.stamp or is_web_address(self.location)
            else:
                status = os.stat(self.location)
                size, is_same = status.st_size, str(status.st_mtime_ns) == self.version
            if size != self.size or not is_same:
                raise InputError(f"{self.label}: it changed while it was being read")

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        """The bytes as they are stored. A block in `buffer` is good until the next is asked for.

        A caller that means to read them all should pass a buffer, and then gets larger blocks.
        """
        if self.data is not None:
            yield memoryview(self.data)[start:stop]
            return
        position = start
        try:
            for block in self._fetch(start, stop, buffer):
                position += len(block)
                yield block
        except OSError as error:
            raise InputError(f"{self.label}: {reason(error)}") from error
        if stop is not None and position < stop:
            raise InputError(f"{self.label}: it became shorter while it was being read")

    def _fetch(self, start: int, stop: int | None, buffer: bytearray | None) -> Iterator[Block]:
        if self.has_ranges:
            stop = (self.size or 0) if stop is None else stop
            return requested_blocks(self.location, start, stop, BLOCK_SIZE, is_glance=not buffer)
        view = memoryview(bytearray(BLOCK_SIZE // 16) if buffer is None else buffer)
        is_pipe = self.size is None and not is_url(self.location)
        backoff = None if is_pipe else Backoff(self.label)
        stop = sys.maxsize if stop is None else stop
        return streamed_blocks(self.location, start, stop, view, backoff)

    def open(self) -> AbstractContextManager[Any]:
        """A file that can seek, as a zip needs."""
        if is_chained(self.location):
            return opened(self.location)
        return io.BufferedReader(RangeFile(self.blocks, self.size or 0), _ZIP_BUFFER)


@dataclass(frozen=True, kw_only=True)
class Unreadable(Source):
    """An input that could not be found. It fails when it is read, as any other bad one does."""

    cause: str

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        raise InputError(self.cause)


def check_all_unchanged(sources: Iterable[Source]) -> None:
    files = list({source.file for source in sources})
    for_each(Source.check_unchanged, files, [file.location for file in files])


def changes_show(sources: Iterable[Source]) -> bool:
    """Whether a later run could tell that none of them has changed."""
    return all(source.file.stamp or source.size == 0 for source in sources)
