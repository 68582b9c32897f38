"""The manifest: the attributes of a store's root group, which say what the store holds.

It is written last, in one step. A folder without one is not a store.
"""

import dataclasses
import json
import os
import re
import uuid
from dataclasses import dataclass
from typing import Any, TypeVar

import google_crc32c

from dkmer.errors import StoreError, reason
from dkmer.store.arrays import ZarrArray, flush

Parameters = TypeVar("Parameters", bound=Any)

FORMAT_VERSION = 1
METADATA = "zarr.json"
GROUP_NAME = re.compile(r"(segment|pairs|table|map)-[0-9a-f]{12}")
"""The groups that dkmer makes. Nothing else in a store's folder is ever removed."""


@dataclass(frozen=True)
class Manifest:
    """The checked manifest of the store at `store`."""

    store: str
    fields: dict[str, Any]

    @classmethod
    def read(cls, path: str) -> "Manifest":
        fields = _attributes(path).get("dkmer")
        if not isinstance(fields, dict):
            raise StoreError(f"{path} is a Zarr store, but not one of dkmer's")
        version = fields.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {version}, and this dkmer reads up to "
                f"{FORMAT_VERSION}; upgrade dkmer"
            )
        if fields.pop("crc32c", None) != _checksum(fields):
            raise StoreError(f"{path} is damaged: {METADATA} has changed")
        return cls(os.path.abspath(path), fields)

    def array(self, record: dict[str, Any]) -> ZarrArray:
        return ZarrArray.from_record(self.store, record)

    def parameters(self, kind: type[Parameters]) -> Parameters:
        """A dataclass, from the fields of the same names."""
        return kind(**{one.name: self.fields[one.name] for one in dataclasses.fields(kind)})

    def summary(self) -> dict[str, Any]:
        """What can be said of any store."""
        files = [os.path.join(top, name) for top, _, names in os.walk(self.store) for name in names]
        return {"path": self.store, "bytes": sum(map(os.path.getsize, files))}


def write_manifest(store: str, kind: str, fields: dict[str, Any]) -> None:
    fields = {"kind": kind, "format_version": FORMAT_VERSION, **fields}
    write_group(store, {"dkmer": {**fields, "crc32c": _checksum(fields)}})


def write_group(folder: str, attributes: dict[str, Any]) -> None:
    """Write a group's metadata in one step, flushed before it can be seen, as Zarr's is not."""
    text = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes})
    temporary = os.path.join(folder, f".{METADATA}.{uuid.uuid4().hex}")
    with open(temporary, "w", encoding="ascii") as file:
        file.write(text)
    flush(temporary)
    os.replace(temporary, os.path.join(folder, METADATA))
    flush(folder)


def is_store(path: str) -> bool:
    """Whether the folder holds a store, finished or not."""
    return os.path.exists(os.path.join(path, METADATA)) or bool(groups_in(path))


def is_ours(path: str) -> bool:
    """Whether the folder's root metadata is dkmer's, though it may be damaged."""
    try:
        return "dkmer" in _attributes(path)
    except StoreError:
        return bool(groups_in(path))


def groups_in(path: str) -> list[str]:
    try:
        return [name for name in os.listdir(path) if GROUP_NAME.fullmatch(name)]
    except OSError:
        return []


def _attributes(path: str) -> dict[str, Any]:
    try:
        with open(os.path.join(path, METADATA), "rb") as file:
            return dict(json.load(file).get("attributes", {}))
    except (FileNotFoundError, NotADirectoryError) as error:
        if not os.path.exists(path):
            raise StoreError(f"{path}: no such store") from error
        if groups_in(path):
            raise StoreError(f"{path} is unfinished; run the command that made it again") from error
        raise StoreError(f"{path} is not a store; `dkmer sketch` makes one") from error
    except OSError as error:
        raise StoreError(f"cannot read {path}: {reason(error)}") from error
    except (ValueError, TypeError, AttributeError) as error:
        raise StoreError(f"{path} is damaged: {METADATA} is not Zarr metadata") from error


def _checksum(fields: dict[str, Any]) -> int:
    return google_crc32c.value(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())
