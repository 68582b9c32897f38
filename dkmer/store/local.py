"""Storage on a file system."""

import contextlib
import fcntl
import glob
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dkmer.sequences.sources import Block
from dkmer.store.locks import BusyError, claimed, locked
from dkmer.transport.retrying import retrying

_Result = TypeVar("_Result")

TEMPORARY_NAME = re.compile(r"\.dkmer-[0-9a-f]{32}")
RangeReader = tuple[Callable[[int, int], bytes], int]
"""A function from a start and a stop to those bytes of an object, and the object's size."""


class Local:
    """A file system."""

    exists = staticmethod(os.path.lexists)
    is_file = staticmethod(os.path.isfile)
    locked = staticmethod(locked)

    def names_in(self, folder: str) -> list[str]:
        try:
            return retrying(folder, partial(os.listdir, folder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes_below(self, folder: str) -> dict[str, int]:
        """The size of every file below a folder, by its path within the folder."""
        sizes = {}
        for top, _, names in os.walk(folder):
            for path in (os.path.join(top, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # A writer has just removed it.
                    sizes[path[len(folder) + 1 :]] = retrying(path, partial(os.path.getsize, path))
        return sizes

    def read(self, path: str) -> bytes:
        return retrying(path, Path(path).read_bytes)

    def read_into(self, path: str, start: int, buffer: memoryview) -> int:
        def attempt() -> int:
            with open(path, "rb") as file:
                file.seek(start)
                return file.readinto(buffer)

        return retrying(path, attempt)

    def read_ranges(self, path: str, use: Callable[[RangeReader], _Result]) -> _Result:
        """Call `use` with a reader of the object. After a fault that passes it is called again."""

        def attempt() -> _Result:
            with open(path, "rb", buffering=0) as file:
                descriptor = file.fileno()

                def read(start: int, stop: int) -> bytes:
                    return os.pread(descriptor, stop - start, start)

                return use((read, os.fstat(descriptor).st_size))

        return retrying(path, attempt)

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        """Without `parents`, a task that outlives its job cannot bring the job's folders back."""
        with contextlib.suppress(FileExistsError):
            retrying(folder, partial(os.makedirs if parents else os.mkdir, folder))

    def write(self, path: str, blocks: Iterable[Block], *, durable: bool = False) -> None:
        """With `durable`, the object also survives a power cut.

        Blocks that can be gone through only once are not written again after a fault.
        """
        attempt = partial(self._write, path, blocks, durable)
        if isinstance(blocks, Sequence):
            retrying(path, attempt)
        else:
            attempt()

    def _write(self, path: str, blocks: Iterable[Block], durable: bool) -> None:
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
        path = os.path.realpath(path)
        temporary = self._name_beside(path)
        file = open(temporary, "xb")  # noqa: SIM115
        try:
            with contextlib.suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
            file.close()
            os.replace(temporary, path)
        finally:
            for cleaning in (file.close, partial(os.remove, temporary)):
                with contextlib.suppress(OSError):
                    cleaning()

    @contextlib.contextmanager
    def writing_folder(self, path: str) -> Iterator[str]:
        """The same for a folder, which takes the place of any earlier one."""
        path = os.path.realpath(path)
        temporary = self._name_beside(path)
        self.make_folder(temporary, parents=True)
        try:
            with _held(temporary, is_required=False):
                self.make_folder(f"{temporary}/new")
                yield f"{temporary}/new"
                with contextlib.suppress(FileNotFoundError):
                    os.rename(path, f"{temporary}/old")
                os.rename(f"{temporary}/new", path)
        finally:
            self.remove(temporary)

    def _name_beside(self, path: str) -> str:
        """A new temporary name for a path. Earlier ones go, unless a job has them locked."""
        folder, name = os.path.split(path)
        stem = f".dkmer-{zlib.crc32(os.fsencode(name)):08x}-"
        for earlier in glob.glob(f"{stem}*", root_dir=folder):
            with contextlib.suppress(OSError), _held(f"{folder}/{earlier}", is_required=True):
                self.remove(f"{folder}/{earlier}")
        return f"{folder}/{stem}{uuid.uuid4().hex}"

    def swap(self, path: str, old: bytes | None, new: bytes, has_lock: bool) -> None:
        """Replace an object only if it is still `old`."""
        with contextlib.nullcontext() if has_lock else claimed(os.path.dirname(path)):
            try:
                current = self.read(path)
            except FileNotFoundError:
                current = None
            if current != old:
                raise BusyError
            self.write(path, [new], durable=True)

    def remove(self, path: str) -> None:
        """Remove a file or a whole folder, as far as that can be done. Follows no link."""
        with contextlib.suppress(OSError):
            os.remove(path)
        shutil.rmtree(path, ignore_errors=True)


def _flush_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # Some network file systems cannot flush a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _held(path: str, *, is_required: bool) -> Iterator[None]:
    """Lock a temporary file, or a temporary folder by a file in it. Some file systems cannot."""
    with open(f"{path}/lock" if os.path.isdir(path) else path, "ab") as file:
        with contextlib.nullcontext() if is_required else contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
