"""Digests of all that goes into a kernel's machine code, by which the cache names that code.

They are made from the objects that this process has loaded, and not from the files, which may have
been edited since. Comments, line numbers and code that a kernel does not reach have no part.
"""

import functools
import hashlib
from collections.abc import Callable
from types import CodeType, ModuleType
from typing import Any

import numpy


def digest_of(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def of_function(function: Callable[..., Any]) -> str:
    """A digest of a function's code, and of each constant, class and step that it names."""
    code = function.__code__
    names = _names_in(code)
    values = [
        code,
        function.__defaults__,
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *(function.__globals__.get(name) for name in names),
    ]
    return digest_of([_facts_of(value, names) for value in values])


def _names_in(code: CodeType) -> tuple[str, ...]:
    """The global names and the attributes in some code. Only reading it would tell them apart."""
    inner = [_names_in(one) for one in code.co_consts if isinstance(one, CodeType)]
    return sum(inner, code.co_names)


def _facts_of(value: Any, names: tuple[str, ...]) -> object:
    """What Numba can compile in of a value. Of a module, that is its attributes among `names`."""
    if isinstance(value, CodeType):
        parameters = value.co_varnames[: value.co_argcount]
        return value.co_code, value.co_names, parameters, _facts_of(value.co_consts, names)
    if isinstance(value, tuple):
        return _facts_of(type(value), names), [_facts_of(item, names) for item in value]
    if isinstance(value, numpy.ndarray):
        return of_argument(value), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, ModuleType) and value.__name__.startswith("dkmer"):
        others = tuple(name for name in names if not isinstance(vars(value).get(name), ModuleType))
        return [_facts_of(vars(value).get(name), others) for name in names]
    if isinstance(value, ModuleType):
        return value.__name__  # The cache's folder is named by the libraries' versions.
    if isinstance(value, type):
        return _facts_of_class(value)
    if callable(value):
        return getattr(value, "fingerprint", None) or getattr(value, "__name__", None)
    return repr(value)


@functools.cache
def _facts_of_class(kind: type) -> str:
    """The name of a class, with the layout of a named tuple or the members of an enumeration."""
    details = [getattr(kind, name, None) for name in ("_fields", "_field_defaults", "__members__")]
    return repr([kind.__name__, *details])


def of_argument(value: Any) -> object:
    """The type that Numba would give an argument, told without importing Numba."""
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [of_argument(item) for item in value]
    if not isinstance(value, numpy.ndarray):
        return numpy.asarray(value).dtype.str
    flags = value.flags
    order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "any"
    return value.dtype.descr, value.ndim, order, flags.writeable
