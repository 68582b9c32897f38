"""A store while it is being written."""

import contextlib
import os
import shutil
import uuid
from dataclasses import dataclass, field
from typing import Any, Self

from dkmer.errors import OptionError, StoreError, reason
from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import (
    METADATA,
    groups_in,
    is_ours,
    write_group,
    write_manifest,
)

_COMPRESSED = ("pairs", "map")  # the bits of the other groups are dense already


def check_destination(path: str, prefix: str, force: bool) -> None:
    """Refuse a place where a store would cost the user something that is there."""
    if not path:
        raise OptionError("the output's name is empty")
    if "://" in path or path == "-":
        raise StoreError(f"{path}: a store must be a folder on a file system")
    if not os.path.lexists(path):
        return
    if not os.path.isdir(path):
        raise StoreError(f"{path} is a file, and a store is a folder; choose another name")
    if not is_ours(path):
        if any(not name.startswith(".") for name in os.listdir(path)):
            raise StoreError(f"{path} holds files that are not dkmer's; choose another name")
    elif os.path.exists(os.path.join(path, METADATA)):
        if not all(group.startswith(prefix) for group in groups_in(path)):
            raise StoreError(f"{path} is a store of another kind; choose another name")
        if not force:
            raise StoreError(f"{path} already exists; use --force to replace it")


@dataclass
class Draft:
    """A new group in a store's folder. Whatever was there stays whole until `commit`.

    Use it as a context manager: without a commit, all that it wrote is removed.
    """

    store: str
    group: str
    force: bool
    _made_folder: bool = field(default=False, init=False)
    _committed: bool = field(default=False, init=False)

    @classmethod
    def begin(cls, path: str, prefix: str, *, force: bool) -> Self:
        check_destination(path, prefix, force)
        draft = cls(os.path.abspath(path), f"{prefix}-{uuid.uuid4().hex[:12]}", force)
        try:
            draft._made_folder = not os.path.exists(path)
            os.makedirs(os.path.join(path, draft.group))
            write_group(os.path.join(path, draft.group), {})
        except OSError as error:
            draft.__exit__()
            raise StoreError(f"cannot write {path}: {reason(error)}") from error
        return draft

    def put(self, name: str, array: Array) -> ZarrArray:
        compress = self.group.startswith(_COMPRESSED)
        return ZarrArray.write(self.store, f"{self.group}/{name}", array, compress=compress)

    def commit(self, kind: str, fields: dict[str, Any]) -> None:
        """Make the store what `fields` describe, then remove what it replaces."""
        check_destination(self.store, self.group.partition("-")[0], self.force)
        try:
            # Flushes the names of the arrays, and fails if another job has removed the group.
            write_group(os.path.join(self.store, self.group), {})
            self._committed = True
            write_manifest(self.store, kind, fields)
        except OSError as error:
            raise StoreError(f"cannot write {self.store}: {reason(error)}") from error
        for group in set(groups_in(self.store)) - {self.group}:
            shutil.rmtree(os.path.join(self.store, group), ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._committed:
            shutil.rmtree(os.path.join(self.store, self.group), ignore_errors=True)
            if self._made_folder:
                with contextlib.suppress(OSError):
                    os.rmdir(self.store)
