"""Values as bytes: pickles of known types for the journal's notes, and digests for their names.

The known types are the built-in containers, arrays of numbers, and dkmer's own *records*, which
are its named tuples and dataclasses. A note can name nothing else, and imports nothing.
"""

import dataclasses
import functools
import hashlib
import io
import json
import pickle
import sys
from collections import Counter
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.scratch import Spilled

_JSON_TYPES = {type(None), bool, int, float, str}


def encode(value: Any) -> bytes:
    """Raises PickleError if the value holds a type that is not known."""
    file = io.BytesIO()
    _Pickler(file, protocol=5).dump(value)
    return file.getvalue()


def decode(data: bytes) -> tuple[Any, list[Spilled | ZarrArray]]:
    """The value that was encoded, and the arrays in it whose content lies in files."""
    unpickler = _Unpickler(data)
    return unpickler.load(), unpickler.stored


def digest_of(value: Any) -> str:
    """A short name for a value and its types, which is the same in every process.

    A pickle would not be, since it follows the order of sets and the identity of objects.
    """
    return hashlib.sha256(json.dumps(_form_of(value)).encode()).hexdigest()[:24]


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle asks this about all but the plainest values, and then about their classes."""
        if type(value) is np.ndarray or isinstance(value, np.generic):
            if value.dtype.hasobject:
                raise pickle.PicklingError("an array of objects holds only their addresses")
            shape = value.shape if type(value) is np.ndarray else None
            return _array, (dtype_to_descr(value.dtype), shape, value.tobytes())
        if type(value) in (Spilled, ZarrArray):
            return type(value), tuple(vars(value).values())
        named = value if isinstance(value, type) or value is _array else type(value)
        if _known(named.__module__, named.__qualname__) is not named:
            raise pickle.PicklingError(f"{named.__qualname__} now names another class")
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self.stored: list[Spilled | ZarrArray] = []

    def find_class(self, module: str, name: str) -> Any:
        kind = _known(module, name)
        if kind in (Spilled, ZarrArray):
            return functools.partial(_make_and_list, kind, self.stored)
        return kind


def _make_and_list(kind: type, made: list[Any], *fields: Any) -> Any:
    made.append(kind(*fields))
    return made[-1]


def _array(description: Any, shape: tuple[int, ...] | None, data: bytes) -> Array:
    """An array, or without a shape a scalar. NumPy's own pickles could also hold addresses."""
    values = np.frombuffer(data, descr_to_dtype(description))
    return values[0] if shape is None else values.reshape(shape).copy()


@functools.cache
def _known(module: str, name: str) -> Any:
    """What a name in a pickle stands for."""
    for other in (range, Counter, _array):
        if (module, name) == (other.__module__, other.__name__):
            return other
    kind: Any = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if isinstance(kind, type) and kind.__module__.startswith("dkmer."):
        is_named_tuple = issubclass(kind, tuple) and hasattr(kind, "_fields")
        if is_named_tuple or dataclasses.is_dataclass(kind):
            return kind
    raise pickle.PickleError(f"{module}.{name} is no named tuple or dataclass of dkmer's")


def _form_of(value: Any) -> Any:
    """The value as JSON can hold it: itself, or else a list of its type and its parts."""
    kind: type = type(value)
    if kind in _JSON_TYPES:
        return value
    parts: Any
    if isinstance(value, list | tuple):
        parts = value
    elif dataclasses.is_dataclass(kind):
        parts = [getattr(value, name) for name in _compared_fields(kind)]
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        parts = [str(value.dtype), value.shape, value.tobytes()]
    elif isinstance(value, bytes | bytearray):
        parts = [hashlib.sha256(value).hexdigest()]
    elif isinstance(value, dict | set | frozenset):
        parts = sorted(map(digest_of, value.items() if isinstance(value, dict) else value))
    elif isinstance(value, str | int | float | range):  # An option can be given as an enum.
        parts = [repr(value)]
    else:
        raise TypeError(f"cannot digest a {kind.__qualname__}")
    return [kind.__module__, kind.__qualname__, *map(_form_of, parts)]


@functools.cache
def _compared_fields(kind: Any) -> list[str]:
    """A field that plays no part in a dataclass's equality plays none in its digest."""
    return [field.name for field in dataclasses.fields(kind) if field.compare]
