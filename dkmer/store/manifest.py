"""The manifest: the attributes of a store's root group, which say what the store holds.

It is written last, in one step. A folder without one is not a store.
"""

import dataclasses
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import google_crc32c

from dkmer.errors import DamageError, StoreError
from dkmer.messages import broken_link, did_you_mean, reason
from dkmer.store.arrays import METADATA, ZarrArray
from dkmer.store.checks import Check
from dkmer.store.files import absolute, files_at
from dkmer.store.remote import Remote
from dkmer.transport.urls import is_chained, is_web_address

Parameters = TypeVar("Parameters", bound=Any)

FORMAT_VERSION = 5
MATRIX_MARK = "dkmer_matrix"
"""The attribute of a matrix, which has no manifest."""
UNFINISHED = b'{"zarr_format": 3, "node_type": "unfinished"'
"""How the root begins while a matrix's arrays are moved into place. Zarr refuses to open it."""
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
"""What reading the fields of a manifest can raise, if they are not what dkmer wrote."""
PREFIXES = {
    "collection": "segment",
    "comparison": "pairs",
    "table": "table",
    "map": "map",
    "cohort": "calls",
    "matrix": "matrix",
}
GROUP_NAME = re.compile(rf"({'|'.join(PREFIXES.values())})-[0-9a-f]{{12}}")
"""The groups that dkmer makes. Nothing else in a store's folder is ever removed."""


@dataclass(frozen=True)
class Manifest:
    """The checked manifest of the store at `store`."""

    store: str
    fields: dict[str, Any]
    text: bytes = dataclasses.field(repr=False)
    """All of the root's metadata."""

    @classmethod
    def read(cls, path: str, maker: str | None = None) -> "Manifest":
        """If the path is no store, the error names `maker`, the command that would make one."""
        text = root_of(path)
        if text is None or text.startswith(UNFINISHED):
            if text or groups_in(path):
                raise StoreError(
                    f"{path} is unfinished, or has lost its {METADATA}; "
                    "run the command that made it again"
                )
            if cause := broken_link(path):
                raise StoreError(f"{path}: {cause}")
            if not files_at(path).exists(absolute(path)):
                raise StoreError(f"{path}: no such store{did_you_mean(path)}")
            commands = f"`dkmer {maker}`" if maker else "`dkmer sketch` or `dkmer import`"
            raise StoreError(f"{path} is not a store; {commands} makes one")
        return cls.parse(path, text)

    @classmethod
    def parse(cls, path: str, text: bytes) -> "Manifest":
        try:
            fields = json.loads(text).get("attributes", {}).get("dkmer")
        except (ValueError, AttributeError, RecursionError) as error:
            raise DamageError(f"{path} is damaged: {METADATA} is not Zarr metadata") from error
        if not isinstance(fields, dict):
            if is_matrix(text):
                raise StoreError(f"{path} is a matrix, which `xarray.open_zarr` reads")
            if groups_in(path):
                raise DamageError(f"{path} is damaged: {METADATA} has changed")
            raise StoreError(f"{path} is a Zarr store, but not one of dkmer's")
        version = fields.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {version} in its {METADATA}, and this dkmer reads up "
                f"to {FORMAT_VERSION}; upgrade dkmer"
            )
        if fields.pop("crc32c", None) != _checksum(fields):
            raise DamageError(f"{path} is damaged: {METADATA} has changed")
        return cls(absolute(path), fields, text)

    @classmethod
    def of(cls, store: str, kind: str, fields: dict[str, Any]) -> "Manifest":
        """The manifest of a new store."""
        fields = {"kind": kind, "format_version": FORMAT_VERSION, **fields}
        return cls(store, fields, group_text({"dkmer": {**fields, "crc32c": _checksum(fields)}}))

    def array(self, record: dict[str, Any]) -> ZarrArray:
        return ZarrArray.from_record(self.store, record)

    def arrays(self) -> list[ZarrArray]:
        """Every array that it names."""
        return [self.array(record) for record in _records(self.fields)]

    def groups(self) -> set[str]:
        return {array.path.partition("/")[0] for array in self.arrays()}

    def checks(self) -> list[Check]:
        """A check of each object. dkmer needs none of the groups' metadata, but Zarr does."""
        texts = {f"{group}/{METADATA}": group_text({}) for group in sorted(self.groups())}
        texts[METADATA] = group_text(json.loads(self.text)["attributes"])
        checks = [Check(self.store, path, partial(_check_text, texts[path])) for path in texts]
        return checks + [check for array in self.arrays() for check in array.checks()]

    def parameters(self, kind: type[Parameters]) -> Parameters:
        """A dataclass, from the fields of the same names. Those with a default may be missing."""
        names = [one.name for one in dataclasses.fields(kind)]
        return kind(**{name: self.fields[name] for name in names if name in self.fields})

    def summary(self) -> dict[str, Any]:
        """What can be said of any store."""
        groups = self.groups()
        if is_web_address(self.store):  # A web server lists no folder.
            paths = [path for array in self.arrays() for path in array.objects]
            paths += [f"{group}/{METADATA}" for group in groups]
            sizes = {path: Remote(self.store).size(f"{self.store}/{path}") for path in paths}
        else:
            sizes = files_at(self.store).sizes_below(self.store)
        own = sum(size for path, size in sizes.items() if path.partition("/")[0] in groups)
        version = self.fields["format_version"]
        return {"format_version": version, "path": self.store, "bytes": own + len(self.text)}


def group_text(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def root_of(path: str) -> bytes | None:
    """A folder's Zarr metadata, if it has any."""
    try:
        return files_at(path).read(f"{absolute(path)}/{METADATA}")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise StoreError(f"cannot read {path}: {reason(error)}") from error


def is_matrix(root: bytes | None) -> bool:
    """Whether this is the root's metadata of a matrix."""
    return f'"{MATRIX_MARK}"'.encode() in (root or b"")


def is_store(path: str) -> bool:
    """Whether the folder holds a store, finished or not."""
    if is_web_address(path) or is_chained(path):  # Many servers answer every path with a page.
        return path.rstrip("/").endswith(".zarr")
    try:
        return files_at(path).is_file(f"{absolute(path)}/{METADATA}") or bool(groups_in(path))
    except OSError:
        return False


def groups_in(path: str) -> list[str]:
    try:
        return [*filter(GROUP_NAME.fullmatch, files_at(path).names_in(absolute(path)))]
    except OSError:
        return []


def _check_text(text: bytes, path: str) -> None:
    if files_at(path).read(path) != text:
        raise ValueError("its text has changed")


def _records(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and "chunk_rows" in value:
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _records(inner)


def _checksum(fields: dict[str, Any]) -> int:
    return google_crc32c.value(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())
