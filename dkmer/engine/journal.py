"""The results of a job's finished tasks, kept in its scratch folder so that it can resume.

A note is a checksum and then an encoded value.
"""

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dkmer.engine.encoding import decode, digest_of, encode
from dkmer.errors import TransportError
from dkmer.store.arrays import ZarrArray
from dkmer.store.files import files_at
from dkmer.store.scratch import Scratch, Spilled, checksum_of

_Result = TypeVar("_Result")
_NOTE = "done-"
_CHECKSUM_DIGITS = 8


@dataclass(frozen=True)
class Journal:
    """A job's notes, which every task can read and write."""

    scratch: Scratch
    store: str
    """The stored arrays in a note must be in this store or in the scratch folder."""

    @property
    def folder(self) -> str:
        return self.scratch.folder()

    def once(self, stage: str, function: Callable[[Any], _Result], item: Any) -> _Result:
        """A task's result: as an earlier run noted it, if its files are sound, or else anew."""
        name = _NOTE + digest_of([stage, item])
        if noted := self.recall(name):
            return noted[0]
        result = function(item)
        self.note(name, [result])  # The list tells a result of None from a missing note.
        return result

    def note(self, name: str, value: Any) -> None:
        """Keep a value. One that cannot be encoded is not kept, so its task will run again."""
        try:
            data = encode(value)
        except pickle.PickleError:
            if os.environ.get("DKMER_TEST_STRICT_JOURNAL"):
                raise
            return
        path = f"{self.folder}/{name}"
        checksum = b"%0*x" % (_CHECKSUM_DIGITS, checksum_of(data))
        with self.scratch.reporting():
            files_at(path).write(path, [checksum, data])

    def recall(self, name: str) -> Any:
        """A note's value, or None if there is no such note, or it or a file of it is damaged."""
        path = f"{self.folder}/{name}"
        try:
            note = files_at(path).read(path)
            data = note[_CHECKSUM_DIGITS:]
            if int(note[:_CHECKSUM_DIGITS], 16) != checksum_of(data):
                return None
            value, stored = decode(data)
            return value if all(map(self._is_usable, stored)) else None
        except TransportError:
            raise
        except Exception:  # Whatever is wrong with the note, its task can run again.
            return None

    def finished(self) -> int:
        """How many tasks have a note."""
        try:
            return sum(
                name.startswith(_NOTE) for name in files_at(self.folder).names_in(self.folder)
            )
        except TransportError:
            return 1  # When in doubt, there is work to keep.
        except OSError:
            return 0

    def _is_usable(self, stored: Spilled | ZarrArray) -> bool:
        """Whether a stored array is this job's, and is still as it was written."""
        if isinstance(stored, Spilled):
            return stored.path.startswith(f"{self.folder}/") and stored.is_sound()
        return stored.store == self.store and stored.is_sound()
