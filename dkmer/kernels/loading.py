"""Load a kernel's object code into this process, and call it."""

import ctypes
import pickle
from typing import Any

ENTRY = "dkmer_entry"
"""The one function of a kernel's object code. `compiler/entry.py` writes and explains it."""
_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)


class MachineCode:
    """A kernel, compiled for one set of argument types."""

    def __init__(self, object_code: bytes) -> None:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine()
        # The code lasts as long as its engine does.
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()
        self._entry = _ENTRY_TYPE(self._engine.get_function_address(ENTRY))

    def call(self, arguments: tuple[Any, ...]) -> Any:
        """The kernel's result, or NotImplemented if the arguments are of other types."""
        result = self._entry(arguments)
        if type(result) is bytes:
            exception, details, _ = pickle.loads(result)
            raise exception(*details)
        return result
