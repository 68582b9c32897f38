"""The decorators that mark a function for compiling.

Kernels are serial, release the GIL and allocate nothing: the caller passes every buffer. So their
machine code needs nothing of Numba's, and a process that finds it in the cache never imports Numba.
That import would take longer than a small job. This *quick loader* extends Numba's private classes,
so with a Numba that fails its check, kernels take the *plain path* through `numba.njit`.

Bit strings are ``uint64`` and everything else is ``int64``. Numba makes a signed or a floating
value of any arithmetic that mixes the two, so convert first; only a shift's count may be signed.
"""

import contextlib
import functools
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy
from numpy.typing import NDArray

from dkmer.kernels import cache, fingerprints
from dkmer.kernels.loading import MachineCode

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_preparing = threading.RLock()
_undeclared: list["Intrinsic | _Callee"] = []
"""What kernels can call, but the plain path has not yet made known to Numba."""
TESTED_NUMBA = (0, 68)
"""The quick loader has passed the tests with this version, and does not try an earlier one."""
before_compiling: list[Callable[[], object]] = []
"""Each is called once, when this process first compiles a kernel for the quick loader."""


def kernel(function: _Function) -> _Function:
    """Mark a function that Python calls. It is compiled, or loaded, at its first call."""
    return cast(_Function, Kernel(function))


def step(function: _Function) -> _Function:
    """Mark a function that only kernels call. It is inlined into them."""
    return cast(_Function, _Callee(function, is_inlined=True))


def large_step(function: _Function) -> _Function:
    """Mark a step that is called from several places. A copy at each would be slow to compile."""
    return cast(_Function, _Callee(function, is_inlined=False))


def as_kernel_array(array: Any, dtype: Any = None) -> Array:
    """An array as kernels take it, writable and C-ordered: any other would be compiled for anew."""
    return numpy.require(array, dtype, ["C", "W"])


def _plain() -> Any:
    from dkmer.kernels.compiler import plain

    return plain


@functools.cache
def _quick() -> Any:
    """The quick loader's compiler, or None if kernels must take the plain path."""
    is_wanted = os.environ.get("DKMER_QUICK_LOADER") != "0"
    if is_wanted and _serves(_plain().NUMBA_VERSION):
        with contextlib.suppress(Exception):  # A changed private class can fail in any way.
            from dkmer.kernels.compiler import quick

            return quick if quick.passes_check() else None
    return None


def _serves(numba_version: str) -> bool:
    """A later Numba than the tested one must pass `check.py`. The cache keeps the verdict."""
    version = tuple(int(part) for part in numba_version.split(".")[:2])
    if version <= TESTED_NUMBA or os.environ.get("DKMER_QUICK_LOADER") == "check":
        return version >= TESTED_NUMBA
    if verdict := cache.read("check"):
        return verdict == b"passed"
    import subprocess

    with tempfile.TemporaryDirectory() as folder:
        settings = {"DKMER_QUICK_LOADER": "check", "DKMER_CACHE_DIR": folder}
        environment = os.environ | settings | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", "dkmer.kernels.check"]
        runs = (
            subprocess.run([*command, stage], env=environment, capture_output=True, check=False)
            for stage in ("compiled", "loaded")
        )
        has_passed = all(run.returncode == 0 for run in runs)
    cache.write("check", b"passed" if has_passed else b"failed")
    return has_passed


class Intrinsic:
    """Stands for an operation that is written in LLVM's own language."""

    def __init__(self, name: str) -> None:
        self.name = self.fingerprint = name
        _undeclared.append(self)

    def declare(self) -> None:
        _plain().declare_intrinsic(self, self.name)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the object in a kernel. The plain path gives None."""
        return _quick() and _quick().type_of_intrinsic(self.name)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.name}")


class _Callee:
    """A function that kernels can call."""

    def __init__(self, function: Callable[..., Any], *, is_inlined: bool) -> None:
        self._function = function
        self._is_inlined = is_inlined
        self._name = f"{function.__module__}.{function.__qualname__}"
        _undeclared.append(self)

    def declare(self) -> None:
        _plain().declare(self, self._function, is_inlined=self._is_inlined)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of all that the function reads, and that its callees do."""
        return f"{fingerprints.of_function(self._function)} {self._is_inlined}"

    @functools.cached_property
    def _dispatcher(self) -> Any:
        return _quick().dispatcher_of(self._function, is_inlined=self._is_inlined)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the object in a kernel. The plain path gives None."""
        return _quick() and self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self._name}")


class Kernel(_Callee):
    """A function that Python can call too, with arrays, numbers, and tuples of those."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, is_inlined=False)
        self.versions: dict[str, Any] = {}
        """Each set of argument types has a version of its own, and one should be enough."""

    def __call__(self, *arguments: Any) -> Any:
        for version in tuple(self.versions.values()):
            if (result := version.call(arguments)) is not NotImplemented:
                return result
        facts = self.fingerprint, fingerprints.of_argument(arguments)
        name = f"{self._name}-{fingerprints.digest_of(facts)}"
        with _preparing:
            if name not in self.versions:  # Another thread may have been first.
                self.versions[name] = self._load_or_compile(name, arguments)
        if (result := self.versions[name].call(arguments)) is NotImplemented:
            raise TypeError(f"{self._name} cannot take these arguments")
        return result

    def _load_or_compile(self, name: str, arguments: tuple[Any, ...]) -> Any:
        """A `MachineCode`, or on the plain path a `PlainCode`, which is called in the same way."""
        if code := cache.read(name):
            return MachineCode(code)
        with cache.turn_to_compile(name) as code:
            if not code and _quick():
                while before_compiling:
                    before_compiling.pop()()
                code = _quick().object_code(self._dispatcher, _plain().types_of(arguments))
                cache.write(name, code)
        if code:
            return MachineCode(code)
        while _undeclared:
            _undeclared.pop().declare()
        return _plain().PlainCode(name, self._function, _plain().types_of(arguments))
