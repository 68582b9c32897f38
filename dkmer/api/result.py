"""What all results have in common."""

import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Unpack

from dkmer.api.docstrings import documented
from dkmer.api.stores import open_store
from dkmer.countmaps.stored_map import MAP
from dkmer.counts.table import TABLE
from dkmer.engine.options import RunOptions
from dkmer.engine.stores import Kind, Store
from dkmer.errors import OptionError
from dkmer.formats.output import check_not_read
from dkmer.inputs.samples import InputsLike, Path
from dkmer.plots import html
from dkmer.plots.request import FigureRequest, check_figure_output, save_figure
from dkmer.sketches.registry import COLLECTION
from dkmer.store.manifest import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Preview(NamedTuple):
    """A few rows of a result, for its summary in a notebook."""

    caption: str
    rows: list[Any]
    """The first is the header."""


class Result(ABC):
    """Something that a store holds, or could hold."""

    _figure_kinds: ClassVar[tuple[str, ...]]
    """The kinds of figure that it has, with the default first."""

    def __init__(self, store: Store[Any]) -> None:
        self._store = store

    def info(self) -> dict[str, Any]:
        """Describe this result.

        Returns:
            What `dkmer info --json` prints: its kind, its parameters and its size.
        """
        manifest = self._store.manifest
        stored = manifest.summary() if manifest else {}
        kind = self._store.kind.name
        return {"kind": kind, "format_version": FORMAT_VERSION, **stored, **self._facts()}

    @documented
    def plot(
        self,
        output: Path | None = None,
        *,
        kind: str | None = None,
        metric: str | None = None,
        query: InputsLike | None = None,
        table: "Path | Result | None" = None,
        color_by: str | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "Figure":
        """Draw this result. It needs the `plot` extra.

        Args:
            output: Also save the figure here, as a .png, .svg or .pdf.
            kind: For a collection or a comparison, heatmap (the default), tree, or aligned, which
                draws each pair's aligned ANI against its aligned fraction. For a count table,
                spectrum (the default), loglog, or maps, which builds several maps and draws
                their errors against their size.
            metric: The default is ani for a heat map, and mash for a tree.
            query: For a collection, draw what `gather` finds in this metagenome.
            table: For a count map, the table that it was made from.

        Returns:
            A Matplotlib figure.

        Raises:
            OptionError: This result has no such kind of figure, or is too large for it.
            StoreError: The output exists or cannot be written.
        """
        check_figure_output(output, force)
        check_not_read(output, [self._store.label])
        kind = kind or ("gather" if query else self._figure_kinds[0])
        if kind not in self._figure_kinds:
            raise OptionError(
                f"{self._store.label} is {self._store.kind.noun}; choose the kind from "
                f"{', '.join(self._figure_kinds)}"
            )
        if (kind == "gather") != bool(query) or (self._store.kind is MAP) != (table is not None):
            raise OptionError(
                "a gather breakdown needs --query, a map needs --table, and nothing else does"
            )
        if color_by is not None and kind not in ("heatmap", "tree"):
            raise OptionError("--color-by is for a heat map or a tree")
        exact = None if table is None else store_of(table, TABLE)
        page = self._figure(FigureRequest(kind, metric, query, exact, color_by), run)
        save_figure(page, output, force)
        return page

    def __repr__(self) -> str:
        where = f" at {self._store.label}" if self._store.manifest else ""
        return f"<dkmer.{type(self).__name__} of {self._headline()}{where}>"

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__} of {self._headline()}"
        preview = self._preview()
        return html.summary(title, self.info(), preview.caption, preview.rows)

    @abstractmethod
    def _headline(self) -> str:
        """Its size and its main parameters, in a few words."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """What `info` says of this kind of result."""

    @abstractmethod
    def _preview(self) -> Preview:
        """It must be quick, however large the result is."""

    @abstractmethod
    def _figure(self, request: FigureRequest, run: RunOptions) -> "Figure": ...


def store_of(given: Path | Result, *kinds: Kind[Any]) -> Store[Any]:
    """The store behind a result or at a path. If `kinds` are given, it must be of one of them."""
    if isinstance(given, Result):
        return given._store.require(*kinds) if kinds else given._store
    store = open_store(given, kinds[0].command if kinds and COLLECTION not in kinds else None)
    return store.require(*kinds, label=os.fspath(given)) if kinds else store
