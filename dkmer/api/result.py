"""What results have in common: all of them, those of samples, and those of counts."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack, cast, overload

import numpy as np

from dkmer.api.docstrings import documented
from dkmer.api.stores import open_store
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Kind, Store
from dkmer.errors import OptionError
from dkmer.formats.output import Destination, check_not_read, open_output, write_records
from dkmer.formats.sample_frames import printable, sample_frame
from dkmer.inputs.samples import InputsLike, Path
from dkmer.kernels.jit import Array
from dkmer.messages import plural, summarise
from dkmer.plots import html
from dkmer.sketches.registry import COLLECTION
from dkmer.sketches.scheme import Scheme
from dkmer.store.manifest import FORMAT_VERSION
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dkmer.countmaps.stored_map import Map
    from dkmer.counts.table import Table
    from dkmer.plots.request import FigureRequest, WebPage

Kmers = str | bytes | Iterable[str] | Iterable[bytes] | Array


class Result(ABC):
    """Something that a store holds, or could hold."""

    def __init__(self, store: Store[Any]) -> None:
        """Only dkmer calls this. `dkmer.open` takes the path of a store.

        Args:
            store: The open store that it stands for.
        """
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
        range: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "Figure | WebPage":
        """Draw this result. It needs the `plot` extra.

        Args:
            output: Also save the figure here, as a .png, .svg or .pdf. A name that ends in .html
                gives the page of `explore` instead.
            metric: The default is ani for a heat map, and mash for a tree.

        Returns:
            A Matplotlib figure, or a page.

        Raises:
            OptionError: This result has no such kind of figure, or is too large for it.
            StoreError: The output exists or cannot be written.
        """
        from dkmer.counts.table import TABLE
        from dkmer.plots.request import (
            PAGE_MISPLACED,
            FigureRequest,
            check_figure_output,
            checked_kind,
            checked_limits,
            is_web_page,
            save_figure,
        )

        if is_web_page(output):
            if any(one is not None for one in (kind, query, table, ax)):
                raise OptionError(PAGE_MISPLACED)
            return self._page(output, metric, color_by, range, force, run)
        check_figure_output(output, force)
        check_not_read(output, [self._store.label])
        from dkmer.plots.page import drawing_on

        kind = checked_kind(self._store, kind, bool(query), table is not None, color_by)
        exact = None if table is None else store_of(table, TABLE)
        request = FigureRequest(kind, metric, query, exact, color_by, checked_limits(range, kind))
        with drawing_on(ax):
            drawn = self._figure(request, run)
        figure = cast("Figure", drawn if ax is None else ax.get_figure(root=True))
        save_figure(figure, output, force)
        return figure

    def _page(
        self,
        output: Path | None,
        metric: str | None,
        color_by: str | None,
        limits: Any,
        force: bool,
        run: RunOptions,
    ) -> "WebPage":
        from dkmer.plots.request import (
            PAGE,
            FigureRequest,
            WebPage,
            check_page,
            checked_limits,
            save_figure,
        )

        check_page(self._store, output, force)
        request = FigureRequest(PAGE, metric, None, None, color_by, checked_limits(limits, PAGE))
        page = cast(WebPage, self._figure(request, run))
        save_figure(page, output, force)
        return page

    def __repr__(self) -> str:
        where = f" at {self._store.label}" if self._store.manifest else ""
        return f"<dkmer.{type(self).__name__} of {self._headline()}{where}>"

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__} of {self._headline()}"
        caption, rows = self._preview()
        return html.summary(title, self.info(), caption, rows)

    @abstractmethod
    def _headline(self) -> str:
        """Its size and its main parameters, in a few words."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """What `info` says of this kind of result."""

    @abstractmethod
    def _preview(self) -> tuple[str, list[Any]]:
        """A caption, and a header and a few rows. It must be quick, however large the result is."""

    def _figure(self, request: "FigureRequest", run: RunOptions) -> Any:
        from dkmer.plots.drawing import store_figure

        return store_figure(self._store, request, run)


class Explorable(Result):
    """A result whose samples can be compared with each other."""

    @documented
    def explore(
        self,
        output: Path | None = None,
        *,
        metric: str | None = None,
        color_by: str | None = None,
        range: tuple[float, float] | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "WebPage":
        """Make a page on which to find a threshold, an outlier or a mislabelled sample.

        It has a heat map, a histogram with a threshold to move, an ordination or a network, and
        a table of the samples. It needs the `plot` extra, and no network.

        Args:
            output: Also save the page here, as .html.
            metric: The default is ani, or for aligned genomes aligned-ani.

        Returns:
            A page that shows itself in a notebook. Its attribute `html` has its text.

        Raises:
            OptionError: The samples have no such metric or column.
            StoreError: A comparison lacks some pairs, or the output exists or cannot be written.
        """
        return self._page(output, metric, color_by, range, force, run)


class SampleSet(Explorable):
    """Named samples that were sketched alike: a collection or a comparison."""

    def __init__(self, store: Store[Any], scheme: Scheme, samples: SampleTable) -> None:
        super().__init__(store)
        self._scheme = scheme
        self._samples = samples

    @property
    def k(self) -> int:
        """The length of a k-mer."""
        return self._scheme.k

    @property
    def method(self) -> str:
        """The kind of sketch: superkmer, fracminhash or iblt; or counts, for tables and maps."""
        return self._scheme.method

    @property
    def m(self) -> int | None:
        """The length of a minimizer in super-k-mer sketches, and None for the other methods."""
        return self._scheme.parameters().get("m")

    @property
    def scaled(self) -> int:
        """One k-mer in this many is kept."""
        return self._scheme.scaled

    @property
    def abundance(self) -> bool:
        """Whether it is known how often a sample has each k-mer."""
        return self._scheme.abundance

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._samples.names)

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self._samples.sizes.copy()

    @documented
    def samples(
        self, output: Destination | None = None, *, force: bool = False
    ) -> "pandas.DataFrame":
        """List the samples, with their files, their sizes and their metadata.

        Returns:
            A frame of each sample's `name`, `files`, `length`, `records`, `n50` and sampled
            `kmers`, and then the other columns of its sample sheet as text. What the store did
            not keep is missing.

        Raises:
            StoreError: The output exists or cannot be written.

        Example:
            >>> genomes = dkmer.sketch({"a": ["GATTACAGGT", "CCATGG"]}, k=5, scaled=1)
            >>> genomes.samples()[["name", "length", "records", "n50"]].values.tolist()
            [['a', 16, 2, 10]]
        """
        check_not_read(output, [self._store.label])
        frame = sample_frame(self._samples, {self._scheme.size_name: self._samples.sizes})
        if output is not None:
            write_records(printable(frame), output, force)
        return frame

    def __len__(self) -> int:
        """The number of samples."""
        return len(self._samples)

    def _facts(self) -> dict[str, Any]:
        return {
            **self._scheme.parameters(),
            "samples": len(self),
            self._scheme.size_name: int(self._samples.sizes.sum()),
            "names": self.names,
            "sizes": self._samples.sizes.tolist(),
        }

    def _headline(self) -> str:
        return f"{plural(len(self), 'sample')}, k={self.k}, scaled={self.scaled}"


class Counts(Result):
    """The counts of k-mers, which answer queries: a count table or a count map."""

    def __init__(self, store: "Store[Table] | Store[Map]") -> None:
        super().__init__(store)
        self._counting = store.content.counting

    @property
    def k(self) -> int:
        """The length of a k-mer."""
        return self._counting.k

    @property
    def forward(self) -> bool:
        """Whether the two strands of a k-mer are counted apart."""
        return self._counting.forward

    @overload
    def query(
        self, kmers: Kmers | None = None, *, from_file: Path | None = None,
        **run: Unpack[RunOptions],
    ) -> Array: ...  # fmt: skip

    @overload
    def query(
        self, kmers: Kmers | None = None, *, from_file: Path | None = None, output: Destination,
        force: bool = False, **run: Unpack[RunOptions],
    ) -> int: ...  # fmt: skip

    @documented
    def query(
        self,
        kmers: Kmers | None = None,
        *,
        from_file: Path | None = None,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Array | int:
        """Look up the counts of k-mers.

        A table answers 0 for a k-mer that was not counted. A map's answer for one is arbitrary,
        unless the map was made with `presence`.

        Args:
            kmers: One or many, on either strand unless the counts are `forward`.
            from_file: A list with a k-mer on each line, or a sequence file for all of its k-mers.

        Returns:
            An array of int64, in the order asked. With `output`, a line of each k-mer and its
            count is written instead, and the result is their number.

        Raises:
            InputError: A k-mer has the wrong length, or a letter that is not a base.
            OptionError: There is nothing to look up.
        """
        from dkmer.counts.query import letter_batches, packed
        from dkmer.formats.counts import count_lines

        if kmers is None and from_file is None:
            raise OptionError("give k-mers, or a file of them with --from-file")
        check_not_read(output, [from_file])
        with running(run) as runner:
            batches = letter_batches(kmers, from_file, self.k, self._batch_size(runner))
            answers = (
                (letters, self._counts_of(packed(letters, not self.forward), runner))
                for letters in batches
            )
            if output is None:
                return np.concatenate([np.empty(0, np.int64), *(counts for _, counts in answers)])
            with open_output(output, force) as opened:
                for letters, counts in answers:
                    lines = count_lines(letters, counts, opened.delimiter)
                    opened.write(opened.pack(lines), len(counts))
        summarise(f"looked up {plural(opened.rows, 'k-mer')}{self._caveat()}")
        return opened.rows

    @abstractmethod
    def _batch_size(self, runner: Runner) -> int:
        """How many k-mers to look up at a time."""

    @abstractmethod
    def _counts_of(self, kmers: Array, runner: Runner) -> Array:
        """The counts of k-mers' numbers."""

    def _caveat(self) -> str:
        """What someone who reads the answers should know, as the end of a summary."""
        least = self._counting.min_count
        return f"; counts below {least} were left out" if least > 1 else ""

    def _facts(self) -> dict[str, Any]:
        return dataclasses.asdict(self._counting)


def store_of(given: Path | Result, *kinds: Kind[Any]) -> Store[Any]:
    """The store behind a result or at a path. If `kinds` are given, it must be of one of them."""
    if isinstance(given, Result):
        return given._store.require(*kinds) if kinds else given._store
    store = open_store(given, kinds[0].command if kinds and COLLECTION not in kinds else None)
    return store.require(*kinds, label=os.fspath(given)) if kinds else store
