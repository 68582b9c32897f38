"""What runs on the workers.

All of it is sent by name. Code that is sent as such can crash a worker with another Python.
"""

import asyncio
import os
import pickle
import sys
from typing import Any, NamedTuple

from dkmer.engine.allocator import reuse_memory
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


class Shared:
    """A stage's function. Each worker unpickles it, once, after a look at its own version."""

    def __init__(self, pickled: bytes, client_identity: str) -> None:
        self._pickled = pickled
        self._identity = client_identity
        self._function: Any = None

    def __call__(self, pickled_item: bytes) -> Any:
        if self._identity != identity():
            raise DkmerError(f"a worker with another Python or dkmer has joined; {ADVICE}")
        if os.environ.get("DKMER_REUSE_MEMORY") == "1":  # A worker may do other work too.
            reuse_memory()
        self._function = self._function or pickle.loads(self._pickled)
        return self._function(pickle.loads(pickled_item))

    def __reduce__(self) -> Any:
        return Shared, (self._pickled, self._identity)


def call(pickled_item: bytes, function: Shared) -> Outcome:
    """Bad input is returned, not raised, which would put a traceback in the worker's log."""
    try:
        return Outcome(function(pickled_item), None)
    except (DkmerError, MemoryError) as error:
        return Outcome(None, error)


async def unseen(paths: list[str]) -> str:
    """Slow storage must not hold up the loop on which the worker answers its scheduler."""
    return await asyncio.to_thread(_first_unseen, paths)


def _first_unseen(paths: list[str]) -> str:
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
