"""Arrays that pass from one stage of a job to the next, in memory while they fit."""

import math
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from dkmer.errors import StoreError, reason
from dkmer.kernels.jit import Array


class Stored(Protocol):
    """An array that a task can read rows of, wherever it is kept."""

    def read(self, start: int = 0, stop: int | None = None) -> Array: ...


class Shelf(Protocol):
    """Somewhere for a task to put an array: scratch space, or a store that is being written."""

    def put(self, name: str, array: Array) -> Stored: ...


@dataclass(frozen=True, eq=False)
class Held:
    """An array in memory."""

    array: Array

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        return self.array[start:stop]


@dataclass(frozen=True)
class Spilled:
    """An array in a scratch file."""

    path: str
    dtype: str
    shape: tuple[int, ...]

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        stop = self.shape[0] if stop is None else stop
        array = np.empty((stop - start, *self.shape[1:]), self.dtype)
        try:
            with open(self.path, "rb") as file:
                file.seek(start * math.prod(self.shape[1:]) * array.itemsize)
                if array.size and file.readinto(array.data) != array.nbytes:
                    raise OSError("it is cut short")
        except OSError as error:
            raise StoreError(f"scratch file {self.path}: {reason(error)}") from error
        return array


class Scratch:
    """Keeps up to `room` bytes in memory, and the rest in a folder of its own under `parent`.

    The folder goes when this object is closed or dropped. A pickled copy keeps nothing in memory,
    and leaves the folder to the original.
    """

    def __init__(self, parent: str | None, room: int) -> None:
        self._parent, self._room = parent, room
        self._folder: str | None = None
        self._lock = threading.Lock()
        self._remove: Any = None

    def put(self, name: str, array: Array) -> Stored:
        with self._lock:
            if array.nbytes <= self._room and self._room > 0:
                self._room -= array.nbytes
                return Held(array)
        path = self.new_path(name)
        try:
            with open(path, "wb") as file:
                file.write(np.ascontiguousarray(array).reshape(-1).data)
        except OSError as error:
            raise self._error(error) from error
        return Spilled(path, array.dtype.str, array.shape)

    def new_path(self, name: str) -> str:
        """A path that nothing else uses, not even the same task run twice."""
        return os.path.join(self.folder(), f"{name}-{uuid.uuid4().hex}")

    def folder(self) -> str:
        with self._lock:
            if self._folder is None:
                try:
                    if self._parent:
                        os.makedirs(self._parent, exist_ok=True)
                    made = tempfile.mkdtemp(prefix=".dkmer-scratch-", dir=self._parent)
                except OSError as error:
                    raise self._error(error) from error
                self._folder = os.path.abspath(made)
                self._remove = weakref.finalize(self, _remove, self._folder, os.getpid())
            return self._folder

    def close(self) -> None:
        if self._remove:
            self._remove()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _error(self, error: OSError) -> StoreError:
        where = self._parent or tempfile.gettempdir()
        return StoreError(
            f"cannot write scratch data in {where}: {reason(error)}; "
            "choose another folder with --scratch"
        )

    def __getstate__(self) -> tuple[str | None, str]:
        return self._parent, self.folder()

    def __setstate__(self, state: tuple[str | None, str]) -> None:
        Scratch.__init__(self, state[0], 0)
        self._folder = state[1]


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # not a forked child
        shutil.rmtree(folder, ignore_errors=True)
