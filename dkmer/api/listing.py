"""The part of a collection that lists its k-mers."""

import difflib
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from dkmer.api.docstrings import documented
from dkmer.api.sample_set import SampleSet
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.errors import InputError, OptionError
from dkmer.formats.line_writer import quoted
from dkmer.formats.output import Destination, Text, open_output
from dkmer.kernels.kmers import strings
from dkmer.messages import abbreviate, plural, summarise
from dkmer.sketches.kmer_lists import KmerList, KmerListing
from dkmer.sketches.method import Sketches

if TYPE_CHECKING:
    import pandas

_ListingMaker = Callable[[Runner], KmerListing]
_MOST_SUGGESTED_FROM = 100_000  # names, among which one like a mistyped name is looked for


class KmerLister(SampleSet):
    """Sketches whose k-mers can be listed. FracMinHash has hashes in place of k-mers."""

    def __init__(self, store: Store[Sketches]) -> None:
        super().__init__(store, store.content.scheme, store.content.samples)
        self._sketches = store.content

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
        chosen = self._sketches.select([0 if sample is None else self._id_of(sample)])
        listing = partial(method.list_kmers, chosen)
        if output is not None:
            count = _write(listing, [None], output, force, run)
            summarise(plural(count, "k-mer") + method.sampling_note)
            return count
        (kmers,) = _collect(listing, run)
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
        pair = self._id_of(first), self._id_of(second)
        if shared and not method.keeps_kmers:
            raise OptionError(self._gives_only_differences())
        listing = partial(method.list_differences, self._sketches, pair, shared)
        if output is not None:
            count = _write(listing, [None] if shared else [first, second], output, force, run)
            noun = "shared k-mer" if shared else "differing k-mer"
            summarise(plural(count, noun) + method.sampling_note)
            return count
        import pandas

        lists = [kmers.keys for kmers in _collect(listing, run)]
        frame = pandas.DataFrame({"kmer": np.concatenate(lists)})
        if not shared:
            frame.insert(0, "name", np.repeat([first, second], [len(keys) for keys in lists]))
        return frame

    def _gives_only_differences(self) -> str:
        return (
            f"{self._store.label} holds {self._sketches.scheme.noun}, which give only differences"
        )

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {name: sample for sample, name in enumerate(self._samples.names)}

    def _id_of(self, name: str) -> int:
        if name in self._ids:
            return self._ids[name]
        names = self._samples.names
        similar = difflib.get_close_matches(str(name), names[:_MOST_SUGGESTED_FROM], 3)
        hint = f"did you mean {' or '.join(similar)}?" if similar else f"it has {abbreviate(names)}"
        raise InputError(f"no sample {name!r} in {self._store.label}; {hint}")


def _collect(make_listing: _ListingMaker, run: RunOptions) -> list[KmerList]:
    """Each of the lists whole, with letters as strings."""
    with running(run) as runner:
        listing = make_listing(runner)
        results = runner.map("Listing", listing.task, listing.items)
    lists = []
    for pieces in zip(*results, strict=True):
        keys = np.concatenate([piece.keys for piece in pieces])
        counts = None
        if pieces[0].counts is not None:
            counts = np.concatenate([piece.counts for piece in pieces]).astype(np.int64)
        lists.append(KmerList(keys if keys.ndim == 1 else strings(keys), counts))
    return lists


def _write(
    make_listing: _ListingMaker,
    names: list[str | None],
    destination: Destination,
    force: bool,
    run: RunOptions,
) -> int:
    """Write each list with its name, if it has one, in front of each k-mer."""
    with running(run) as runner:
        listing = make_listing(runner)
        with open_output(destination, force) as output:
            # One list at a time, so that the order does not depend on how the work is cut up.
            for number, name in enumerate(names):
                prefix = "" if name is None else quoted(name, output.delimiter) + output.delimiter
                task = partial(_text, listing.task, number, prefix, output.delimiter, output.pack)
                runner.each("Listing", task, listing.items, lambda text: output.write(*text))
    return output.rows


def _text(
    task: Callable[[Any], list[KmerList]],
    number: int,
    prefix: str,
    delimiter: str,
    pack: Callable[[Text], Text],
    item: Any,
) -> tuple[Text, int]:
    kmers = task(item)[number]
    return pack(kmers.text(prefix, delimiter)), len(kmers.keys)
