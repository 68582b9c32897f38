"""A collection of sketches, and the questions that it answers."""

import os
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

from dkmer.api.comparison import Comparison, figure_metric
from dkmer.api.docstrings import documented
from dkmer.api.metagenomes import MetagenomeIndex
from dkmer.api.result import Preview, store_of
from dkmer.clusters.request import ClusterRequest
from dkmer.comparison.metrics import metric_named
from dkmer.comparison.request import Request, compare_sketches, search_sketches
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import room_for_result, running
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import (
    Destination,
    check_not_read,
    check_output,
    open_output,
    path_of,
)
from dkmer.inputs.name_lists import read_names
from dkmer.inputs.samples import InputsLike, Path, as_list
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import AlignOptions, InputOptions, SketchOptions
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.plots.request import FigureRequest, colouring_of, table_figure
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.building import merge_collection
from dkmer.sketches.combining import LabelledMethod
from dkmer.sketches.fracminhash.exporting import export_signatures
from dkmer.sketches.mixed_inputs import Inputs, check_has_genomes
from dkmer.sketches.registry import COLLECTION
from dkmer.trees.building import check_tree

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Collection(MetagenomeIndex):
    """The sketches of some samples. `sketch`, `merge`, `import_` and `open` make one.

    Example:
        >>> genomes = dkmer.sketch({"a": "GATTACAGGT", "b": "GATTACACCA"}, k=5, scaled=1)
        >>> genomes.names, genomes.sizes.tolist()
        (['a', 'b'], [6, 6])
        >>> genomes.search({"q": "TACACCA"}, top=1).pairs()["match"].tolist()
        ['b']
    """

    _figure_kinds = ("heatmap", "tree", "gather", "aligned")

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
        from_file: Path | None = None,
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
        wanted = as_list(names)
        if twice := [name for name, count in Counter(wanted).items() if count > 1]:
            raise OptionError(f"a sample can be selected only once: {abbreviate(twice)}")
        if from_file is not None:
            wanted = list(dict.fromkeys(wanted + read_names(os.fspath(from_file), self._ids)))
        if not wanted:
            raise OptionError("select at least one sample")
        ids = [self._id_of(name) for name in wanted]
        if exclude:
            ids = sorted(set(range(len(self))) - set(ids))
        if not ids:
            raise OptionError(f"that would leave no sample of {self._store.label}")
        selected = self._sketches.select(ids)
        target = COLLECTION.target(output, force)
        if target is None:
            return Collection(Store(COLLECTION, selected))
        job = partial(merge_collection, selected)
        store = make_store(
            COLLECTION, job, self._store.replaced_by(target), run, selected.fingerprint()
        )
        summarise(f"kept {len(ids):,} of {plural(len(self), 'sample')}, in {target.path}")
        return Collection(store)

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
        screen: float | None = None,
        min_aligned: float | None = None,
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
        request = Request(
            output, format, metric, threshold, top, force, AlignOptions.among(locals())
        )
        request.check(run)
        check_not_read(output, [self._store.label])
        self._scheme.check_matches(request.with_needs(SketchOptions()), self._store.label)
        if request.screen:
            check_has_genomes(self._store)
        job = partial(compare_sketches, self._sketches, request)
        return Comparison(request.answer(job, run, self._sketches.fingerprint()).store, run)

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
        align: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        k: int | None = None,
        scaled: int | None = None,
        min_count: int | None = None,
        from_file: Path | None = None,
        samples: Path | None = None,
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
            k: The length of a k-mer. If it is given, it must be the collection's.
            scaled: Use one k-mer in this many, if that is fewer than the collection has.

        Returns:
            A comparison with a row for each query. Its pairs are each query's closest first.

        Raises:
            InputError: A query is missing, damaged or not DNA.
            OptionError: An option is out of range, or does not go with another.
            StoreError: The queries were sketched otherwise, or the output cannot be written.
        """
        request = Request(
            output, format, metric, threshold, top, force, AlignOptions.among(locals())
        )
        request.check(run)
        inputs = Inputs.find(queries, InputOptions.among(locals()), store_of)
        options = request.with_needs(SketchOptions.among(locals()))
        check_not_read(output, [self._store.label, *inputs.paths])
        if request.screen:
            check_has_genomes(self._store)
        like = LabelledMethod(self._store.label, self._sketches.scheme)

        def job(runner: Runner) -> Overlaps:
            asked = inputs.sketches(options, runner, like)
            return search_sketches(asked, self._sketches, request, runner)

        answer = request.answer(job, run)
        count = answer.store.content.queries
        summarise(
            f"searched {plural(len(self), 'sample')} for {count:,} {request.describe(answer)}"
        )
        return Comparison(answer.store, run)

    @documented
    def cluster(
        self,
        output: Destination | None = None,
        *,
        threshold: float,
        metric: str = "ani",
        align: bool = False,
        screen: float | None = None,
        min_aligned: float | None = None,
        quality: Path | None = None,
        representatives: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> "pandas.DataFrame":
        """Dereplicate: put each sample with a representative that is close to it.

        `dkmer.cluster` says how the representatives are chosen.

        Args:
            threshold: How close a sample must be to its representative.
            metric: What `threshold` goes by; any metric of `compare`. With `align`, ani stands
                for aligned-ani.

        Returns:
            A frame of each sample's `name`, `cluster` and `representative`; with `align`, also
            its `aligned_ani` and `aligned_fraction`.

        Raises:
            InputError: The quality report is damaged, or lacks a genome.
            OptionError: An option is out of range, or does not go with another.
            StoreError: The sketches lack what the options need, or an output cannot be written.
        """
        request = ClusterRequest.among(locals())
        inputs = Inputs.find(self, InputOptions(), store_of)
        return request.cluster_inputs(inputs, SketchOptions(), run)

    @documented
    def tree(
        self,
        output: Destination | None = None,
        *,
        metric: str = "mash",
        bare_names: bool = False,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> str:
        """Build the unrooted neighbour-joining tree.

        Args:
            metric: Any symmetric metric of `compare`. A similarity is subtracted from 1.

        Returns:
            The tree as Newick text.

        Raises:
            OptionError: The metric is not symmetric, or there are too many samples for the memory.
            StoreError: The sketches lack what the metric needs, or the output cannot be written.
        """
        check_tree(metric_named(metric), len(self), room_for_result(run))
        check_output(output, force)
        comparison = self.compare(metric=metric, **run)
        return comparison.tree(output, metric=metric, bare_names=bare_names, force=force)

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
        if not self._sketches.scheme.has_sourmash_hashes:
            raise StoreError(
                f"{self._store.label} is of {self.method} sketches, which sourmash cannot read; "
                "sketch with --method fracminhash"
            )
        as_zip = (path_of(output) or "").lower().endswith(".zip")
        with open_output(output, force, is_text=not as_zip) as opened, running(run) as runner:
            export_signatures(cast(BucketSketches, self._sketches), opened, as_zip, runner)
        return opened.rows

    def _figure(self, request: FigureRequest, run: RunOptions) -> "Figure":
        if request.kind == "gather":
            return table_figure(self.gather(request.query, **run))
        metric = figure_metric(request, len(self))
        colouring_of(request, self._samples)  # A wrong column is refused before the work is done.
        return self.compare(metric=metric.name, **run)._figure(request, run)

    def _preview(self) -> Preview:
        names = self._samples.names[:PREVIEW_ROWS]
        sizes = self._samples.sizes[:PREVIEW_ROWS].tolist()
        caption = f"The first {PREVIEW_ROWS}" if len(self) > PREVIEW_ROWS else ""
        return Preview(caption, [("sample", "sampled k-mers"), *zip(names, sizes, strict=True)])

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts() | {"segments": len(self._sketches.segments)}
        if (self._sketches.min_count or 1) > 1:
            facts["min_count"] = self._sketches.min_count
        return facts | ({"sequences": True} if self.sequences else {})
