"""The few things that dkmer asks of storage, on a file system or behind a URL.

Every failure is an OSError. An object appears whole or not at all.
"""

import contextlib
import copy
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
"""A function from a start and a stop to those bytes of an object, and the object's size."""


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

    exists = staticmethod(os.path.lexists)
    is_file = staticmethod(os.path.isfile)

    def names_in(self, folder: str) -> list[str]:
        try:
            return os.listdir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes_below(self, folder: str) -> dict[str, int]:
        """The size of every file below a folder, by its path within the folder."""
        sizes = {}
        for top, _, names in os.walk(folder):
            for path in (os.path.join(top, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # A writer has just removed it.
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
        with open(path, "rb", buffering=0) as file:
            descriptor = file.fileno()

            def read(start: int, stop: int) -> bytes:
                return os.pread(descriptor, stop - start, start)

            yield read, os.fstat(descriptor).st_size

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        """Without `parents`, a task that outlives its job cannot bring the job's folders back."""
        with contextlib.suppress(FileExistsError):
            if parents:
                os.makedirs(folder)
            else:
                os.mkdir(folder)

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
            _flush_folder(folder)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A file that takes the path only if the block ends without an error.

        What a killed job left on its way to the same path is removed.
        """
        folder, name = os.path.split(os.path.realpath(path))
        stem = f".dkmer-{zlib.crc32(os.fsencode(name)):08x}-"
        _remove_abandoned(folder, stem)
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
        current = self.read(path) if os.path.exists(path) else None
        if current != old:
            raise BusyError
        self.write(path, [new], durable=True)

    def remove(self, path: str) -> None:
        """Remove a file or a whole folder, as far as that can be done. Follows no link."""
        with contextlib.suppress(OSError):
            os.remove(path)
        shutil.rmtree(path, ignore_errors=True)

    @contextlib.contextmanager
    def locked(self, folder: str) -> Iterator[bool]:
        """Be the folder's one writer until this block or the process ends.

        Yields whether that is certain, which it is not on a file system without locks.
        """
        path = os.path.join(folder, _LOCK)
        with open(path, "ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_held = os.path.samestat(os.fstat(file.fileno()), os.stat(path))
            except (BlockingIOError, FileNotFoundError) as error:
                raise BusyError from error
            except OSError:  # This file system has no locks.
                is_held = False
            else:
                if not is_held:  # The last writer has just removed this file; the next has another.
                    raise BusyError
            try:
                yield is_held
            finally:
                self.remove(path)


def _flush_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # Some network file systems cannot flush a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove_abandoned(folder: str, stem: str) -> None:
    """Remove the temporary files with this stem that no running job has locked."""
    for name in glob.glob(f"{stem}*", root_dir=folder):
        with contextlib.suppress(OSError), open(f"{folder}/{name}", "r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.remove(f"{folder}/{name}")


class Remote:
    """An object store, through fsspec."""

    def __init__(self, url: str) -> None:
        self._files, _ = file_system(url)

    def _call(self, method: str, path: str, *arguments: Any, **options: Any) -> Any:
        try:
            with as_os_errors():
                inner = self._files._strip_protocol(path)
                return getattr(self._files, method)(inner, *arguments, **options)
        except FileNotFoundError as error:
            # This is a routine answer, and fsspec keeps it in a reference cycle. Its traceback
            # would hold all the callers' frames, and so their scratch folders, until garbage is
            # collected. So the traceback is dropped, and a copy outside the cycle is raised.
            error.__traceback__ = None
            raise copy.copy(error) from None

    def exists(self, path: str) -> bool:
        return self.is_file(path) or bool(self.names_in(path))

    def is_file(self, path: str) -> bool:
        try:
            return bool(self._call("info", path)["type"] == "file")
        except FileNotFoundError:
            return False

    def names_in(self, folder: str) -> list[str]:
        try:
            paths = self._call("ls", folder, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        skip = len(self._files._strip_protocol(folder))
        return [name for path in paths if (name := path[skip:].strip("/"))]

    def sizes_below(self, folder: str) -> dict[str, int]:
        objects = self._call("find", folder, detail=True)
        skip = len(self._files._strip_protocol(folder))
        return {path[skip:].lstrip("/"): facts["size"] for path, facts in objects.items()}

    def read(self, path: str) -> bytes:
        return bytes(self._call("cat_file", path))

    def read_into(self, path: str, start: int, buffer: memoryview) -> int:
        data = self._call("cat_file", path, start=start, end=start + len(buffer))
        buffer[: len(data)] = data
        return len(data)

    @contextlib.contextmanager
    def reader(self, path: str) -> Iterator[_Reader]:
        def read(start: int, stop: int) -> bytes:
            if stop <= start:
                return b""
            return bytes(self._call("cat_file", path, start=start, end=stop))

        yield read, self._call("size", path)

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        if not self._is_s3:  # S3 has no folders.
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
        if self._read_if_there(path) != old:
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
            current = self._read_if_there(path)
            if current == new:  # A request that is sent again fails although the first one landed.
                return
            if current == old:
                raise
            raise BusyError(errno.EBUSY) from error

    def _read_if_there(self, path: str) -> bytes | None:
        return self.read(path) if self.is_file(path) else None

    def remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            if not glob.has_magic(path):
                self._call("rm", path, recursive=True)
                return
            # fsspec's `rm` would take a name such as run[1].zarr for a pattern.
            inside = self._call("find", path, withdirs=True, detail=True)
            for name, facts in sorted(inside.items(), reverse=True):
                if facts["type"] == "file":
                    self._call("rm_file", name)
                elif not self._is_s3:
                    self._call("rmdir", name)

    def locked(self, folder: str) -> contextlib.AbstractContextManager[bool]:
        return contextlib.nullcontext(False)

    @property
    def _is_s3(self) -> bool:
        return hasattr(self._files, "call_s3")


_LOCAL = Local()
