"""A store while it is being written."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from dkmer.errors import DkmerError, OptionError, StoreError, TransportError
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.store.arrays import METADATA, ZarrArray
from dkmer.store.files import absolute, files_at
from dkmer.store.local import TEMPORARY_NAME
from dkmer.store.locks import BusyError
from dkmer.store.manifest import MALFORMED, PREFIXES, Manifest, group_text, groups_in, root_of
from dkmer.transport.urls import is_web_address


class Target(NamedTuple):
    """Where a store of some kind is to go."""

    path: str
    kind: str
    force: bool = False
    after: Manifest | None = None
    """The version that is there, if the new store is made from it."""
    appends: bool = False
    """The new store keeps that version's segments."""

    def check(self) -> None:
        """Refuse a place where the store would cost the user something that is there."""
        path = self.path
        if not path:
            raise OptionError("the output's name is empty")
        if path == "-" or is_web_address(path):
            raise StoreError(f"{path}: a store must be a folder, on a file system or on S3")
        with reporting_writes(path):
            files = files_at(path)
            folder = absolute(path)
            if files.is_file(folder):
                raise StoreError(f"{path} is a file, and a store is a folder; choose another name")
            names = files.names_in(folder)
            root = root_of(path)
            groups = groups_in(path)
        used = _used(path, root) if root else set()
        if not used and not groups and any(not name.startswith(".") for name in names):
            raise StoreError(f"{path} holds files that are not dkmer's; choose another name")
        if root is None:
            return
        if not any(group.startswith(PREFIXES[self.kind]) for group in used or groups):
            raise StoreError(f"{path} is a store of another kind; choose another name")
        if not self.force and not self.appends:
            adding = ", or --append to add to it" if self.kind in ("collection", "cohort") else ""
            raise StoreError(f"{path} already exists; use --force to replace it{adding}")


@dataclass
class Draft:
    """A new group in a store's folder. Whatever was there stays whole until `commit`."""

    store: str
    target: Target
    base: bytes | None
    """The root's metadata when the draft began."""
    is_alone: bool
    """No other job can be writing this store."""
    group: str = ""
    """The name of the Zarr group that takes the new arrays."""
    is_kept: bool = False
    """Without a commit its group stays, for the job to resume."""

    @classmethod
    @contextlib.contextmanager
    def begin(cls, target: Target) -> Iterator["Draft"]:
        """Become the store's writer. Without a commit, all that was written is removed."""
        store = absolute(target.path)
        files = files_at(target.path)
        with contextlib.ExitStack() as stack:
            with reporting_writes(target.path):
                if not files.exists(store):
                    stack.callback(_remove_if_empty, store)
                files.make_folder(store, parents=True)
                is_alone = stack.enter_context(files.locked(store))
                draft = cls(store, target, root_of(store), is_alone)
                if target.after and target.after.text != draft.base:
                    raise BusyError
            stack.callback(draft._abandon)
            try:
                yield draft
            except StoreError as error:
                # Whoever commits first clears the other's data away, and that is the true cause.
                if not is_alone and root_of(store) != draft.base and not draft.is_committed():
                    raise _busy(target.path) from error
                raise

    def name_group(self, digest: str | None = None) -> None:
        """Name the group after a digest, so that a later run finds it, or else at random."""
        self.group = f"{PREFIXES[self.target.kind]}-{(digest or uuid.uuid4().hex)[:12]}"

    def make_group(self) -> None:
        files = files_at(self.store)
        folder = f"{self.store}/{self.group}"
        with reporting_writes(self.target.path):
            files.make_folder(folder)
            files.write(f"{folder}/{METADATA}", [group_text({})], durable=True)

    def put(self, name: str, array: Array) -> ZarrArray:
        return ZarrArray.write(self.store, f"{self.group}/{name}", array)

    def commit(self, fields: dict[str, Any]) -> None:
        """Make the store what `fields` describe, then remove what it replaces."""
        if self.target.appends and self.target.after:
            segments = self.target.after.fields["segments"] + fields["segments"]
            fields = fields | {"segments": segments}
        files = files_at(self.store)
        manifest = Manifest.of(self.store, self.target.kind, fields)
        with reporting_writes(self.target.path):
            # A job whose group is among these began before this commit, so its own will fail.
            earlier = groups_in(self.store)
            if lost := self._objects_of(manifest) - self._written():
                raise StoreError(f"{self.store}/{min(lost)} went missing; run this again")
            self.make_group()  # Writing it again flushes its folder, with the arrays' names.
            files.swap(f"{self.store}/{METADATA}", self.base, manifest.text, self.is_alone)
        self.tidy(manifest, earlier)

    def tidy(self, manifest: Manifest, groups: list[str]) -> None:
        """After a commit, remove those groups that it replaced, and what killed tasks left."""
        files = files_at(self.store)
        wanted = self._objects_of(manifest)
        arrays = {path.rpartition("/")[0] for path in wanted} | {self.group}
        with contextlib.suppress(OSError, TransportError):
            strays = set(groups) - manifest.groups()
            for path in self._written() - wanted - {f"{self.group}/{METADATA}"}:
                array = path.rpartition("/")[0]
                strays.add(path if array in arrays else array)
            if self.is_alone:
                strays.update(filter(TEMPORARY_NAME.fullmatch, files.names_in(self.store)))
            for path in strays:
                files.remove(f"{self.store}/{path}")

    def _objects_of(self, manifest: Manifest) -> set[str]:
        """The objects in this draft's group that a manifest needs."""
        paths = (path for array in manifest.arrays() for path in array.objects)
        return {path for path in paths if path.startswith(self.group)}

    def _written(self) -> set[str]:
        """The objects that are in this draft's group now."""
        below = files_at(self.store).sizes_below(f"{self.store}/{self.group}")
        return {f"{self.group}/{path}" for path in below}

    def is_committed(self) -> bool:
        root = root_of(self.store)
        return root is not None and self.group in _used(self.store, root)

    def _abandon(self) -> None:
        with contextlib.suppress(DkmerError):  # When in doubt, the group stays.
            if self.group and not self.is_kept and not self.is_committed():
                files_at(self.store).remove(f"{self.store}/{self.group}")

    def __getstate__(self) -> dict[str, Any]:
        """The copy that goes to a task leaves out the manifests, which can be large."""
        return vars(self) | {"base": None, "target": self.target._replace(after=None)}


def _used(path: str, root: bytes) -> set[str]:
    """The groups that a manifest names; none if it is damaged."""
    try:
        return Manifest.parse(path, root).groups()
    except (StoreError, *MALFORMED):
        return set()


def _remove_if_empty(folder: str) -> None:
    with contextlib.suppress(OSError):
        os.rmdir(folder)


def _busy(path: str) -> StoreError:
    return StoreError(f"another job is writing {path}, or just has; run this again when it is done")


@contextlib.contextmanager
def reporting_writes(path: str) -> Iterator[None]:
    try:
        yield
    except BusyError as error:
        raise _busy(path) from error
    except OSError as error:
        raise StoreError(f"cannot write {path}: {reason(error)}") from error
