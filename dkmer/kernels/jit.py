"""The decorators that mark a function for compiling.

Kernels are serial, release the GIL and allocate nothing: the caller passes every buffer. So their
machine code needs nothing of Numba's, and a process that finds it in the cache never imports Numba.
That import would take longer than a small job.

Bit strings are ``uint64`` and everything else is ``int64``. Numba makes a signed or a floating
value of any arithmetic that mixes the two, so convert first; only a shift's count may be signed.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy
from numpy.typing import NDArray

from dkmer.kernels import cache
from dkmer.kernels.loading import MachineCode

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_preparing = threading.RLock()


def kernel(function: _Function) -> _Function:
    """Mark a function that Python calls. It is compiled, or loaded, at its first call."""
    return cast(_Function, Kernel(function))


def step(function: _Function) -> _Function:
    """Mark a function that only kernels call. It is inlined into them."""
    return cast(_Function, _Callee(function, is_inlined=True))


def as_kernel_array(array: Any, dtype: Any = None) -> Array:
    """An array as kernels take it, writable and C-ordered: any other would be compiled for anew."""
    return numpy.require(array, dtype, ["C", "W"])


def _compiler() -> ModuleType:
    from dkmer.kernels.compiler import compiling

    return compiling


class Intrinsic:
    """Stands for an operation that is written in LLVM's own language."""

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the object in a kernel."""
        return _compiler().type_of_intrinsic(self.name)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.name}")


class _Callee:
    """A function that kernels can call."""

    def __init__(self, function: Callable[..., Any], *, is_inlined: bool) -> None:
        self._function = function
        self._is_inlined = is_inlined
        self._name = f"{function.__module__}.{function.__qualname__}"

    @functools.cached_property
    def _dispatcher(self) -> Any:
        return _compiler().dispatcher_of(self._function, is_inlined=self._is_inlined)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the object in a kernel."""
        return self._dispatcher._numba_type_


class Kernel(_Callee):
    """A function that Python can call too, with arrays, numbers, and tuples of those."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, is_inlined=False)
        self._stored: list[MachineCode] | None = None
        self._compiled: dict[tuple[Any, ...], MachineCode] = {}
        self.versions_used: set[MachineCode] = set()
        """Each set of argument types has a version of its own, and one should be enough."""

    def __call__(self, *arguments: Any) -> Any:
        for version in self._candidates(arguments):
            result = version.call(arguments)
            if result is not NotImplemented:
                self.versions_used.add(version)
                return result
        raise TypeError(f"{self._name} cannot take these arguments")

    def _candidates(self, arguments: tuple[Any, ...]) -> Iterator[MachineCode]:
        """The machine code that is known, and then that which is compiled for these arguments."""
        if self._stored is None:
            with _preparing:
                if self._stored is None:
                    self._stored = [MachineCode(code) for code in cache.read(self._name)]
        yield from self._stored
        yield from tuple(self._compiled.values())
        with _preparing:
            types = _compiler().types_of(arguments)
            if types not in self._compiled:  # Another thread may have been first.
                code = _compiler().object_code(self._dispatcher, types)
                cache.write(self._name, repr(types), code)
                self._compiled[types] = MachineCode(code)
        yield self._compiled[types]
