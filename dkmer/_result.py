"""What all results have in common, and the one way to make one in a store or in memory."""

import os
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from dkmer.errors import counted
from dkmer.jobs.options import RunOptions
from dkmer.jobs.runner import Runner, running
from dkmer.kernels.jit import Array
from dkmer.sequences.samples import Path
from dkmer.store.draft import Draft, check_destination
from dkmer.store.manifest import FORMAT_VERSION, Manifest
from dkmer.store.samples import AnyScheme, scheme_fields
from dkmer.store.scratch import Shelf


class _Committable(Protocol):
    def commit(self, draft: Draft) -> None: ...


_Made = TypeVar("_Made", bound=_Committable)


def make(
    job: Callable[[Shelf, Runner], _Made],
    output: Path | None,
    group: str,
    force: bool,
    run: RunOptions,
) -> tuple[_Made, Manifest | None]:
    """Run a job that puts its parts in the store `output`, or without one in memory."""
    if output is not None:
        check_destination(os.fspath(output), group, force)
    with running(run) as runner:
        if output is None:
            return job(runner.scratch(), runner), None
        with Draft.begin(os.fspath(output), group, force=force) as draft:
            made = job(draft, runner)
            made.commit(draft)
    return made, Manifest.read(draft.store)


class Result:
    """Something that a store holds, or could."""

    _kind: str

    def __init__(self, manifest: Manifest | None) -> None:
        self._manifest = manifest
        self._label = manifest.store if manifest else f"the {self._kind} in memory"

    def info(self) -> dict[str, Any]:
        """What `dkmer info --json` prints."""
        stored = self._manifest.summary() if self._manifest else {}
        return {"kind": self._kind, "format_version": FORMAT_VERSION, **stored, **self._facts()}

    def _facts(self) -> dict[str, Any]:
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        where = f" at {self._manifest.store}" if self._manifest else ""
        return f"<dkmer.{type(self).__name__} of {self._headline()}{where}>"


class SampleSet(Result):
    """Named samples that were sketched alike."""

    def __init__(
        self, scheme: AnyScheme, names: list[str], sizes: Array, manifest: Manifest | None
    ) -> None:
        super().__init__(manifest)
        self._scheme, self._names, self._sizes = scheme, names, sizes

    @property
    def k(self) -> int:
        return self._scheme.k

    @property
    def method(self) -> str:
        return self._scheme.method

    @property
    def m(self) -> int | None:
        """The minimizer length of super-k-mer sketches."""
        return getattr(self._scheme, "m", None)

    @property
    def scaled(self) -> int:
        return self._scheme.scaled

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._names)

    @property
    def sizes(self) -> Array:
        """Each sample's distinct sampled k-mers."""
        return self._sizes.copy()

    def __len__(self) -> int:
        return len(self._names)

    def _facts(self) -> dict[str, Any]:
        totals = {"samples": len(self), "kmers": int(self._sizes.sum())}
        each = {"names": self.names, "sizes": self._sizes.tolist()}
        return {**scheme_fields(self._scheme), **totals, **each}

    def _headline(self) -> str:
        return f"{counted(len(self), 'sample')}, k={self.k}, scaled={self.scaled}"
