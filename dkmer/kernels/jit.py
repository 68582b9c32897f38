"""All of Numba's options, and the cache of compiled kernels.

Kernels are serial, release the GIL and allocate nothing: the caller passes every buffer. That
lets them run without Numba's reference counting, which costs more than some of their loops.

Bit strings are ``uint64`` and everything else is ``int64``. Numba makes a signed or a floating
value of any arithmetic that mixes the two, so convert first; only a shift's count may be signed.
"""

import contextlib
import functools
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    folder = _cache_folder()
    if folder and not numba.config.DISABLE_JIT:
        users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            with contextlib.suppress(RuntimeError):  # Numba finds no source file to stamp
                compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = users_own
    return cast(_Function, compiled)


def step(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined into them."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    compiled = numba.njit(**options, pipeline_class=_StepCompiler)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile it anew for each constant that it is given, such as a first `at = 0`.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda args, named: resolve([*map(unliteral, args)], named)
    return cast(_Function, compiled)


def as_kernel_array(array: Any, dtype: Any = None) -> Array:
    """An array as kernels take it, writable and C-ordered: any other would be compiled for anew."""
    return numpy.require(array, dtype, ["C", "W"])


class _StepLibrary(JITCodeLibrary):
    """The code of a step, which is only ever inlined.

    Numba would optimise each step and make machine code of it, and then do both again in every step
    and kernel above it. That was a third of the time of compiling.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This keeps a copy for the kernels.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code of these.
        super()._finalize_final_module()


class _StepCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Cache(FunctionCache):
    """Numba's disk cache, made quick to load and unable to fail a job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, which takes longer than a small job.
        # Machine code that allocates nothing needs none of it.
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry, whatever unpickling makes of it
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


@functools.cache
def source_digest(kernels_only: bool = False) -> str:
    """Tells this dkmer from any other, whatever their version numbers say."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        compiled = b"@kernel" in source or b"@step" in source or path.parent.name == "kernels"
        if compiled or not kernels_only:
            digest.update(source)
    return digest.hexdigest()


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named by all that the machine code depends on.

    Numba itself notices neither a change in a file that a kernel calls into nor bounds checking.
    """
    digest = hashlib.sha256(source_digest(kernels_only=True).encode())
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest.update(repr((cpu, numba.__version__, numba.config.BOUNDSCHECK)).encode())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:20]
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("DKMER_CACHE_DIR"):
        yield Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "dkmer")
    with contextlib.suppress(OSError, AttributeError):
        # The cache holds code, so in a shared folder it must be ours and closed to others.
        private = Path(tempfile.gettempdir(), f"dkmer-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private
