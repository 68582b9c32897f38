"""Compile kernels through Numba's public interface alone, so that any version of Numba will do."""

import contextlib
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

from dkmer.errors import DkmerError
from dkmer.kernels import cache
from dkmer.kernels.compiler import (
    byte_vectors,
    intrinsics,
    packed_bases,
    short_vectors,
    vectors,
    wide_words,
)

if numba.config.DISABLE_JIT:
    raise DkmerError("dkmer's kernels cannot run without being compiled: unset NUMBA_DISABLE_JIT")

NUMBA_VERSION = numba.__version__
OPTIONS = {"error_model": "numpy"}


def types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def intrinsic_named(name: str) -> Any:
    homes = (byte_vectors, intrinsics, packed_bases, short_vectors, vectors, wide_words)
    return next(getattr(home, name) for home in homes if hasattr(home, name))


def declare(stand_in: Any, function: Callable[..., Any], *, is_inlined: bool) -> None:
    """Have Numba call `function` wherever compiled code calls `stand_in`."""
    options = {**OPTIONS, "forceinline": is_inlined}
    overload(stand_in, jit_options=options, strict=False)(lambda *args, **named: function)


def declare_intrinsic(stand_in: Any, name: str) -> None:
    operation = intrinsic_named(name)

    def forward(*arguments: Any) -> Any:
        return operation(*arguments)

    forward.__qualname__ = name  # Cached functions of one name could be taken for each other.
    declare(stand_in, forward, is_inlined=True)


class PlainCode:
    """A kernel that `numba.njit` has compiled for one set of argument types."""

    def __init__(self, name: str, function: Callable[..., Any], types: tuple[Any, ...]) -> None:
        self._types = types
        dispatcher = None
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as folder:
            dispatcher = self._through_cache(f"{name}.plain", function, Path(folder))
        self._dispatcher = dispatcher or numba.njit([types], nogil=True, **OPTIONS)(function)
        # `call` checks the types itself. Numba's own check can refuse a named tuple that fits.
        self._compiled = self._dispatcher.get_overload(types)

    def call(self, arguments: tuple[Any, ...]) -> Any:
        """The kernel's result, or NotImplemented if the arguments are of other types."""
        are_its_own = types_of(arguments) == self._types
        return self._compiled(*arguments) if are_its_own else NotImplemented

    def _through_cache(self, name: str, function: Callable[..., Any], folder: Path) -> Any:
        """Compile or load the kernel, with an empty folder as Numba's cache.

        Numba notices a change only in a kernel's own file, so its cache could be stale. Its files
        are therefore kept in dkmer's cache, and are lent to it for this one call.
        """
        stored = cache.read(name)
        lent = pickle.loads(stored) if stored else {}
        for path, content in lent.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        usual_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher = numba.njit([self._types], nogil=True, cache=True, **OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = usual_folder
        paths = filter(Path.is_file, folder.rglob("*"))
        files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
        if files != lent:
            cache.write(name, pickle.dumps(files))
        # With no file here, Numba has used a cache of its own choice, which cannot be trusted.
        return dispatcher if files else None
