"""A collection of sketches, and the questions that it answers."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from dkmer.api.functions.search import gather, profile, search
from dkmer.api.jobs import job
from dkmer.api.result import SampleSet, Selectable
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import open_output, path_of
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import Destination, RunOptions
from dkmer.plots.html import PREVIEW_ROWS
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.sketches.building import copy_selected
from dkmer.sketches.kmer_lists import collect_lists, write_lists
from dkmer.sketches.method import Sketches
from dkmer.store.draft import Target

if TYPE_CHECKING:
    import pandas


class Collection(SampleSet, Selectable):
    """The sketches of some samples. `sketch`, `merge`, `import_` and `open` make one.

    Example:
        >>> genomes = dkmer.sketch({"a": "GATTACAGGT", "b": "GATTACACCA"}, k=5, scaled=1)
        >>> genomes.names, genomes.sizes.tolist()
        (['a', 'b'], [6, 6])
        >>> genomes.search({"q": "TACACCA"}, top=1).pairs()["match"].tolist()
        ['b']
    """

    search = search
    gather = gather
    profile = profile

    def __init__(self, store: Store[Sketches]) -> None:
        super().__init__(store, store.content.scheme, store.content.samples)
        self._sketches = store.content

    @property
    def sequences(self) -> bool:
        """Whether it keeps each genome whole, so that they can be aligned."""
        return self._sketches.genomes is not None

    @job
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
        chosen = self._sketches.select([0 if sample is None else self._index.id_of(sample)]).at()
        method = chosen.scheme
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

    @job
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
        sketches = self._sketches.at(int(self._sketches.scaled[list(pair)].max()))
        method = sketches.scheme
        listing = partial(method.list_differences, sketches, pair, shared)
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

    @job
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

    def _copy_of(self, ids: list[int], target: Target | None, run: RunOptions) -> Store[Sketches]:
        return copy_selected(self._store, ids, target, run)

    def _gives_only_differences(self) -> str:
        return (
            f"{self._store.label} holds {self._sketches.scheme.noun}, which give only differences"
        )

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
