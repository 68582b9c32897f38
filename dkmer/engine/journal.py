"""The results of a job's finished tasks, kept in its scratch folder so that it can resume.

A note is a checksum, a line of JSON and the bytes of its arrays. Nothing in it is unpickled.
"""

import dataclasses
import hashlib
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from dkmer.store.arrays import ZarrArray
from dkmer.store.files import files_at
from dkmer.store.scratch import Scratch, Spilled, checksum_of

_Result = TypeVar("_Result")
_NOTE = "done-"


def digest_of(value: Any) -> str:
    """Of numbers, text, arrays, and lists, tuples and dataclasses of them."""
    return hashlib.sha256(_encoded(value)).hexdigest()[:24]


@dataclass(frozen=True)
class Journal:
    """Every task can read and write it."""

    scratch: Scratch
    store: str
    """With the scratch folder, the only place whose files a note can name."""

    def once(self, stage: str, function: Callable[[Any], _Result], item: Any) -> _Result:
        """A task's result: as an earlier run noted it, if its files are sound, or else anew."""
        name = _NOTE + digest_of([stage, item])
        if noted := self.recall(name):
            return noted[0]
        result = function(item)
        self.note(name, [result])
        return result

    def note(self, name: str, value: Any) -> None:
        path, data = f"{self.scratch.folder()}/{name}", _encoded(value)
        with self.scratch.reporting():
            files_at(path).write(path, [b"%08x" % checksum_of(data), data])

    def recall(self, name: str) -> Any:
        """None if there is no such note, or it or one of its files is damaged."""
        path = f"{self.scratch.folder()}/{name}"
        try:
            data = files_at(path).read(path)
            if int(data[:8], 16) != checksum_of(memoryview(data)[8:]):
                return None
            line, _, arrays = data[8:].partition(b"\n")
            return _built(json.loads(line), arrays, (f"{self.scratch.folder()}/", self.store))
        except Exception:  # whatever is wrong with it, its task can run again
            return None

    def finished(self) -> int:
        """How many tasks have a note."""
        folder = self.scratch.folder()
        try:
            return sum(name.startswith(_NOTE) for name in files_at(folder).names_in(folder))
        except OSError:
            return 0


def _encoded(value: Any) -> bytes:
    arrays = bytearray()

    def plain(one: Any) -> Any:
        if isinstance(one, np.ndarray | bytes):
            data = one if isinstance(one, bytes) else one.tobytes()
            arrays.extend(data)
            form = ["bytes"] if isinstance(one, bytes) else ["array", one.dtype.str, one.shape]
            return [*form, len(arrays) - len(data), len(arrays)]
        if dataclasses.is_dataclass(one) or hasattr(one, "_fields"):
            names = getattr(one, "_fields", None) or [f.name for f in dataclasses.fields(one)]
            fields = [plain(getattr(one, name)) for name in names]
            return ["record", type(one).__module__, type(one).__name__, *fields]
        if isinstance(one, list | tuple):
            return [type(one).__name__, *map(plain, one)]
        return one.item() if isinstance(one, np.generic) else one

    return json.dumps(plain(value)).encode() + b"\n" + arrays


def _built(form: Any, arrays: bytes, places: tuple[str, str]) -> Any:
    if not isinstance(form, list):
        return form
    kind, *parts = form
    if kind == "bytes":
        return arrays[slice(*parts)]
    if kind == "array":
        return np.frombuffer(arrays[slice(*parts[2:])], parts[0]).reshape(parts[1]).copy()
    if kind != "record":
        return {"list": list, "tuple": tuple}[kind](_built(part, arrays, places) for part in parts)
    record = vars(sys.modules[parts[0]])[parts[1]] if parts[0].startswith("dkmer.") else None
    fields = [_built(part, arrays, places) for part in parts[2:]]
    if record is Spilled or record is ZarrArray:
        is_ours = fields[0].startswith(places[0]) if record is Spilled else fields[0] == places[1]
        if not is_ours or not (stored := record(*fields)).is_sound():
            raise ValueError("its file is damaged")
        return stored
    if not isinstance(record, type) or not issubclass(record, tuple):
        raise TypeError("a note holds only data")
    return record(*fields)
