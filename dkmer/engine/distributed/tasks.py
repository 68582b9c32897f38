"""What runs on the workers.

All of it is sent by name. Code that is sent as such can crash a worker with another Python.
"""

import asyncio
import functools
import os
import pickle
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from dkmer.engine.allocator import reuse_memory
from dkmer.engine.resources import surrounding_worker
from dkmer.engine.worker_faults import WorkerError
from dkmer.errors import DkmerError, TransportError
from dkmer.kernels.cache import source_digest
from dkmer.messages import reason
from dkmer.store.files import files_at

ADVICE = "install the same Python and dkmer there as here"


class Outcome(NamedTuple):
    result: Any
    error: BaseException | None


def identity() -> str:
    """Text that is the same only for processes that can run each other's tasks."""
    return f"{sys.version_info.major}.{sys.version_info.minor} {source_digest()}"


class Needs(NamedTuple):
    """What a worker must have for the tasks of one stage."""

    stage: str
    identity: str
    paths: tuple[str, ...]
    """The stores and scratch folders that the tasks use."""


class Shared:
    """A stage's function. Each worker unpickles it only after it has checked itself."""

    def __init__(self, pickled: bytes, needs: Needs) -> None:
        self._pickled = pickled
        self._needs = needs
        self._function: Any = None

    def __call__(self, pickled_item: bytes) -> Outcome:
        """Bad input is returned, not raised, which would put a traceback in the worker's log."""
        try:
            return Outcome(self._result_for(pickled_item), None)
        except WorkerError as error:
            return Outcome(None, error.of(surrounding_worker().address))
        except (DkmerError, MemoryError) as error:
            return Outcome(None, error)

    def _result_for(self, pickled_item: bytes) -> Any:
        _check_this_worker(self._needs)
        if os.environ.get("DKMER_REUSE_MEMORY") == "1":  # A worker may do other work too.
            reuse_memory()
        self._function = self._function or pickle.loads(self._pickled)
        return self._function(pickle.loads(pickled_item))

    def __reduce__(self) -> Any:
        return Shared, (self._pickled, self._needs)


@functools.lru_cache(maxsize=16)
def _check_this_worker(needs: Needs) -> None:
    """A worker can join at any time, so it checks itself at its first task of each stage."""
    if needs.identity != identity():
        raise WorkerError(f"runs another Python or dkmer; {ADVICE}")
    if path := _first_unseen(needs.paths):
        raise WorkerError.cannot_see(path)


async def unseen(paths: list[str]) -> str:
    """Slow storage must not hold up the loop on which the worker answers its scheduler."""
    return await asyncio.to_thread(_first_unseen, paths)


def _first_unseen(paths: Iterable[str]) -> str:
    """The first of the paths that this process cannot see, or an empty string."""
    for path in paths:
        try:
            if not files_at(path).exists(path):
                return path
        except TransportError:
            continue  # The task that needs the path will say so, if this lasts.
        except (OSError, DkmerError) as error:
            return f"{path} ({reason(error)})"
    return ""
