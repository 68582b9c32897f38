"""What results have in common: all of them, those of samples, and those of counts."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

import numpy as np

from dkmer.api.functions.cluster import cluster
from dkmer.api.functions.compare import compare
from dkmer.api.functions.plot import FigureOptions, plot
from dkmer.api.functions.tree import tree
from dkmer.api.jobs import as_method, job
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError
from dkmer.formats.output import open_output, write_records
from dkmer.formats.sample_frames import printable, sample_frame
from dkmer.inputs.name_lists import NameIndex
from dkmer.inputs.samples import as_list
from dkmer.kernels.jit import Array
from dkmer.messages import plural, summarise
from dkmer.options import Colours, Destination, Path, RunOptions, Table, TableOptions
from dkmer.plots import html
from dkmer.sketches.scheme import Scheme
from dkmer.store.draft import Target
from dkmer.store.manifest import FORMAT_VERSION
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas

    from dkmer.countmaps.stored_map import Map
    from dkmer.counts.table import Table as KmerTable
    from dkmer.plots.request import WebPage

Kmers = str | bytes | Iterable[str] | Iterable[bytes] | Array
_AFTER_METADATA = ("scaled", "status", "minor")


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

    plot = plot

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


class Explorable(Result):
    """A result whose samples can be compared with each other."""

    compare = as_method(compare)
    cluster = as_method(cluster)
    tree = as_method(tree)

    def __init__(self, store: Store[Any], samples: SampleTable) -> None:
        super().__init__(store)
        self._samples = samples

    @property
    def names(self) -> list[str]:
        """The samples' names, in the order in which they were given."""
        return list(self._samples.names)

    @job
    def samples(
        self,
        output: Destination | None = None,
        *,
        force: bool = False,
        **options: Unpack[TableOptions],
    ) -> "pandas.DataFrame":
        """List the samples, with their files, their sizes and their metadata.

        Returns:
            A frame of each sample's `name`, `files`, `length`, `records`, `n50` and sampled
            `kmers`, and then the other columns of its sample sheet as text. What the store did
            not keep is missing. In place of `kmers`, a cohort has the share of the reference that
            is `called`, the `snps` against that, and for reads their `depth` and `mixed` sites.
            It ends with each one's `status`, and the `minor` share of any second allele.
            If small samples were sketched more densely, the last column is each one's `scaled`.

        Raises:
            StoreError: The output exists or cannot be written.

        Example:
            >>> genomes = dkmer.sketch({"a": ["GATTACAGGT", "CCATGG"]}, k=5, scaled=1)
            >>> genomes.samples()[["name", "length", "records", "n50"]].values.tolist()
            [['a', 16, 2, 10]]
        """
        columns = self._sample_columns()
        last = {heading: columns.pop(heading) for heading in _AFTER_METADATA if heading in columns}
        frame = sample_frame(self._samples, columns)
        for heading, values in last.items():
            frame.insert(frame.shape[1], heading, values, True)
        if output is not None:
            write_records(printable(frame), output, force, options.get("columns"))
        return frame

    def __len__(self) -> int:
        """The number of samples."""
        return len(self._samples)

    @job
    def explore(
        self,
        output: Path | None = None,
        *,
        color_by: Colours | None = None,
        range: tuple[float, float] | None = None,
        force: bool = False,
        **options: Unpack[FigureOptions],
    ) -> "WebPage":
        """Make a page that reports the comparison, and on which to explore it.

        It has a heat map, clusters at a threshold to choose, an ordination or a network, and each
        sample's neighbours. It needs the `plot` extra, and no network.

        Args:
            output: Also save the page here, as .html.

        Returns:
            A page that shows itself in a notebook. Its attribute `html` has its text.

        Raises:
            OptionError: The samples have no such metric or column.
            StoreError: A comparison lacks some pairs, or the output exists or cannot be written.
        """
        from dkmer.plots.request import PAGE, FigureRequest, check_figure_output

        check_figure_output(output, force)
        from dkmer.plots.drawing import draw

        request = FigureRequest(PAGE, options.get("metric"), color_by, range)
        return cast("WebPage", draw(self._store, request, output, force, options))

    @abstractmethod
    def _sample_columns(self) -> dict[str, Array]:
        """The columns of `samples` that this kind of result has."""


class Selectable(Explorable):
    """A result of which some samples can be taken."""

    @job
    def select(
        self,
        names: str | Iterable[str] = (),
        output: Path | None = None,
        *,
        from_file: Table | None = None,
        exclude: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Self:
        """Take some of the samples, or all but some.

        Args:
            names: One name or several, in the order wanted.
            output: The store to write, which with `force` can be this one. Without an output,
                nothing is copied.
            from_file: A file with more names, one a line or in a table such as that of `samples`.
            exclude: Take all the samples except these.

        Returns:
            A collection, or a cohort, of those samples.

        Raises:
            InputError: There is no sample of one of these names.
            OptionError: There are no names, one comes twice, or no sample would be left.
            StoreError: The output exists or cannot be written.

        Example:
            >>> genomes = dkmer.sketch({"a": "GATTACAGGT", "b": "GATTACACCA"}, k=5, scaled=1)
            >>> genomes.select("a", "others.zarr", exclude=True).names
            ['b']
        """
        target = self._store.target_for_copy(output, force, run)
        ids = self._index.selected(as_list(names), from_file, exclude)
        copy = type(self)(self._copy_of(ids, target, run))  # type: ignore[call-arg]
        summarise(f"kept {len(ids):,} of {plural(len(self), 'sample')}, in {output}")
        return copy

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self._samples.names, self._store.label)

    @abstractmethod
    def _copy_of(self, ids: list[int], target: Target | None, run: RunOptions) -> Store[Any]: ...


class SampleSet(Explorable):
    """Named samples that were sketched alike: a collection or a comparison."""

    def __init__(self, store: Store[Any], scheme: Scheme, samples: SampleTable) -> None:
        super().__init__(store, samples)
        self._scheme = scheme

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
        """One k-mer in this many is kept. If the samples differ in that, it is the largest."""
        return int(self._samples.scaled(self._scheme.scaled).max())

    @property
    def abundance(self) -> bool:
        """Whether it is known how often a sample has each k-mer."""
        return self._scheme.abundance

    @property
    def sizes(self) -> Array:
        """The number of distinct sampled k-mers of each sample."""
        return self._samples.sizes.copy()

    def _sample_columns(self) -> dict[str, Array]:
        scaled = {} if self._samples.levels is None else {"scaled": self._samples.scaled(1)}
        return {self._scheme.size_name: self._samples.sizes, **scaled}

    def _facts(self) -> dict[str, Any]:
        return {
            **self._scheme.parameters(),
            **({"scaled": self.scaled} if self._scheme.adaptive else {}),
            "samples": len(self),
            self._scheme.size_name: int(self._samples.sizes.sum()),
            "names": self.names,
            "sizes": self._samples.sizes.tolist(),
        }

    def _headline(self) -> str:
        scaled = self._samples.scaled_range(self._scheme.scaled)
        described = f", k={self.k}, scaled={scaled}"
        if not self.k:
            described = f" {self._scheme.describe(self._samples)}"
        return plural(len(self), "sample") + described


class Counts(Result):
    """The counts of k-mers, which answer queries: a count table or a count map."""

    def __init__(self, store: "Store[KmerTable] | Store[Map]") -> None:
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

    @job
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
