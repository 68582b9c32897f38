"""Arrays that pass from one stage of a job to the next, in memory while they fit."""

import atexit
import contextlib
import dataclasses
import math
import os
import sys
import tempfile
import threading
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from dkmer.errors import StoreError
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.sequences.sources import BLOCK_SIZE, Source
from dkmer.store.files import absolute, files_at
from dkmer.transport.urls import is_url

PREFIX = ".dkmer-scratch-"


class Stored(ABC):
    """An array that a task can read rows of, wherever it is kept."""

    shape: tuple[int, ...]

    @abstractmethod
    def read(self, start: int = 0, stop: int | None = None) -> Array: ...

    def gather(self, starts: Array, stops: Array) -> Array:
        """One or more ranges of rows, in order, end to end."""
        return np.concatenate([*map(self.read, starts.tolist(), stops.tolist())])

    def gather_into(self, starts: Array, stops: Array, words: Array) -> None:
        """The same, written to the start of an array of uint64."""
        own = self.gather(starts, stops).view(np.uint64)
        words[: len(own)] = own


def gather_from_parts(
    parts: Sequence[Stored], numbers: Array, starts: Array, sizes: Array, spare: int = 0
) -> tuple[Array, Array]:
    """Ranges of the parts of these numbers as one array of words, and where each starts in that.

    So many `spare` words follow them.
    """
    order = np.lexsort([starts, numbers])
    places = np.empty(len(order), np.int64)
    places[order] = np.cumsum(sizes[order]) - sizes[order]
    words = np.empty(sizes.sum() + spare, np.uint64)
    order = order[sizes[order] > 0]
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        if len(rows):
            stops = starts[rows] + sizes[rows]
            is_first = np.append(True, starts[rows[1:]] != stops[:-1])
            part = parts[numbers[rows[0]]]
            ranges = starts[rows[is_first]], stops[np.roll(is_first, -1)]
            part.gather_into(*ranges, words[places[rows[0]] :])
    return words, places


class ArrayWriter(Protocol):
    """Somewhere for a task to put an array: scratch space, or a store that is being written."""

    def put(self, name: str, array: Array) -> Stored: ...


@dataclass(frozen=True, eq=False)
class InMemory(Stored):
    """An array in memory."""

    array: Array

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.array.shape

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        return self.array[start:stop]

    def gather(self, starts: Array, stops: Array) -> Array:
        return self.read(starts[0], stops[0]) if len(starts) == 1 else super().gather(starts, stops)


@dataclass(frozen=True)
class Spilled(Stored):
    """An array in a scratch file."""

    path: str
    dtype: str
    shape: tuple[int, ...]
    checksum: int

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        stop = self.shape[0] if stop is None else stop
        array = np.empty((stop - start, *self.shape[1:]), self.dtype)
        if array.size:
            self._read_into(start, array)
        return array

    def gather_into(self, starts: Array, stops: Array, words: Array) -> None:
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            self._read_into(start, words[: stop - start])
            words = words[stop - start :]

    def _read_into(self, start: int, array: Array) -> None:
        offset = start * math.prod(self.shape[1:]) * array.itemsize
        try:
            if files_at(self.path).read_into(self.path, offset, _bytes_of(array)) < array.nbytes:
                raise OSError("it is cut short")
        except OSError as error:
            raise StoreError(f"scratch file {self.path}: {reason(error)}") from error

    def is_sound(self) -> bool:
        """Scratch files are not flushed, so after a crash one can hold anything."""
        try:
            return checksum_of(_bytes_of(self.read())) == self.checksum
        except StoreError:
            return False


