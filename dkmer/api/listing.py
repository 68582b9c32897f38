"""The part of a collection that lists its k-mers."""

import difflib
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np

from dkmer.api.result import SampleSet
from dkmer.engine.options import RunOptions
from dkmer.engine.schedulers import running
from dkmer.errors import InputError, OptionError
from dkmer.formats.output import Destination, Text, open_output
from dkmer.formats.tables import quoted
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import strings
from dkmer.messages import abbreviate
from dkmer.sketches.bucketed import listing as kmers
from dkmer.sketches.iblt.comparing import kmers_of_pair
from dkmer.sketches.iblt.segments import Iblts
from dkmer.sketches.options import Held

if TYPE_CHECKING:
    import pandas


class Listing(SampleSet):
    """Samples whose k-mers can be spelled out; or, for FracMinHash, their hashes."""

    _sketches: Held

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

    def dump(
        self,
        sample: str | None = None,
        *,
        output: Destination | None = None,
        force: bool = False,
        **run: Unpack[RunOptions],
    ) -> Any:
        """A sample's sampled k-mers, each on its alphabetically smaller strand.

        Returns an array, or with abundances a frame of `kmer` and `count`. With `output` it writes
        a line each and returns how many. FracMinHash has hashes in place of k-mers.
        """
        if isinstance(self._sketches, Iblts):
            raise OptionError(f"{self._label} holds IBLTs, which give only differences; use diff")
        if sample is None and len(self) > 1:
            raise OptionError(f"choose a sample with --sample: {abbreviate(self._names)}")
        own = self._sketches.select([0 if sample is None else self._number(sample)])
        lister = partial(kmers.list_kmers, own, kmers.of_sample)
        if output is not None:
            return self._write_kmers(lister, [None], output, force, run)
        (columns,) = self._kmers(lister, run)
        if not self.abundance:
            return columns["kmer"]
        import pandas

        return pandas.DataFrame(columns)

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

        lists = [columns["kmer"] for columns in self._kmers(lister, run)]
        frame = pandas.DataFrame({"kmer": np.concatenate(lists)})
        if not shared:
            frame.insert(0, "name", np.repeat([first, second], [len(one) for one in lists]))
        return frame

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._names)}

    def _number(self, name: str) -> int:
        if name in self._numbers:
            return self._numbers[name]
        near = difflib.get_close_matches(str(name), self._names[:100_000], 3)
        hint = f"did you mean {' or '.join(near)}?" if near else f"it has {abbreviate(self._names)}"
        raise InputError(f"no sample {name!r} in {self._label}; {hint}")

    def _kmers(self, lister: kmers.Lister, run: RunOptions) -> list[dict[str, Array]]:
        found: list[list[kmers.Listed]] = []
        with running(run) as runner:
            lister(list, found.append, runner)
        return [_columns(pieces) for pieces in zip(*found, strict=True)]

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
                finish = partial(_kmer_text, side, prefix, output.delimiter, output.pack)
                lister(finish, lambda text: output.write(*text), runner)
        return output.rows


def _columns(pieces: tuple[kmers.Listed, ...]) -> dict[str, Array]:
    keys = np.concatenate([piece.keys for piece in pieces])
    counts = [piece.counts for piece in pieces if piece.counts is not None]
    columns = {"kmer": keys if keys.ndim == 1 else strings(keys)}
    return columns | ({"count": np.concatenate(counts).astype(np.int64)} if counts else {})


def _kmer_text(
    side: int, prefix: str, delimiter: str, pack: Callable[[Text], Text], lists: list[kmers.Listed]
) -> tuple[Text, int]:
    return pack(lists[side].text(prefix, delimiter)), len(lists[side].keys)
