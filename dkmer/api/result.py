"""What all results have in common, and the one way to make one in a store or in memory."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, Self

from dkmer.engine.options import RunOptions
from dkmer.engine.resuming import drafting, was_interrupted
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.plots import html
from dkmer.sequences.samples import Path
from dkmer.store.arrays import METADATA
from dkmer.store.draft import Draft, Target
from dkmer.store.manifest import FORMAT_VERSION, Manifest
from dkmer.store.samples import AnyScheme, scheme_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Committable(Protocol):
    def commit(self, draft: Draft) -> None: ...


class Result:
    """Something that a store holds, or could."""

    _kind: str
    _load: Callable[[Manifest], Any]
    _noun: str
    _maker: str
    """The command that makes one."""

    def __init__(self, held: Any, manifest: Manifest | None) -> None:
        self._manifest = manifest
        self._label = manifest.store if manifest else f"the {self._kind} in memory"

    @classmethod
    def _opened(cls, manifest: Manifest) -> Self:
        try:
            return cls(cls._load(manifest), manifest)
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise StoreError(
                f"{manifest.store} is damaged: {METADATA} does not describe {cls._noun} ({error})"
            ) from error

    @classmethod
    def _target(cls, output: Path | None, force: bool) -> Target | None:
        return None if output is None else Target(os.fspath(output), cls._kind, force)

    @classmethod
    def _made(
        cls,
        job: Callable[[Any, Runner], _Committable | None],
        target: Target | None,
        run: RunOptions,
        key: Any = None,
    ) -> Self:
        """Run a job that puts its parts in a store, or without one in memory.

        With a `key`, all that its result depends on, it can resume. If it returns None, the store
        stays as it is.
        """
        if target is None:
            with running(run) as runner:
                return cls(job(runner.scratch(), runner), None)
        check_target(target, run)
        with running(run) as runner, drafting(target, key, runner) as draft:
            if draft and (made := job(draft, runner)):
                made.commit(draft)
            return cls._opened(Manifest.read(target.path))

    def info(self) -> dict[str, Any]:
        """What `dkmer info --json` prints."""
        stored = self._manifest.summary() if self._manifest else {}
        return {"kind": self._kind, "format_version": FORMAT_VERSION, **stored, **self._facts()}

    def plot(self, output: Path | None = None, **options: Any) -> "Figure":
        """A picture of it. The options are those of `dkmer.plot`."""
        from dkmer.api.plotting import plot  # which imports every kind of result

        return plot(self, output, **options)

    def _preview(self) -> tuple[str, list[Any]]:
        """A caption, and a few rows under a header. It must be quick."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__} of {self._headline()}"
        return html.summary(title, self.info(), *self._preview())

    def _facts(self) -> dict[str, Any]:
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        where = f" at {self._manifest.store}" if self._manifest else ""
        return f"<dkmer.{type(self).__name__} of {self._headline()}{where}>"


def check_target(target: Target, run: RunOptions) -> None:
    """Fail before the work is done, if its result could not be stored."""
    try:
        target.check()
    except StoreError:
        if not was_interrupted(target, run.get("scratch")):
            raise


class SampleSet(Result):
    """Named samples that were sketched alike."""

    def __init__(self, held: Any, manifest: Manifest | None, first: int = 0) -> None:
        super().__init__(held, manifest)
        self._scheme: AnyScheme = held.scheme
        self._names: list[str] = held.names[first:]
        self._sizes: Array = held.totals[first:, 0]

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
    def abundance(self) -> bool:
        """Whether it is known how often a sample has each k-mer."""
        return self._scheme.abundance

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
        return f"{plural(len(self), 'sample')}, k={self.k}, scaled={self.scaled}"
