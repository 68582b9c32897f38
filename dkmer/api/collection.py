"""A collection of sketches, and the questions that it answers."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack, cast, overload

import numpy as np

from dkmer.api.comparison import Comparison
from dkmer.api.docstrings import documented, documented_as
from dkmer.api.result import SampleSet, store_of
from dkmer.checks import check_fraction, check_int
from dkmer.comparison.metrics import metric_named
from dkmer.comparison.request import Request, compare_inputs
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import room_for_result, running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import (
    Destination,
    check_not_read,
    check_output,
    open_output,
    path_of,
    write_records,
    write_whole,
)
from dkmer.inputs.name_lists import NameIndex
from dkmer.inputs.samples import InputsLike, Path, as_list
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import (
    DEFAULT_CLUSTER_METRIC,
    DEFAULT_TREE_METRIC,
    InputOptions,
    SketchOptions,
    Table,
)
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.building import copy_selected
from dkmer.sketches.kmer_lists import collect_lists, write_lists
from dkmer.sketches.method import Sketches
from dkmer.sketches.mixed_inputs import Inputs, check_has_genomes

if TYPE_CHECKING:
    import pandas

    from dkmer.plots.request import FigureRequest

_HIGHEST_ERROR_RATE = 0.2


class Collection(SampleSet):
    """The sketches of some samples. `sketch`, `merge`, `import_` and `open` make one.

    Example:
        >>> genomes = dkmer.sketch({"a": "GATTACAGGT", "b": "GATTACACCA"}, k=5, scaled=1)
        >>> genomes.names, genomes.sizes.tolist()
        (['a', 'b'], [6, 6])
        >>> genomes.search({"q": "TACACCA"}, top=1).pairs()["match"].tolist()
        ['b']
    """

    def __init__(self, store: Store[Sketches]) -> None:
        super().__init__(store, store.content.scheme, store.content.samples)
        self._sketches = store.content

    @property
    def sequences(self) -> bool:
        """Whether it keeps each genome whole, so that they can be aligned."""
        return self._sketches.genomes is not None

    @documented
    def select(
        self,
        names: str | Iterable[str] = (),
        output: Path | None = None,
        *,
        from_file: Table | None = None,
        exclude: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "Collection":
        """Take some of the samples, or all but some.

        Args:
            names: One name or several, in the order wanted.
            output: The store to write, which with `force` can be this one. Without an output,
                nothing is copied.
            from_file: A file with more names, one a line or in a table such as that of `samples`.
            exclude: Take all the samples except these.

        Returns:
            A collection of those samples.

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
        return Collection(copy_selected(self._store, ids, target, run))

    @documented
    def compare(
        self,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        metric: str | None = None,
        threshold: float | None = None,
        top: int | None = None,
        align: bool = False,
        sensitive: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        both_aligned: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Compare all the samples against all.

        Args:
            output: Also write the result here, as `Comparison.write` does.

        Returns:
            The comparison. It keeps the run options for its own work.

        Raises:
            OptionError: An option is out of range, or does not go with another.
            StoreError: The sketches lack what the metric needs, or the output cannot be written.
        """
        request = Request.among(locals())
        check_not_read(output, [self._store.label])
        options = request.with_needs(SketchOptions())
        answer = compare_inputs(self._as_inputs(), options, request, run)
        return Comparison(answer.store, run)

    @documented
    def search(
        self,
        queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        metric: str | None = None,
        threshold: float | None = None,
        top: int | None = None,
        taxonomy: Table | Iterable[Table] | None = None,
        align: bool = False,
        sensitive: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        both_aligned: bool = False,
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Table | None = None,
        samples: Table | None = None,
        per_record: bool = False,
        whole_title: bool = False,
        paired: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Compare queries with these samples. Only the queries' buckets are read.

        Args:
            output: Also write the result here, as `Comparison.write` does.
            taxonomy: Lineages, as for `profile`. The pairs get a last column, `lineage`.
            k: The length of a k-mer. If it is given, it must be the collection's.
            scaled: Use one k-mer in this many, if that is fewer than the collection has.

        Returns:
            A comparison with a row for each query. Its pairs are each query's closest first.

        Raises:
            InputError: A query or a file of lineages is missing or damaged, or a query is not DNA.
            OptionError: An option is out of range, or does not go with another.
            StoreError: The queries were sketched otherwise, or the output cannot be written.
        """
        from dkmer.comparison.searching import search_collection
        from dkmer.formats.lineages import Taxonomy

        request = Request.among(locals())
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        options = SketchOptions.among(locals())
        lineages = Taxonomy.of(taxonomy, self._samples)
        answer = search_collection(self._store, inputs, options, lineages, request, run)
        return Comparison(answer.store, run)

    @documented
    def gather(
        self,
        queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
        output: Destination | None = None,
        *,
        threshold_bp: int = 50_000,
        format: str = "table",
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Table | None = None,
        samples: Table | None = None,
        per_record: bool = False,
        whole_title: bool = False,
        paired: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Say which of these samples each query, a metagenome, is made of.

        The sample that shares most with the query is taken, its k-mers are removed from the query,
        and so on. Ties go to the smaller sample, then by name.

        Args:
            threshold_bp: Stop when no sample shares this many more bases with the query.
            format: table, or sourmash for all the columns of its `gather`, with commas.
            k: The length of a k-mer. If it is given, it must be the collection's.
            scaled: Use one k-mer in this many, if that is fewer than the collection has.

        Returns:
            A frame with a row for each match, by rank. The columns have sourmash's names.

        Raises:
            InputError: A query is missing, damaged or not DNA.
            StoreError: The collection holds IBLTs, the queries were sketched otherwise, or the
                output cannot be written.
        """
        from dkmer.profiles.questions import gather_frame, with_abundances

        options = SketchOptions.among(locals())
        like = with_abundances(self._store, "gather")
        if format not in ("table", "sourmash"):
            raise OptionError(f"unknown format {format!r}; choose from table, sourmash")
        threshold_bp = check_int("threshold-bp", threshold_bp, 0)
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        check_not_read(output, [like.label, *inputs.paths])
        check_output(output, force)
        with running(run) as runner:
            asked = inputs.sketches(options, runner, like)
            frame = gather_frame(self._store, asked, threshold_bp, format == "sourmash", runner)
        if format == "sourmash" and output is not None:
            write_whole(frame.to_csv(index=False).encode(), output, force)
        else:
            write_records(frame, output, force)
        return frame

    @documented
    def profile(
        self,
        queries: "InputsLike | Collection | Iterable[Path | Collection] | None" = None,
        output: Destination | None = None,
        *,
        min_ani: float = 0.95,
        taxonomy: Table | Iterable[Table] | None = None,
        format: str = "table",
        error_rate: float | None = None,
        from_file: Table | None = None,
        samples: Table | None = None,
        paired: bool = False,
        skip_bad: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Say which of these genomes each read set holds, how close they are, and how abundant.

        ANI is corrected for low coverage, by the model of sylph (Shaw and Yu, 2024). Of several
        strains of one species, only the closest is listed.

        Args:
            queries: Files of reads, or a mapping from each read set's name to its reads or files.
                Sketches with abundances serve too, but their duplicate reads count.
            output: Where to write the text. For the kreports of several read sets it is a folder.
            min_ani: List the genomes that are at least this close to an organism in the reads.
            taxonomy: One or more files of lineages, as sourmash or GTDB has them, or with two
                columns of a name and a species. Or "metadata", or the heading of a column, for
                lineages from the genomes' sample sheet.
            format: How the output is written: table, kreport, cami or sylph.
            error_rate: The share of wrong bases in the reads. By default it is measured, or else
                taken from their qualities.

        Returns:
            A frame of `query_name`, `name`, `ani`, `naive_ani`, `coverage`, `taxonomic_abundance`
            and `sequence_abundance`, and with a taxonomy `lineage`. What could not be estimated is
            NaN. Its ``attrs["unexplained"]`` has each read set's share of unexplained reads.

        Raises:
            InputError: A read set or a file of lineages is missing or damaged.
            OptionError: An option is out of range, or the format needs a taxonomy.
            StoreError: The collection holds IBLTs, sketched queries lack abundances, or the output
                cannot be written.
        """
        from dkmer.profiles.questions import profile_inputs, with_abundances
        from dkmer.profiles.reports import ProfileReport

        like = with_abundances(self._store, "profile")
        check_fraction("min-ani", min_ani)
        if error_rate is not None and not 0 <= error_rate <= _HIGHEST_ERROR_RATE:
            raise OptionError(
                f"error-rate must be from 0 to {_HIGHEST_ERROR_RATE}, not {error_rate}"
            )
        report = ProfileReport(self._samples, taxonomy, format, output, force)
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        return profile_inputs(self._sketches, inputs, like, min_ani, error_rate, report, run)

    @documented_as(Comparison.cluster)
    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float | Iterable[float],
        metric: str = DEFAULT_CLUSTER_METRIC,
        align: bool = False,
        sensitive: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        both_aligned: bool = False,
        linkage: str | None = None,
        previous: Table | None = None,
        quality: Table | None = None,
        min_completeness: float | None = None,
        max_contamination: float | None = None,
        representatives: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        from dkmer.clusters.request import ClusterRequest

        request = ClusterRequest.among(locals())
        return request.cluster_inputs(self._as_inputs(), SketchOptions(), run)

    @documented_as(Comparison.tree)
    def tree(
        self,
        output: Destination | None = None,
        *,
        metric: str = DEFAULT_TREE_METRIC,
        bare_names: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> str:
        from dkmer.trees.building import check_tree

        check_tree(metric_named(metric), len(self), room_for_result(run))
        check_output(output, force)
        comparison = self.compare(metric=metric, **run)
        return comparison.tree(output, metric=metric, bare_names=bare_names, force=force)

    @overload
    def dump(self, sample: str | None = None, **run: Unpack[RunOptions]) -> Any: ...

    @overload
    def dump(
        self,
        sample: str | None = None,
        *,
        output: Destination,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> int: ...

    @documented
    def dump(
        self,
        sample: str | None = None,
        *,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Any:
        """List a sample's sampled k-mers, each on its alphabetically smaller strand.

        FracMinHash has hashes in place of k-mers.

        Args:
            sample: The sample's name. It can be left out if there is only one.

        Returns:
            An array, or with abundances a frame of `kmer` and `count`. With `output`, a line is
            written for each k-mer instead, and the result is their number.

        Raises:
            InputError: There is no sample of this name.
            OptionError: The collection holds IBLTs, or no sample was chosen.
        """
        method = self._sketches.scheme
        if not method.keeps_kmers:
            raise OptionError(f"{self._gives_only_differences()}; use diff")
        if sample is None and len(self) > 1:
            raise OptionError(f"choose a sample with --sample: {abbreviate(self._samples.names)}")
        chosen = self._sketches.select([0 if sample is None else self._index.id_of(sample)])
        listing = partial(method.list_kmers, chosen)
        if output is not None:
            count = write_lists(listing, [None], output, force, run)
            summarise(plural(count, "k-mer") + method.sampling_note)
            return count
        (kmers,) = collect_lists(listing, run)
        if kmers.counts is None:
            return kmers.keys
        import pandas

        return pandas.DataFrame({"kmer": kmers.keys, "count": kmers.counts})

    @overload
    def diff(
        self, first: str, second: str, *, shared: bool = False, **run: Unpack[RunOptions]
    ) -> "pandas.DataFrame": ...

    @overload
    def diff(
        self,
        first: str,
        second: str,
        *,
        shared: bool = False,
        output: Destination,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> int: ...

    @documented
    def diff(
        self,
        first: str,
        second: str,
        *,
        shared: bool = False,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame | int":
        """List the sampled k-mers that only one of two samples has.

        Args:
            first: The name of one sample.
            second: The name of the other.
            shared: List the k-mers that both have instead.

        Returns:
            A frame of `name` and `kmer`, or with `shared` of `kmer` alone. With `output`, a line
            is written for each k-mer instead, and the result is their number.

        Raises:
            InputError: There is no sample of one of these names.
            OptionError: The shared k-mers of IBLTs were asked for.
            TooDifferentError: Two IBLTs differ by more than they can decode.

        Example:
            >>> pair = dkmer.sketch({"a": "GATTACAG", "b": "GATTACAC"}, k=5, scaled=1)
            >>> pair.diff("a", "b").values.tolist()
            [['a', 'CTGTA'], ['b', 'GTGTA']]
        """
        method = self._sketches.scheme
        pair = self._index.id_of(first), self._index.id_of(second)
        if shared and not method.keeps_kmers:
            raise OptionError(self._gives_only_differences())
        listing = partial(method.list_differences, self._sketches, pair, shared)
        if output is not None:
            count = write_lists(listing, [None] if shared else [first, second], output, force, run)
            noun = "shared k-mer" if shared else "differing k-mer"
            summarise(plural(count, noun) + method.sampling_note)
            return count
        import pandas

        lists = [kmers.keys for kmers in collect_lists(listing, run)]
        frame = pandas.DataFrame({"kmer": np.concatenate(lists)})
        if not shared:
            frame.insert(0, "name", np.repeat([first, second], [len(keys) for keys in lists]))
        return frame

    @documented
    def export(self, output: Destination, *, force: bool = False, **run: Unpack[RunOptions]) -> int:
        """Write FracMinHash sketches as signatures for sourmash.

        Args:
            output: A path that ends in .sig, .sig.gz or .zip; or an open file.

        Returns:
            How many signatures were written.

        Raises:
            StoreError: The sketches are of another method, or the output cannot be written.
        """
        from dkmer.sketches.fracminhash.exporting import export_signatures

        if not self._sketches.scheme.has_sourmash_hashes:
            raise StoreError(
                f"{self._store.label} is of {self.method} sketches, which sourmash cannot read; "
                "sketch with --method fracminhash"
            )
        as_zip = (path_of(output) or "").lower().endswith(".zip")
        with open_output(output, force, is_text=not as_zip) as opened, running(run) as runner:
            export_signatures(cast(BucketSketches, self._sketches), opened, as_zip, runner)
        return opened.rows

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self._samples.names, self._store.label)

    def _as_inputs(self) -> Inputs:
        return Inputs([self._store], [], None, InputOptions())

    def _gives_only_differences(self) -> str:
        return (
            f"{self._store.label} holds {self._sketches.scheme.noun}, which give only differences"
        )

    def _figure(self, request: "FigureRequest", run: RunOptions) -> Any:
        from dkmer.plots.colouring import colouring_of
        from dkmer.plots.drawing import dot_figure, figure_metric, findings_figure

        if request.kind == "gather":
            return findings_figure(self.gather(request.query, **run))
        if request.kind == "dot":
            return dot_figure(check_has_genomes(self._store), self.names, request)
        metric = figure_metric(request, len(self))
        # A wrong column is refused before the work is done.
        colouring_of(request.color_by, self._samples)
        return self.compare(metric=metric.name, **run)._figure(request, run)

    def _preview(self) -> tuple[str, list[Any]]:
        names = self._samples.names[:PREVIEW_ROWS]
        sizes = self._samples.sizes[:PREVIEW_ROWS].tolist()
        caption = f"The first {PREVIEW_ROWS}" if len(self) > PREVIEW_ROWS else ""
        return caption, [("sample", "sampled k-mers"), *zip(names, sizes, strict=True)]

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts() | {"segments": len(self._sketches.segments)}
        if (self._sketches.min_count or 1) > 1:
            facts["min_count"] = self._sketches.min_count
        return facts | ({"sequences": True} if self.sequences else {})
