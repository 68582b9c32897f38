"""Storage on a file system.

On GPFS and others, `flock` succeeds but holds only on one node. So a lock here only spares a second
job its work. What keeps data safe is that renaming or removing a file happens in one step.
"""

import contextlib
import fcntl
import glob
import os
import random
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dkmer.sequences.sources import Block
from dkmer.transport.retrying import retrying

_Result = TypeVar("_Result")

_TEMPORARY_NAME = re.compile(r"\.dkmer-[0-9a-f]{32}")
_LOCK = ".dkmer-lock"
_LONGEST_PAUSE = 0.02  # seconds
RangeReader = tuple[Callable[[int, int], bytes], int]
"""A function from a start and a stop to those bytes of an object, and the object's size."""


class BusyError(OSError):
    """Another writer holds the lock, or got there first."""


class Local:
    """A file system."""

    exists = staticmethod(os.path.lexists)
    is_file = staticmethod(os.path.isfile)
    move = staticmethod(os.rename)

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
        with _temporary_file(folder, blocks, durable) as temporary:
            os.replace(temporary, path)
        if durable:
            _flush_folder(folder)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A file that takes the path only if the block ends without an error.

        What a killed job left on its way to the same path is removed.
        """
        folder, name = os.path.split(os.path.realpath(path))
        stem = f".dkmer-{zlib.crc32(os.fsencode(name)):08x}-"
        for earlier in glob.glob(f"{stem}*", root_dir=folder):
            with contextlib.suppress(OSError), open(f"{folder}/{earlier}", "r+b") as left:
                _lock(left)
                os.remove(left.name)
        temporary = f"{folder}/{stem}{uuid.uuid4().hex}"
        file = open(temporary, "xb")  # noqa: SIM115
        try:
            _lock(file)
            yield file
            file.close()
            if not os.path.exists(temporary):
                raise BusyError("another job is writing it, or just has")
            os.replace(temporary, f"{folder}/{name}")
        finally:
            with contextlib.suppress(OSError):
                file.close()
            self.remove(temporary)

    @contextlib.contextmanager
    def locked(self, folder: str) -> Iterator[None]:
        """Refuse to start beside another writer of the folder, if its lock can be seen here."""
        path = os.path.join(folder, _LOCK)
        with open(path, "ab") as file:
            _lock(file)
            try:
                yield
            finally:
                self.remove(path)

    def swap(self, path: str, old: bytes | None, new: bytes) -> None:
        """Replace a file only if it is still `old`. Of several jobs at once, exactly one succeeds.

        Each job writes its offer, removes all other offers, checks the file, and renames its offer.
        Of any two jobs, one looks for offers after the other has written its own. So it removes
        that offer, which then cannot be renamed, or else it finds that the file has changed.
        """
        while not retrying(path, partial(self._try_swap, path, old, new)):
            # Two jobs can remove each other's offers, and should not meet again.
            time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))
        _flush_folder(os.path.dirname(path))

    def _try_swap(self, path: str, old: bytes | None, new: bytes) -> bool:
        """Returns False if another job has removed this one's offer."""
        folder = os.path.dirname(path)
        with _temporary_file(folder, [new], durable=True) as offer:
            for name in filter(_TEMPORARY_NAME.fullmatch, os.listdir(folder)):
                if name != os.path.basename(offer):
                    Path(folder, name).unlink(missing_ok=True)
            try:
                current = self.read(path)
            except FileNotFoundError:
                current = None
            if current == new:  # Over a network, a rename can report a fault although it landed.
                return True
            if current != old:
                raise BusyError
            try:
                os.replace(offer, path)
            except FileNotFoundError:
                return False
        return True

    def discard(self, path: str, bin_folder: str) -> None:
        """Move a folder, if it is there, into one that will be removed."""
        with contextlib.suppress(FileNotFoundError):
            os.rename(path, f"{bin_folder}/{uuid.uuid4().hex}")

    def remove(self, path: str) -> None:
        """Remove a file or a whole folder, as far as that can be done. Follows no link."""
        with contextlib.suppress(OSError):
            os.remove(path)
        shutil.rmtree(path, ignore_errors=True)


@contextlib.contextmanager
def _temporary_file(folder: str, blocks: Iterable[Block], durable: bool) -> Iterator[str]:
    """The path of a new file with this content. It is removed unless it has been renamed."""
    path = os.path.join(folder, f".dkmer-{uuid.uuid4().hex}")
    try:
        with open(path, "xb") as file:
            file.writelines(blocks)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        yield path
    finally:
        with contextlib.suppress(OSError):
            os.remove(path)


def _flush_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # Some network file systems cannot flush a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _lock(file: Any) -> None:
    """Lock an open file until it is closed, or raise BusyError if another process has done so."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise BusyError from error
    except OSError:  # This file system has no locks.
        pass
