"""The windows of super-k-mer sketches, as a source of columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy import int64, uint64

from dkmer.comparison.columns import WINDOW_SUMS
from dkmer.comparison.pairs import Block, Source
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.sketches.method import Sketches
from dkmer.windows.model import model_of
from dkmer.windows.sorting import WINDOW_BYTES, WindowLists, list_windows
from dkmer.windows.summing import LANES, MATCH_BYTES, SUMS, Lists, Rows, window_sums

_MOST_TOP = 64  # For a longer top, too few pairs could be dropped.


class Windows(Source):
    names = WINDOW_SUMS
    rows_at_once = LANES

    def __init__(self, queries: Any, sketches: Any) -> None:
        self._sets = [sketches] if queries is None else [queries, sketches]
        self._lists: WindowLists | None = None
        self._model = cast(Any, model_of(sketches.scheme))

    @classmethod
    def of(cls, queries: Sketches | None, sketches: Sketches) -> "Windows | None":
        return cls(queries, sketches) if model_of(sketches.scheme) else None

    def prepare(self, runner: Runner) -> None:
        if self._lists is not None:
            return
        from dkmer.sketches.bucketed.search import SearchSource

        sets = self._sets
        source = BucketReader(sets[0]) if len(sets) == 1 else SearchSource(*sets)
        is_cut = any(segment.scheme.abundance for one in sets for segment in one.segments)
        whole = replace(sets[0].scheme, abundance=False) if is_cut else None
        sizes = np.concatenate([one.samples.sizes for one in sets])
        self._lists = list_windows(source, sizes, self._model.side, whole, runner)
        self._sets = []  # Tasks have no need of the sketches.

    def measure(self, pairs: Block, name: str) -> Mapping[str, Array]:
        order = (
            np.argsort(pairs.query, kind="stable")
            if (np.diff(pairs.query) < 0).any()
            else slice(None)
        )
        sums = np.empty((SUMS, len(pairs)), int64)
        sums[:, order] = self._sums(pairs.query[order], pairs.match[order], None, pairs.memory)[1]
        return dict(zip(self.names, sums, strict=True))

    def narrow(self, pairs: Block, selection: Selection) -> Block:
        if selection.keeps_all or selection.metric.heading != "ani" or not len(pairs):
            return pairs
        identities = np.full(len(pairs.schema.samples), selection.threshold or 0.0)
        if selection.top and selection.top <= _MOST_TOP:
            self._raise_to_top(pairs, selection, identities)
        are_kept, sums = self._sums(pairs.query, pairs.match, identities, pairs.memory)
        kept = np.flatnonzero(are_kept)
        pairs = pairs.take(kept)
        pairs.columns.update(zip(self.names, sums[:, kept], strict=True))
        return pairs

    def _raise_to_top(self, pairs: Block, selection: Selection, identities: Array) -> None:
        """A query's top is no farther than that among the matches which share most k-mers."""
        top = cast(int, selection.top)
        places = np.empty(len(pairs), int64)
        query = as_kernel_array(pairs.query, np.int32)
        shared = as_kernel_array(pairs["intersection"], int64)
        likely = pairs.take(places[: _most_of_each(query, shared, 2 * top, places)])
        best = likely.take(
            Selection(selection.metric, top=top).closest_first(
                likely.query, likely["ani"], likely.match.astype(int64)
            )
        )
        is_last = np.arange(len(best)) - best.query.searchsorted(best.query) == top - 1
        np.maximum.at(identities, best.query[is_last], best["ani"][is_last])

    def _sums(
        self, query: Array, match: Array, identities: Array | None, memory: int
    ) -> tuple[Array, Array]:
        """Which pairs, in order of query, may reach their query's identity, and their sums."""
        assert self._lists is not None
        if not len(query):
            return np.empty(0, bool), np.empty((SUMS, 0), int64)
        offsets = np.append(np.flatnonzero(np.append(True, query[1:] != query[:-1])), len(query))
        queries = query[offsets[:-1]]
        is_needed = np.zeros(len(self._lists.counts), bool)
        is_needed[queries] = is_needed[match] = True
        ids = np.flatnonzero(is_needed)
        counts = self._lists.counts[ids]
        if WINDOW_BYTES * counts.sum() + MATCH_BYTES * len(ids) > memory and len(query) > 1:
            return self._in_halves(query, match, identities, memory)
        words, starts = self._lists.read(ids)
        numbers = np.empty(len(is_needed), np.int32)
        numbers[ids] = np.arange(len(ids))
        limits = (
            np.full(len(queries), np.inf)
            if identities is None
            else self._model.ratio_at(identities[queries])
        )
        rows = Rows(numbers[queries], offsets, numbers[match], limits)
        return window_sums(
            self._model,
            Lists(words.reshape(-1), words.view(np.uint16), starts, starts + counts),
            rows,
        )

    def _in_halves(
        self, query: Array, match: Array, identities: Array | None, memory: int
    ) -> tuple[Array, Array]:
        """The windows do not fit, so the side that has more samples is taken in two parts."""
        samples, distinct = max(
            ((one, np.unique(one)) for one in (query, match)), key=lambda both: len(both[1])
        )
        is_lower = samples < distinct[len(distinct) // 2]
        are_kept, sums = np.empty(len(query), bool), np.empty((SUMS, len(query)), int64)
        for half in (is_lower, ~is_lower):
            are_kept[half], sums[:, half] = self._sums(query[half], match[half], identities, memory)
        return are_kept, sums


@kernel
def _most_of_each(query: Array, shared: Array, most: int, places: Array) -> int:
    """List the pairs that share most for each query, up to `most` of them. Returns how many."""
    first = count = 0
    for pair in range(len(query)):
        if pair and query[pair] != query[pair - 1]:
            first = count
        is_full = count - first == most
        if is_full and shared[pair] <= shared[uint64(places[uint64(count - 1)])]:
            continue
        count += not is_full
        place = count - 1
        while place > first and shared[places[place - 1]] < shared[pair]:
            places[place] = places[place - 1]
            place -= 1
        places[place] = pair
    return count
