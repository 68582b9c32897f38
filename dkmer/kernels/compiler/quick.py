"""The quick loader's way from a Python function to object code that needs nothing of Numba's."""

from collections.abc import Callable
from typing import Any

import numba
import numpy
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.types import unliteral

from dkmer.kernels.compiler import plain
from dkmer.kernels.compiler.entry import entry_module
from dkmer.kernels.loading import ENTRY, MachineCode

# Kernels allocate nothing, so they need no reference counting, which costs more than some loops.
_OPTIONS = {**plain.OPTIONS, "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def dispatcher_of(function: Callable[..., Any], *, is_inlined: bool) -> Any:
    """Numba's form of a kernel or a step, which other compiled code can call."""
    dispatcher = numba.njit(**_OPTIONS, forceinline=is_inlined, pipeline_class=_Compiler)(function)
    # Numba would compile it anew for each constant that it is given, such as a first `at = 0`.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: resolve([*map(unliteral, args)], named)
    return dispatcher


def type_of_intrinsic(name: str) -> Any:
    """The type by which Numba knows one of the operations of this package."""
    return cpu_target.typing_context.resolve_value_type(plain.intrinsic_named(name))


def passes_check() -> bool:
    """Whether a tiny kernel can be compiled and loaded, and then gives the right answer."""
    arguments = (numpy.arange(3), 2)
    dispatcher = dispatcher_of(lambda values, place: values[place], is_inlined=False)
    code = MachineCode(object_code(dispatcher, plain.types_of(arguments)))
    return code.call(arguments) == 2 and code.call((numpy.zeros(3), 2)) is NotImplemented


@global_compiler_lock
def object_code(dispatcher: Any, types: tuple[Any, ...]) -> bytes:
    """Compile a kernel for arguments of these types, together with its entry from Python."""
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    library = _WholeLibrary(compiled.target_context.codegen(), compiled.fndesc.qualname)
    library.add_ir_module(entry_module(compiled.target_context, compiled.fndesc))
    for part in _with_callees(compiled.library):
        library.add_linking_library(part)
    library.finalize()
    return library.object_code()


def _with_callees(library: Any) -> list[Any]:
    """A library and all that it calls, each once, and each after one of its callers."""
    libraries = [library]
    for caller in libraries:
        libraries += [one for one in getattr(caller, "callees", []) if one not in libraries]
    return libraries


class _WholeLibrary(JITCodeLibrary):
    """A kernel with all that it calls. Numba optimises it, but does not load it."""

    def _optimize_final_module(self) -> None:
        # LLVM may then drop what is unused, be it a function or one of its arguments.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != ENTRY:
                function.linkage = "internal"
        super()._optimize_final_module()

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

    It is not linked to its callees, optimised or turned into machine code, because the whole will
    be. Numba would do all that for each step, and again for every step and kernel above it.
    """

    def finalize(self) -> None:
        self.callees = list(dict.fromkeys(self._linking_libraries))
        self._linking_libraries.clear()
        super().finalize()

    def _verify_declare_only_symbols(self) -> None:
        pass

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