class Scratch:
    """Keeps up to `room` bytes in memory, and the rest in a folder of its own under `parent`.

    The folder goes when this object is closed or dropped. A pickled copy keeps nothing in memory,
    and leaves the folder to the original; so does one that is given a `folder`.
    """

    def __init__(self, parent: str | None, room: int, folder: str | None = None) -> None:
        self._parent = parent
        self._room = room
        self._folder = folder
        self._lock = threading.Lock()
        self._remove: Callable[[], object] | None = None

    def put(self, name: str, array: Array) -> Stored:
        with self._lock:
            if array.nbytes <= self._room and self._room > 0:
                self._room -= array.nbytes
                return InMemory(array)
        path = self._new_path(name)
        data = _bytes_of(np.ascontiguousarray(array))
        with self.reporting():
            if array.size:
                files_at(path).write(path, [data])
        return Spilled(path, array.dtype.str, array.shape, checksum_of(data))

    def copy_of(self, source: Source) -> Source:
        """An input as a file, which every worker can read as often as it likes."""
        path = self._new_path("input")
        with self.reporting():
            files_at(path).write(path, source.blocks(buffer=bytearray(BLOCK_SIZE)))
        copy = Source.at(path)
        return dataclasses.replace(
            source, location=path, size=copy.size, data=None, has_ranges=copy.has_ranges
        )

    def readable_twice(self, files: SampleFiles) -> SampleFiles:
        """The same samples, with every pipe copied to a file."""
        return files.with_sources(lambda one: self.copy_of(one) if one.size is None else one)

    def folder(self) -> str:
        """The folder's path. It is made when it is first needed."""
        with self._lock:
            if self._folder is None:
                parent = absolute(self._parent or tempfile.gettempdir())
                with self.reporting():
                    self._folder = make_private(f"{parent}/{PREFIX}{uuid.uuid4().hex}")
                self.remove_when_dropped()
            return self._folder

    def remove_when_dropped(self) -> None:
        self._remove = weakref.finalize(self, _remove, str(self._folder), os.getpid())

    def close(self) -> None:
        if self._remove:
            self._remove()

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a failure to write here into a message for the user."""
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"cannot write scratch data in {self._parent or tempfile.gettempdir()}: "
                f"{reason(error)}; choose another folder with --scratch"
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _new_path(self, name: str) -> str:
        """A path that nothing else uses, not even the same task run twice."""
        return f"{self.folder()}/{name}-{uuid.uuid4().hex}"

    def __reduce__(self) -> tuple[type["Scratch"], tuple[str | None, int, str]]:
        return Scratch, (self._parent, 0, self.folder())


def make_private(folder: str) -> str:
    """Make a folder that other users cannot have prepared, and cannot read."""
    files_at(folder).make_folder(os.path.dirname(folder), parents=True)
    if is_url(folder):
        files_at(folder).make_folder(folder)
        # Workers look for the folder, and on S3 an empty one does not exist.
        files_at(folder).write(f"{folder}/scratch", [])
        return folder
    try:
        os.mkdir(folder, 0o700)
    except FileExistsError:
        if os.path.islink(folder) or os.stat(folder).st_uid != os.getuid():
            raise PermissionError(f"{folder} is another user's") from None
    return folder


def checksum_of(data: bytes | memoryview) -> int:
    from isal import isal_zlib

    return int(isal_zlib.crc32(data))


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _remove(folder: str, creator_pid: int) -> None:
    """Remove a scratch folder. The garbage collector can call this on any thread."""
    if os.getpid() != creator_pid:  # A forked child leaves the folder to its parent.
        return
    files = files_at(folder)
    if is_url(folder) and _is_on_fsspec_thread():
        # This thread carries out fsspec's requests, so it cannot wait for one itself.
        remover = threading.Thread(target=files.remove, args=(folder,), daemon=False)
        remover.start()
        atexit.register(remover.join)  # The command line runs exit functions, and joins no thread.
    else:
        files.remove(folder)


def _is_on_fsspec_thread() -> bool:
    import asyncio

    fsspec_asyn = sys.modules.get("fsspec.asyn")
    try:
        return fsspec_asyn is not None and asyncio.get_running_loop() is fsspec_asyn.get_loop()
    except RuntimeError:  # No event loop runs on this thread.
        return False
