"""A store while it is being written.

No lock is trusted. A job notes the root's metadata as its *base*, and writes to a group of its own.
Its commit replaces the root only if that is still the base. So once any job has committed, no job
that began before can, and their groups are safe to remove.
"""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from dkmer.errors import DkmerError, OptionError, StoreError, TransportError
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.store.arrays import METADATA, ZarrArray
from dkmer.store.files import absolute, files_at
from dkmer.store.local import BusyError
from dkmer.store.manifest import (
    GROUP_NAME,
    MALFORMED,
    PREFIXES,
    UNFINISHED,
    Manifest,
    group_text,
    groups_in,
    is_matrix,
    root_of,
)
from dkmer.transport.urls import is_web_address

# A job that resumes takes over the group of an earlier run, which may in truth still be running.
# Each of the two leaves its sign in the group before it looks for the other's. So the first never
# removes a group that the second goes on to commit.
_OFFERED = ".dkmer-offered"
_TAKEN_OVER = ".dkmer-taken-over"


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
        used = _used(path, root)
        if root and (is_matrix(root) or root.startswith(UNFINISHED)):
            used = {PREFIXES["matrix"]}
        if not used and not groups and any(not name.startswith(".") for name in names):
            raise StoreError(f"{path} holds files that are not dkmer's; choose another name")
        if root is None:
            return
        if not any(group.startswith(PREFIXES[self.kind]) for group in used or groups):
            raise StoreError(f"{path} is a store of another kind; choose another name")
        if not self.force and not self.appends and not root.startswith(UNFINISHED):
            adding = ", or --append to add to it" if self.kind in ("collection", "cohort") else ""
            raise StoreError(f"{path} already exists; use --force to replace it{adding}")


