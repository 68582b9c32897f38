"""The few things that dkmer asks of storage, on a file system or behind a URL.

Every failure is an OSError. An object appears whole or not at all.
"""

import contextlib
import errno
import fcntl
import glob
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from dkmer.sequences.sources import Block, as_os_errors, file_system, is_url

TEMPORARY_NAME = re.compile(r"\.dkmer-[0-9a-f]{32}")
_LOCK = ".dkmer-lock"
_Reader = tuple[Callable[[int, int], bytes], int]


class BusyError(OSError):
    """Another writer holds the lock, or got there first."""


def absolute(path: str) -> str:
    """A path that means the same in every process."""
    path = path.removeprefix("file://")
    return path.rstrip("/") if is_url(path) else os.path.abspath(path)


def files_at(path: str) -> "Local | Remote":
    return Remote(path) if is_url(path) else _LOCAL


class Local:
    """A file system."""

    exists, is_file = staticmethod(os.path.lexists), staticmethod(os.path.isfile)

    def names_in(self, folder: str) -> list[str]:
        try:
            return os.listdir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes_below(self, folder: str) -> dict[str, int]:
        sizes = {}
        for top, _, names in os.walk(folder):
            for path in (os.path.join(top, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # a writer's, gone meanwhile
                    sizes[path[len(folder) + 1 :]] = os.path.getsize(path)
        return sizes

    def read(self, path: str) -> bytes:
        with open(path, "rb") as file:
            return file.read()

    def read_into(self, path: str, start: int, buffer: memoryview) -> int:
        with open(path, "rb") as file:
            file.seek(start)
            return file.readinto(buffer)

    @contextlib.contextmanager
    def reader(self, path: str) -> Iterator[_Reader]:
        """A function from a range to its bytes, and the object's size."""
        with open(path, "rb", buffering=0) as file:
            number = file.fileno()
            yield (
                lambda start, stop: os.pread(number, stop - start, start),
                os.fstat(number).st_size,
            )

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        """Without `parents`, a task that outlives its job cannot bring the job's folders back."""
        with contextlib.suppress(FileExistsError):
            (os.makedirs if parents else os.mkdir)(folder)

    def write(self, path: str, blocks: Iterable[Block], *, durable: bool = False) -> None:
        """With `durable`, the object also survives a power cut."""
        folder = os.path.dirname(path)
        temporary = os.path.join(folder, f".dkmer-{uuid.uuid4().hex}")
        try:
            with open(temporary, "xb") as file:
                file.writelines(blocks)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, path)
        finally:
            with contextlib.suppress(OSError):
                os.remove(temporary)
        if durable:
            with contextlib.suppress(OSError):  # some network file systems cannot flush a folder
                descriptor = os.open(folder, os.O_RDONLY)
                with contextlib.ExitStack() as closing:
                    closing.callback(os.close, descriptor)
                    os.fsync(descriptor)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A file that takes the path only if the block ends without an error.

        What a killed job left on its way to the same path is removed.
        """
        folder, name = os.path.split(os.path.realpath(path))
        stem = f".dkmer-{zlib.crc32(os.fsencode(name)):08x}-"
        for left in glob.glob(f"{stem}*", root_dir=folder):
            with contextlib.suppress(OSError), open(f"{folder}/{left}", "r+b") as old:
                fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.remove(f"{folder}/{left}")
        temporary = f"{folder}/{stem}{uuid.uuid4().hex}"
        file = open(temporary, "xb")  # noqa: SIM115
        try:
            with contextlib.suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
            file.close()
            os.replace(temporary, f"{folder}/{name}")
        finally:
            for cleaning in (file.close, partial(os.remove, temporary)):
                with contextlib.suppress(OSError):
                    cleaning()

    def swap(self, path: str, old: bytes | None, new: bytes) -> None:
        """Replace an object only if it is still `old`. The caller holds the lock."""
        if (self.read(path) if os.path.exists(path) else None) != old:
            raise BusyError
        self.write(path, [new], durable=True)

    def remove(self, path: str) -> None:
        """Remove a file or a whole folder, as far as that can be done. Follows no link."""
        with contextlib.suppress(OSError):
            os.remove(path)
        shutil.rmtree(path, ignore_errors=True)

    @contextlib.contextmanager
    def locked(self, folder: str) -> Iterator[bool]:
        """Be the folder's one writer until this ends, or the process does. Yields if that holds."""
        path = os.path.join(folder, _LOCK)
        with open(path, "ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_held = os.path.samestat(os.fstat(file.fileno()), os.stat(path))
            except (BlockingIOError, FileNotFoundError) as error:
                raise BusyError from error
            except OSError:  # a file system without locks
                is_held = None
            if is_held is False:  # the last writer removed it just now, and the next has another
                raise BusyError
            try:
                yield bool(is_held)
            finally:
                self.remove(path)


class Remote:
    """An object store, through fsspec."""

    def __init__(self, url: str) -> None:
        self._files = file_system(url)[0]

    def _call(self, method: str, path: str, *arguments: Any, **options: Any) -> Any:
        with as_os_errors():
            inner = self._files._strip_protocol(path)
            return getattr(self._files, method)(inner, *arguments, **options)

    def exists(self, path: str) -> bool:
        return self.is_file(path) or bool(self.names_in(path))

    def is_file(self, path: str) -> bool:
        try:
            return bool(self._call("info", path)["type"] == "file")
        except FileNotFoundError:
            return False

    def names_in(self, folder: str) -> list[str]:
        try:
            inner, paths = self._files._strip_protocol(folder), self._call("ls", folder, False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [name for path in paths if (name := path[len(inner) :].strip("/"))]

    def sizes_below(self, folder: str) -> dict[str, int]:
        skip, found = (
            len(self._files._strip_protocol(folder)),
            self._call("find", folder, detail=True),
        )
        return {path[skip:].lstrip("/"): facts["size"] for path, facts in found.items()}

    def read(self, path: str) -> bytes:
        return bytes(self._call("cat_file", path))

    def read_into(self, path: str, start: int, buffer: memoryview) -> int:
        data = self._call("cat_file", path, start=start, end=start + len(buffer))
        buffer[: len(data)] = data
        return len(data)

    @contextlib.contextmanager
    def reader(self, path: str) -> Iterator[_Reader]:
        def read(start: int, stop: int) -> bytes:
            return (
                bytes(self._call("cat_file", path, start=start, end=stop)) if stop > start else b""
            )

        yield read, self._call("size", path)

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        if not self._is_s3:  # which has none
            self._call("makedirs", folder, exist_ok=True)

    def write(self, path: str, blocks: Iterable[Block], *, durable: bool = False) -> None:
        with as_os_errors(), self.writing(path) as file:
            for block in blocks:
                file.write(block)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A file that is stored only if the block ends without an error."""
        file = self._call("open", path, "wb", autocommit=False)
        try:
            yield file
            with as_os_errors():
                file.close()
                file.commit()
        except BaseException:
            with contextlib.suppress(Exception):
                file.discard()
                file.closed = True
            raise

    def swap(self, path: str, old: bytes | None, new: bytes) -> None:
        """On S3 the write is conditional, so of two at once exactly one succeeds."""
        tag = self._call("info", path).get("ETag") if self.is_file(path) else None
        if (self.read(path) if self.is_file(path) else None) != old:
            raise BusyError
        if not self._is_s3:
            self._call("pipe_file", path, new)
            return
        bucket, key, _ = self._files.split_path(path)
        condition = {"IfNoneMatch": "*"} if old is None else {"IfMatch": tag}
        try:
            with as_os_errors():
                self._files.call_s3("put_object", Bucket=bucket, Key=key, Body=new, **condition)
        except OSError as error:
            now = self.read(path) if self.is_file(path) else None
            if now != new:  # a request that is sent again fails although the first one landed
                raise (error if now == old else BusyError(errno.EBUSY)) from error

    def remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            self._call("rm", path, recursive=True)

    def locked(self, folder: str) -> contextlib.AbstractContextManager[bool]:
        return contextlib.nullcontext(False)

    @property
    def _is_s3(self) -> bool:
        return hasattr(self._files, "call_s3")


_LOCAL = Local()
