"""Values as bytes, for the journal: a line of JSON, and then the bytes of the value's arrays.

None, booleans, numbers and text stand for themselves in the JSON. Any other value is a list that
starts with its kind. A *record* is a NamedTuple or a dataclass, and is named by its module and
its qualified name.

Decoding imports nothing, unpickles nothing and runs no code of a record's class.
"""

import dataclasses
import functools
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from inspect import getattr_static
from types import MemberDescriptorType
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from dkmer.kernels.jit import Array

_JSON_TYPES = {type(None), bool, int, float, str}
_SUBCLASSED_TYPES: tuple[type, ...] = (str, int, float, bytes, list, tuple, dict)
_SEQUENCES = {"list": list, "tuple": tuple}
_SETS = {"set": set, "frozenset": frozenset}
_BYTES = {"bytes": bytes, "bytearray": bytearray}


class UnencodableError(TypeError):
    """The value could not be rebuilt from bytes as it is."""


def encode(value: Any) -> bytes:
    """Bytes from which `decode` rebuilds an equal value of the same types."""
    return _Encoder().bytes_of(value)


def canonical_bytes(value: Any) -> bytes:
    """Bytes that tell a value from others, and are the same in every process.

    They are only for comparing: they ignore a dict's order, and allow types that `encode` refuses.
    """
    return _CanonicalEncoder().bytes_of(value)


def decode(data: bytes, check: Callable[[Any], None]) -> Any:
    """The value that was encoded. `check` sees each record, and raises an error to refuse it."""
    line, _, payload = data.partition(b"\n")
    return _Decoder(payload, check).value_of(json.loads(line))


class _Encoder:
    """Gives the JSON form of a value, and collects the bytes of its arrays."""

    def __init__(self) -> None:
        self._payload = bytearray()

    def bytes_of(self, value: Any) -> bytes:
        try:
            return (
                json.dumps(self._form(value), check_circular=False).encode() + b"\n" + self._payload
            )
        except (RecursionError, ValueError, AttributeError) as error:
            # The value holds itself, an integer too long for JSON, or a field that was never set.
            raise UnencodableError(str(error)) from error

    def _form(self, value: Any) -> Any:
        # A subclass would come back as its base, so types must match exactly.
        kind: type = type(value)
        if kind in _JSON_TYPES:
            return value
        if kind in (list, tuple):
            return [kind.__name__, *map(self._form, value)]
        if (names := _field_names(kind)) is not None:
            return self._record(value, names)
        if kind in (bytes, bytearray):
            return [kind.__name__, *self._append(value)]
        if kind is np.ndarray:
            return ["array", *self._array(value)]
        if isinstance(value, np.generic):
            return ["scalar", *self._array(np.asarray(value))]
        if kind in (set, frozenset):
            return [kind.__name__, *map(self._form, self._keys(value))]
        if kind in (dict, Counter):
            pairs = [[self._form(key), self._form(value[key])] for key in self._keys(value)]
            return [kind.__name__, *pairs]
        if kind is range:
            return ["range", value.start, value.stop, value.step]
        return self._other(value)

    def _record(self, record: Any, names: tuple[str, ...]) -> list[Any]:
        self._check_record(record, names)
        kind = type(record)
        fields = [
            field if type(field) in _JSON_TYPES else self._form(field)
            for field in self._fields(record, names)
        ]
        return ["record", kind.__module__, kind.__qualname__, names, *fields]

    def _append(self, data: bytes) -> tuple[int, int]:
        """Add to the payload. Returns where the data starts and stops in it."""
        start = len(self._payload)
        self._payload += data
        return start, len(self._payload)

    def _array(self, array: Array) -> list[Any]:
        if array.dtype.hasobject:
            raise UnencodableError("an array of objects holds only their addresses")
        dtype = self._form(dtype_to_descr(array.dtype))
        return [dtype, array.shape, *self._append(array.tobytes())]

    def _keys(self, keys: Iterable[Any]) -> Iterable[Any]:
        """A dict's keys or a set's members, in the order in which to write them."""
        return map(_checked_key, keys)

    def _fields(self, record: Any, names: tuple[str, ...]) -> list[Any]:
        return [getattr(record, name) for name in names]

    def _check_record(self, record: Any, names: tuple[str, ...]) -> None:
        kind: type = type(record)
        _check_findable(kind)
        # No constructor will run to set any other attribute. A cached property can be made anew.
        for name in getattr(record, "__dict__", {}).keys() - set(names):
            if not isinstance(getattr_static(kind, name, None), functools.cached_property):
                raise UnencodableError(f"{kind.__qualname__}.{name} is no field")

    def _other(self, value: Any) -> Any:
        raise UnencodableError(f"cannot encode a {type(value).__qualname__}")


