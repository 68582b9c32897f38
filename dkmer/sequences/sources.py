"""Where bytes come from: a file, a URL, a pipe or memory."""

import dataclasses
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from dkmer.errors import DkmerError, InputError
from dkmer.messages import broken_link, reason

Block = bytes | bytearray | memoryview
BLOCK_SIZE = 1 << 20
STANDARD_INPUT = "-"
_BETWEEN_SEQUENCES = b"~"  # The parser takes it for a gap, and no user writes one so.
# Each kind of URL has its own names for the facts that change when an object does.
_STAMPS = ("ETag", "etag", "LastModified", "Last-Modified", "mtime", "updated", "created")


def is_url(path: str) -> bool:
    return re.match(r"[a-z][a-z0-9+]+(://|::)", path) is not None


def is_web_address(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def is_chained(path: str) -> bool:
    """Whether it is a URL within another, such as zip://genome.fa::genomes.zip."""
    return is_url(path) and "::" in path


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

    @classmethod
    def at(cls, path: str) -> "Source":
        """The file, URL or pipe at `path`, which must exist."""
        if path == STANDARD_INPUT:
            return cls("standard input", path, None)
        try:
            if is_url(path):
                files, inner = file_system(path)
                if path.startswith("file://"):  # Its path may be relative.
                    return dataclasses.replace(cls.at(inner), label=path)
                with as_os_errors():
                    facts = files.info(inner)
                stamp = " ".join(str(facts[name]) for name in _STAMPS if facts.get(name))
                return cls(path, path, facts["size"], stamp=stamp)
            status = os.stat(path)
        except (OSError, ValueError) as error:
            cause = broken_link(path) or reason(error)
            raise InputError(f"{path}: {cause}") from error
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
        return True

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
        if self.stamp and not is_url(self.location):
            with suppress(OSError):
                now = os.stat(self.location)
                if now.st_size != self.size or str(now.st_mtime_ns) != self.version:
                    raise InputError(f"{self.label}: it changed while it was being read")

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
            with as_os_errors(), self.open() as file:
                if start:
                    file.seek(start)
                while left and (count := file.readinto(view[:left])):
                    left -= count
                    yield view[:count]
        except OSError as error:
            raise InputError(f"{self.label}: {reason(error)}") from error
        if left and stop is not None:
            raise InputError(f"{self.label}: it became shorter while it was being read")

    @contextmanager
    def open(self) -> Iterator[Any]:
        if self.location == STANDARD_INPUT:
            # Not sys.stdin: a thread that waits in that one holds a lock that Python needs to exit.
            yield open(0, "rb", closefd=False)  # noqa: SIM115
        elif is_url(self.location):
            # Some file systems close their files when they are dropped, so this one is held.
            files, inner = file_system(self.location)
            with files.open(inner, "rb") as file:
                yield file
        else:
            with open(self.location, "rb") as file:
                yield file


@dataclass(frozen=True, kw_only=True)
class Unreadable(Source):
    """An input that could not be found. It fails when it is read, as any other bad one does."""

    cause: str

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        raise InputError(self.cause)


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's file system for a URL, and the path within it."""
    import fsspec

    is_s3 = url.startswith("s3://")
    # Other processes write there too, so no listing may be remembered.
    options = {"use_listings_cache": False} if is_s3 else {}
    try:
        return fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        missing = is_s3 and isinstance(error, ImportError)
        cause = "S3 needs dkmer's s3 extra; `pip install s3fs` adds it" if missing else error
        raise InputError(f"{url}: {cause}") from error


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Raise OSError for the errors that each URL's library has for no login or no connection."""
    try:
        yield
    except (OSError, DkmerError, MemoryError):
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from error
