"""A collection of sketches, and the questions that it answers."""

import difflib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Unpack, overload

import numpy as np

from dkmer._comparison import Comparison, check_request
from dkmer._result import SampleSet
from dkmer.errors import InputError, OptionError, some
from dkmer.formats.output import Destination, Text, check_not_read, open_output
from dkmer.formats.tables import kmer_lines, quoted
from dkmer.jobs import kmers
from dkmer.jobs.compare import compare_sketches
from dkmer.jobs.iblt_compare import compare_iblts, kmers_of_pair
from dkmer.jobs.options import RunOptions
from dkmer.jobs.runner import running
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import strings
from dkmer.store.comparisons import Matrix, Overlaps
from dkmer.store.iblts import Iblts
from dkmer.store.manifest import Manifest
from dkmer.store.samples import KIND
from dkmer.store.sketches import Sketches

if TYPE_CHECKING:
    import pandas


class Collection(SampleSet):
    """The sketches of some samples. `dkmer.sketch` and `dkmer.open` make one."""

    _kind = KIND

    def __init__(self, sketches: Sketches | Iblts, manifest: Manifest | None) -> None:
        super().__init__(sketches.scheme, sketches.names, sketches.sizes, manifest)
        self._sketches = sketches

    def compare(
        self,
        output: Destination | None = None,
        *,
        format: str = "pairs",
        metric: str | None = None,
        threshold: float | None = None,
        top: int | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Comparison:
        """Compare all samples against all, and write the result if `output` is given.

        Args:
            output, format, force: As for `Comparison.write`.
            metric: What a matrix holds, and what `threshold` and `top` go by: jaccard,
                containment, max-containment, ani, max-ani or mash. By default jaccard, but mash
                for the phylip and mash formats.
            threshold: Keep only the pairs that are at least this close.
            top: Keep only each sample's closest so many.
            run: As for `dkmer.sketch`. The comparison keeps them for its own work.
        """
        selection = check_request(output, format, metric, threshold, top, force)
        check_not_read(output, [self._label])
        with running(run) as runner:
            held = self._sketches
            matrix: Matrix = (
                compare_iblts(held, runner)
                if isinstance(held, Iblts)
                else compare_sketches(held, runner)
            )
        overlaps = Overlaps(self._scheme, self._names, self._sizes, matrix, selection)
        result = Comparison(overlaps, None, run, metric)
        if output is not None:
            result._written = result.write(output, format=format, force=force)
        return result

    @overload
    def dump(self, sample: str | None = None, **run: Unpack[RunOptions]) -> Array: ...

    @overload
    def dump(
        self,
        sample: str | None = None,
        *,
        output: Destination,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> int: ...

    def dump(
        self,
        sample: str | None = None,
        *,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Array | int:
        """A sample's sampled k-mers, each on its alphabetically smaller strand.

        Returns an array of strings; or with `output` writes a line each and returns how many.
        """
        if isinstance(self._sketches, Iblts):
            raise OptionError(f"{self._label} holds IBLTs, which give only differences; use diff")
        if sample is None and len(self) > 1:
            raise OptionError(f"choose a sample with --sample: {some(self._names)}")
        choose = partial(kmers.of_sample, 0 if sample is None else self._number(sample))
        lister = partial(kmers.list_kmers, self._sketches, choose)
        if output is not None:
            return self._write_kmers(lister, [None], output, force, run)
        return self._kmers(lister, 1, run)[0]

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
        """The sampled k-mers that only one of two samples has, or with `shared` that both have.

        Returns a frame of `name` and `kmer`, or of `kmer` alone; or with `output` writes a line
        each and returns how many. IBLTs that are too different raise TooDifferentError.
        """
        pair, held = (self._number(first), self._number(second)), self._sketches
        lister: kmers.Lister
        if not isinstance(held, Iblts):
            lister = partial(kmers.list_kmers, held, partial(kmers.of_pair, *pair, shared))
        elif shared:
            raise OptionError(f"{self._label} holds IBLTs, which give only differences")
        else:
            lister = partial(kmers.list_these, kmers_of_pair(held, *pair))
        names: list[str | None] = [None] if shared else [first, second]
        if output is not None:
            return self._write_kmers(lister, names, output, force, run)
        import pandas

        lists = self._kmers(lister, len(names), run)
        frame = pandas.DataFrame({"kmer": np.concatenate(lists)})
        if not shared:
            frame.insert(0, "name", np.repeat([first, second], [len(one) for one in lists]))
        return frame

    def _number(self, name: str) -> int:
        if name in self._names:
            return self._names.index(name)
        near = difflib.get_close_matches(str(name), self._names[:100_000], 3)
        hint = f"did you mean {' or '.join(near)}?" if near else f"it has {some(self._names)}"
        raise InputError(f"no sample {name!r} in {self._label}; {hint}")

    def _kmers(self, lister: kmers.Lister, lists: int, run: RunOptions) -> list[Array]:
        found = [[np.empty((0, self.k), np.uint8)] * lists]
        with running(run) as runner:
            lister(list, found.append, runner)
        return [strings(np.concatenate(one)) for one in zip(*found, strict=True)]

    def _write_kmers(
        self,
        lister: kmers.Lister,
        names: list[str | None],
        destination: Destination,
        force: bool,
        run: RunOptions,
    ) -> int:
        with open_output(destination, force) as output, running(run) as runner:
            # One name at a time, so that the order does not depend on how buckets are shared out.
            for side, name in enumerate(names):
                prefix = "" if name is None else quoted(name, output.delimiter) + output.delimiter
                finish = partial(_kmer_text, side, prefix, output.pack)
                lister(finish, lambda text: output.write(*text), runner)
        return output.rows


def _kmer_text(
    side: int, prefix: str, pack: Callable[[Text], Text], lists: list[Array]
) -> tuple[Text, int]:
    return pack(kmer_lines(lists[side], prefix)), len(lists[side])