@dataclass
class Draft:
    """A new group in a store's folder. Whatever was there stays whole until `commit`."""

    store: str
    target: Target
    base: bytes | None
    """The root's metadata when the draft began."""
    group: str = ""
    """The name of the Zarr group that takes the new arrays."""
    is_kept: bool = False
    """Without a commit its group stays, for the job to resume."""
    has_committed: bool = False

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
                stack.enter_context(files.locked(store))
                draft = cls(store, target, root_of(store))
                if target.after and target.after.text != draft.base:
                    raise BusyError
            stack.callback(draft._abandon)
            try:
                yield draft
            except StoreError as error:
                # Whoever commits first clears the other's data away, and that is the true cause.
                if draft.is_overtaken():
                    raise _busy(target.path) from error
                raise

    def make_group(self) -> None:
        """Start a group, under a name that is never used again."""
        self.group = f"{PREFIXES[self.target.kind]}-{uuid.uuid4().hex[:12]}"
        with reporting_writes(self.target.path):
            files_at(self.store).make_folder(self._folder)
            self._write_group_metadata()

    def offer_group(self) -> None:
        """Let a later run of the same job take the group over."""
        with reporting_writes(self.target.path):
            files_at(self.store).write(f"{self._folder}/{_OFFERED}", [])

    def take_over(self, group: str) -> bool:
        """Go on with the group of an earlier run on the same base. Says if that was possible."""
        files = files_at(self.store)
        with reporting_writes(self.target.path), contextlib.suppress(FileNotFoundError):
            files.write(f"{self.store}/{group}/{_TAKEN_OVER}", [])
            if files.is_file(f"{self.store}/{group}/{_OFFERED}"):
                self.group = group
        return self.group == group

    def put(self, name: str, array: Array) -> ZarrArray:
        return ZarrArray.write(self.store, f"{self.group}/{name}", array)

    def commit(self, fields: dict[str, Any]) -> None:
        """Make the store what `fields` describe, then remove what it replaces."""
        if self.target.appends and self.target.after:
            segments = self.target.after.fields["segments"] + fields["segments"]
            fields = fields | {"segments": segments}
        manifest = Manifest.of(self.store, self.target.kind, fields)
        with reporting_writes(self.target.path):
            if lost := _named_in(manifest, self.group) - _written_in(self.store, self.group):
                raise StoreError(f"{self.store}/{min(lost)} went missing; run this again")
            self._write_group_metadata()  # This also flushes the folder, with the arrays' names.
            earlier = self._replace_root(manifest.text)
        tidy(manifest, self.group, earlier)

    def commit_at_root(self, root: bytes, arrays: Iterable[str], replaced: Iterable[str]) -> None:
        """Commit a matrix, whose arrays must move from the group to the root, where xarray looks.

        That takes several steps, so the root says meanwhile that it is unfinished. Every step needs
        the job's group. So a job that removes the other groups first is alone with the arrays.
        """
        files = files_at(self.store)
        unfinished = UNFINISHED + f', "group": "{self.group}"}}'.encode()
        with reporting_writes(self.target.path):
            for group in set(self._replace_root(unfinished)) - {self.group}:
                files.remove(f"{self.store}/{group}")
                if files.exists(f"{self.store}/{group}"):
                    raise OSError(f"{group} in it cannot be removed")
            try:
                for name in replaced:
                    files.discard(f"{self.store}/{name}", self._folder)
                for name in arrays:
                    files.move(f"{self._folder}/{name}", f"{self.store}/{name}")
            except FileNotFoundError as error:
                raise BusyError from error
            files.swap(f"{self.store}/{METADATA}", unfinished, root)
        files.remove(self._folder)

    def is_overtaken(self) -> bool:
        """Whether another job has committed, so that this one never can."""
        return not self.has_committed and root_of(self.store) != self.base

    def earlier_groups(self) -> list[str]:
        """The groups that are there now. After this draft's commit, no job can commit them."""
        groups = groups_in(self.store)
        if self.is_overtaken():  # Then a group may be that of a job with a later base.
            raise _busy(self.target.path)
        return groups

    def _replace_root(self, root: bytes) -> list[str]:
        """Returns the earlier groups."""
        earlier = self.earlier_groups()
        files_at(self.store).swap(f"{self.store}/{METADATA}", self.base, root)
        self.has_committed = True
        return earlier

    @property
    def _folder(self) -> str:
        return f"{self.store}/{self.group}"

    def _write_group_metadata(self) -> None:
        files_at(self.store).write(f"{self._folder}/{METADATA}", [group_text({})], durable=True)

    def _abandon(self) -> None:
        """Remove the group, unless it is committed or another run could still commit it."""
        if not self.group or self.is_kept or self.has_committed:
            return
        files = files_at(self.store)
        with contextlib.suppress(DkmerError, OSError):  # When in doubt, the group stays.
            files.remove(f"{self._folder}/{_OFFERED}")
            is_shared = {_OFFERED, _TAKEN_OVER} & set(files.names_in(self._folder))
            root = root_of(self.store)
            if self.group not in _used(self.store, root) and not (is_shared and root == self.base):
                files.remove(self._folder)

    def __getstate__(self) -> dict[str, Any]:
        """The copy that goes to a task leaves out the manifests, which can be large."""
        return vars(self) | {"base": None, "target": self.target._replace(after=None)}


def tidy(manifest: Manifest, group: str, earlier: Iterable[str]) -> None:
    """After a group's commit, remove the groups that it replaced, and what killed tasks left."""
    wanted = _named_in(manifest, group) | {f"{group}/{METADATA}"}
    arrays = {path.rpartition("/")[0] for path in wanted}
    with contextlib.suppress(OSError, TransportError):
        strays = set(filter(GROUP_NAME.fullmatch, earlier)) - manifest.groups()
        for path in _written_in(manifest.store, group) - wanted:
            array = path.rpartition("/")[0]
            strays.add(path if array in arrays else array)
        for path in strays:
            files_at(manifest.store).remove(f"{manifest.store}/{path}")


def _named_in(manifest: Manifest, group: str) -> set[str]:
    """The objects in a group that a manifest needs."""
    paths = (path for array in manifest.arrays() for path in array.objects)
    return {path for path in paths if path.startswith(group)}


def _written_in(store: str, group: str) -> set[str]:
    """The objects that are in a group now."""
    return {f"{group}/{path}" for path in files_at(store).sizes_below(f"{store}/{group}")}


def _used(path: str, root: bytes | None) -> set[str]:
    """The groups that a manifest names; none if it is missing or damaged."""
    try:
        return Manifest.parse(path, root).groups() if root else set()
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
