"""An open store of any kind, and the one way to make one."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, cast

from dkmer.engine.resuming import drafting, finish_cleaning, was_interrupted
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import DamageError, StoreError
from dkmer.options import Path, RunOptions
from dkmer.store.arrays import METADATA
from dkmer.store.draft import Draft, Target
from dkmer.store.files import absolute
from dkmer.store.manifest import MALFORMED, Manifest
from dkmer.store.scratch import ArrayWriter


class Content(Protocol):
    """What a store holds."""

    def commit(self, draft: Draft) -> None:
        """Finish the store to which its arrays were written."""


ContentType = TypeVar("ContentType", covariant=True)


@dataclass(frozen=True)
class Kind(Generic[ContentType]):
    """A kind of store, declared beside its loader. Pickling copies it, so compare it with ==."""

    name: str
    """As the manifest has it."""
    noun: str
    command: str
    """The command that makes one."""
    load: Callable[[Manifest], ContentType]

    def target(self, output: Path | None, force: bool) -> Target | None:
        return None if output is None else Target(os.fspath(output), self.name, force)

    def open(self, manifest: Manifest) -> "Store[ContentType]":
        try:
            return Store(self, self.load(manifest), manifest)
        except MALFORMED as error:
            raise DamageError(
                f"{manifest.store} is damaged: {METADATA} does not describe {self.noun} ({error})"
            ) from error


@dataclass(frozen=True)
class Store(Generic[ContentType]):
    """An open store. Without a manifest, its content is in memory and scratch space."""

    kind: Kind[ContentType]
    content: ContentType
    manifest: Manifest | None = None

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.manifest.store if self.manifest else f"the {self.kind.name} in memory"

    def is_at(self, target: Target) -> bool:
        return self.manifest is not None and self.manifest.store == absolute(target.path)

    def replaced_by(self, target: Target) -> Target:
        """The target of a store made from this one. In its place, it must not undo another job."""
        return target._replace(after=self.manifest) if self.is_at(target) else target

    def target_for_copy(self, output: Path | None, force: bool, run: RunOptions) -> Target | None:
        """Where a store of the same kind is to go, which may be this one's own place."""
        target = self.kind.target(output, force)
        if target and self.is_at(target):
            finish_cleaning(target, run.get("scratch"))
        return target and self.replaced_by(target)

    def require(self, *kinds: Kind[Any], label: str | None = None) -> "Store[Any]":
        """This store, if it is of one of these kinds."""
        if self.kind not in kinds:
            raise StoreError(
                f"{label or self.label} is {self.kind.noun}, and this needs {kinds[0].noun}; "
                f"`dkmer {kinds[0].command}` makes one"
            )
        return self


def make_store(
    kind: Kind[ContentType],
    job: Callable[[ArrayWriter, Runner], Content | None],
    target: Target | None,
    run: RunOptions,
    key: Any = None,
) -> Store[ContentType]:
    """Run a job that writes its arrays to a store, or without a `target` to scratch space.

    With a `key`, which is all that the result depends on, the job can resume. A job that adds to
    a store may return None, and the store then stays as it is.
    """
    if target is None:
        with running(run) as runner:
            return Store(kind, cast(ContentType, job(runner.scratch(), runner)))
    check_target(target, run)
    with running(run) as runner, drafting(target, key, runner) as draft:
        if draft is not None:
            content = job(draft, runner)
            if content is not None:
                content.commit(draft)
        return kind.open(Manifest.read(target.path))


def check_target(target: Target, run: RunOptions) -> None:
    """Fail before the work is done, if its result could not be stored."""
    try:
        target.check()
    except StoreError:
        if not was_interrupted(target, run.get("scratch")):
            raise
