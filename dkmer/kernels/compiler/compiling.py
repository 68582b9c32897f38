"""All of Numba's options, and the way from a Python function to object code that stands alone."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.types import unliteral

from dkmer.kernels.compiler import intrinsics, vectors, wide_words
from dkmer.kernels.compiler.entry import entry_module

# Kernels allocate nothing, so they need no reference counting, which costs more than some loops.
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


def dispatcher_of(function: Callable[..., Any], *, is_inlined: bool) -> Any:
    """Numba's form of a kernel or a step, which other compiled code can call."""
    dispatcher = numba.njit(**_OPTIONS, forceinline=is_inlined, pipeline_class=_Compiler)(function)
    # Numba would compile it anew for each constant that it is given, such as a first `at = 0`.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: resolve([*map(unliteral, args)], named)
    return dispatcher


def type_of_intrinsic(name: str) -> Any:
    """The type by which Numba knows one of the operations of this package."""
    home = next(one for one in (intrinsics, vectors, wide_words) if hasattr(one, name))
    return cpu_target.typing_context.resolve_value_type(getattr(home, name))


def types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


@global_compiler_lock
def object_code(dispatcher: Any, types: tuple[Any, ...]) -> bytes:
    """Compile a kernel for arguments of these types, together with its entry from Python."""
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    library = _WholeLibrary(compiled.target_context.codegen(), compiled.fndesc.qualname)
    library.add_ir_module(entry_module(compiled.target_context, compiled.fndesc))
    library.add_linking_library(compiled.library)
    library.finalize()
    return library.object_code()


class _WholeLibrary(JITCodeLibrary):
    """A kernel with all that it calls. Numba optimises it, but does not load it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def object_code(self) -> bytes:
        module = self._final_module
        needs = [one.name for one in module.functions if one.is_declaration]
        needs += [one.name for one in module.global_variables]
        # Such code would work in this process, and crash the next that took it from the cache.
        if foreign := [name for name in needs if name.startswith(("numba", "NRT"))]:
            raise TypeError(f"{self.name} needs Numba's {foreign[0]} when it runs")
        return bytes(self._codegen._tm.emit_object(module))


class _PartLibrary(JITCodeLibrary):
    """The code of one function, which is only ever linked into a whole.

    Numba would optimise each step and make machine code of it, and then do both again in every step
    and kernel above it. That was a third of the time of compiling.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This keeps a copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code of these.
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