class _CanonicalEncoder(_Encoder):
    def _keys(self, keys: Iterable[Any]) -> Iterable[Any]:
        return sorted(keys, key=canonical_bytes)

    def _fields(self, record: Any, names: tuple[str, ...]) -> list[Any]:
        """A field that plays no part in a dataclass's equality plays none here."""
        kind: Any = type(record)
        return [getattr(record, name) for name in _compared_names(kind, names)]

    def _check_record(self, record: Any, names: tuple[str, ...]) -> None:
        """Any record will do, since it is not rebuilt."""

    def _other(self, value: Any) -> Any:
        """A subclass, such as an option that was given as an enum, is its name and its value."""
        name = type(value).__qualname__
        if isinstance(value, np.ndarray):
            return ["subclass", name, self._form(np.asarray(value))]
        for base in _SUBCLASSED_TYPES:
            if isinstance(value, base):
                return ["subclass", name, self._form(base(value))]
        return super()._other(value)


class _RecordClass(NamedTuple):
    kind: type
    names: tuple[str, ...]
    slots: dict[str, MemberDescriptorType]
    """The fields that an instance keeps in slots, and not in its `__dict__`."""

    def build(self, fields: list[Any]) -> Any:
        """An instance, made without the class's `__new__`, `__init__` or `__setattr__`."""
        if len(fields) != len(self.names):
            raise ValueError("the record has another number of fields")
        if issubclass(self.kind, tuple):
            return tuple.__new__(self.kind, fields)
        record: Any = object.__new__(self.kind)
        for name, field in zip(self.names, fields, strict=True):
            if name in self.slots:
                self.slots[name].__set__(record, field)
            else:
                object.__getattribute__(record, "__dict__")[name] = field
        return record


class _Decoder:
    """Rebuilds a value from its JSON form and the bytes of its arrays."""

    def __init__(self, payload: bytes, check: Callable[[Any], None]) -> None:
        self._payload = payload
        self._check = check
        self._record_class = functools.cache(_record_class)

    def value_of(self, form: Any) -> Any:
        match form:
            case None | bool() | int() | float() | str():
                return form
            case [kind, *items] if kind in _SEQUENCES:
                return _SEQUENCES[kind](map(self.value_of, items))
            case [kind, start, stop] if kind in _BYTES:
                return _BYTES[kind](self._payload[start:stop])
            case ["array" | "scalar" as kind, dtype, shape, start, stop]:
                dtype = descr_to_dtype(self.value_of(dtype))
                array = np.frombuffer(self._payload[start:stop], dtype).reshape(shape).copy()
                return array if kind == "array" else array[()]
            case [kind, *members] if kind in _SETS:
                return _SETS[kind](map(self._key_of, members))
            case ["dict" | "Counter" as kind, *pairs]:
                mapping = {self._key_of(key): self.value_of(value) for key, value in pairs}
                return mapping if kind == "dict" else Counter(mapping)
            case ["range", start, stop, step]:
                return range(start, stop, step)
            case ["record", module, name, names, *fields]:
                record_class = self._record_class(module, name)
                if tuple(names) != record_class.names:
                    raise ValueError(f"the fields of {name} have changed")
                record = record_class.build([self.value_of(field) for field in fields])
                self._check(record)
                return record
        raise ValueError("this is not the form of any value")

    def _key_of(self, form: Any) -> Any:
        return _checked_key(self.value_of(form))


def _checked_key(key: Any) -> Any:
    """Refuse a key that could not be put in a dict or a set without running its class's code."""
    kind = type(key)
    if kind in _JSON_TYPES or kind in (bytes, range) or issubclass(kind, np.generic):
        return key
    for base in (tuple, frozenset):
        if all(getattr_static(kind, name) is vars(base)[name] for name in ("__hash__", "__eq__")):
            for member in base.__iter__(key):
                _checked_key(member)
            return key
    raise UnencodableError(f"a {kind.__qualname__} cannot be a key")


@functools.lru_cache(maxsize=256)
def _field_names(kind: Any) -> tuple[str, ...] | None:
    """The fields of a NamedTuple or a dataclass; None for any other class."""
    if issubclass(kind, tuple):
        names = getattr_static(kind, "_fields", None)
        return names if type(names) is tuple else None
    if getattr_static(kind, "__dataclass_fields__", None) is None:
        return None
    return tuple(field.name for field in dataclasses.fields(kind))


@functools.lru_cache(maxsize=256)
def _compared_names(kind: Any, names: tuple[str, ...]) -> list[str]:
    fields = getattr(kind, "__dataclass_fields__", None)
    return [name for name in names if not fields or fields[name].compare]


@functools.lru_cache(maxsize=256)
def _check_findable(kind: type) -> None:
    if _record_class(kind.__module__, kind.__qualname__).kind is not kind:
        raise UnencodableError(f"{kind.__qualname__} now names another class")


def _record_class(module: str, qualified_name: str) -> _RecordClass:
    """Find a class among the modules that are imported already, without any `__getattr__`."""
    kind: Any = sys.modules.get(module)
    for name in qualified_name.split("."):
        kind = getattr_static(kind, name, None)
    names = _field_names(kind) if issubclass(type(kind), type) else None
    if names is None:
        raise UnencodableError(f"{module}.{qualified_name} is no NamedTuple or dataclass")
    if getattr_static(kind, "__del__", None) is not None:
        raise UnencodableError(f"a {qualified_name} runs code when it is dropped")
    members = {name: getattr_static(kind, name, None) for name in names}
    slots = {name: slot for name, slot in members.items() if type(slot) is MemberDescriptorType}
    return _RecordClass(kind, names, slots)
