"""The close pairs that every linkage works from, which are its *links*.

They are read from a comparison, or aligned as they are needed. Each has the column `closeness`, in
which a higher value is closer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.comparison.aligning import Candidates, PairAligner
from dkmer.comparison.columns import are_alike
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Pairs, RowRange
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array

CLOSENESS = "closeness"
_FRONT_ENTRIES = 1 << 20  # A front has about this many candidates, and more in a large collection.
_SAMPLES_A_FRONT = 1 << 16

Consumer = Callable[[Pairs], object]
Thinner = Callable[[Pairs], Pairs]


class Scope(NamedTuple):
    """Which links are wanted. Each array has an item for each sample."""

    close: Selection
    groups: Array
    """Only two samples with the same number are linked, and none with -1."""
    is_query: Array
    is_match: Array | None = None
    """Without it, any sample can be the match, and a link between two queries comes once."""

    def holds(self, query: Array, match: Array) -> Array:
        """Which of these pairs are within it, if they are close."""
        if self.is_match is None:
            is_match = (query < match) | ~self.is_query[match]
        else:
            is_match = self.is_match[match] & (query != match)
        groups = self.groups[query]
        return self.is_query[query] & is_match & (groups == self.groups[match]) & (groups >= 0)


def _links_among(
    close: Selection,
    condition: Callable[[Block], Array] | None,
    asks_likeness: bool,
    headings: Sequence[str],
    pairs: Block,
) -> Pairs:
    """The pairs that are close and meet any condition, with these columns."""
    metric = close.metric.symmetric
    pairs = pairs.take(close.is_close(pairs[metric.heading]))
    pairs = pairs.take(condition(pairs)) if condition else pairs
    if asks_likeness and close.threshold is not None:
        pairs = pairs.take(are_alike(pairs))
    pairs.columns[CLOSENESS] = metric.closeness(pairs[metric.heading])
    return pairs.only([CLOSENESS, *headings])


@dataclass(frozen=True)
class ComparedLinks:
    """Links that are read from a comparison, a block of rows at a time."""

    comparison: PairSet
    queries: Array | None = None
    """If the comparison is a search of all the samples, the ids of its queries."""
    headings: Sequence[str] = ()
    """Further columns for the links."""
    condition: Callable[[Block], Array] | None = None
    """It says which of the close pairs are links."""
    asks_likeness: bool = False
    """Whether a link needs genomes that `are_alike`."""

    def ids_of_rows(self) -> Array:
        return np.arange(self.comparison.shape[0]) if self.queries is None else self.queries

    def plan(self, scope: Scope, runner: Runner) -> list[RowRange]:
        """Blocks of all the rows."""
        return self._by(scope).plan(runner, ["ani"] if self.condition else self.headings)

    def each(
        self, scope: Scope, runner: Runner, consume: Consumer, thin: Thinner | None = None
    ) -> None:
        """Pass on the links, some at a time. A task first gives its own to `thin`."""
        is_wanted = scope.is_query[self.ids_of_rows()]
        blocks = [rows for rows in self.plan(scope, runner) if is_wanted[slice(*rows)].any()]
        task = partial(self.in_rows, scope, runner.task_memory, thin=thin)
        runner.each("Comparing", task, blocks, consume, is_journaled=False)

    def in_rows(
        self, scope: Scope, memory: int, rows: RowRange, thin: Thinner | None = None
    ) -> Pairs:
        comparison = self._by(scope)
        is_triangle = scope.is_match is None and self.queries is None and scope.is_query.all()
        pairs = comparison.rows(rows, memory, rows[0] if is_triangle else 0)
        if self.queries is None:
            pairs = comparison.narrowed(pairs, scope.holds(pairs.query, pairs.match))
        else:
            pairs = pairs.take(pairs.match >= comparison.queries)
            pairs = comparison.narrowed(pairs, scope.holds(*self._ids_of(pairs)))
        alignments = comparison.alignments
        condition = alignments.screen.are_enough if alignments else self.condition
        links = _links_among(scope.close, condition, self.asks_likeness, self.headings, pairs)
        if self.queries is not None:
            links = Pairs(*self._ids_of(links), links.columns)
        return thin(links) if thin else links

    def _by(self, scope: Scope) -> PairSet:
        metric = self.comparison.schema.columns[scope.close.metric.symmetric.heading]
        return self.comparison.select(metric, scope.close.threshold)

    def _ids_of(self, pairs: Pairs) -> tuple[Array, Array]:
        """A search has its queries twice, and numbers them before all the samples."""
        return self.ids_of_rows()[pairs.query], pairs.match - self.comparison.queries


@dataclass(frozen=True)
class AlignedLinks:
    """Links that come from aligning the pairs that pass a screen, as they are needed."""

    sketches: ComparedLinks
    aligner: PairAligner
    headings: Sequence[str]
    asks_likeness: bool = False

    def by(self, close: Selection) -> "LinkAligner":
        return LinkAligner(
            replace(self.aligner, selection=close), self.headings, self.asks_likeness
        )

    def each(self, scope: Scope, runner: Runner, consume: Consumer) -> None:
        """Pass on the links, some at a time."""
        fronts = Fronts(self, scope.close, runner)
        waiting = np.flatnonzero(scope.is_query)
        while len(waiting):
            front, candidates = fronts.take(waiting, scope.groups, scope.is_match)
            candidates = candidates.take(scope.holds(candidates.query, candidates.match))
            self.by(scope.close).align(candidates.query, candidates.match, runner, consume)
            waiting = waiting[len(front) :]


Links = ComparedLinks | AlignedLinks


class LinkAligner(NamedTuple):
    """Aligns pairs, and keeps those that are close."""

    aligner: PairAligner
    headings: Sequence[str]
    asks_likeness: bool

    def links(self, pairs: Block) -> Pairs:
        return _links_among(
            self.aligner.selection,
            self.aligner.screen.are_enough,
            self.asks_likeness,
            self.headings,
            pairs,
        )

    def align(self, query: Array, match: Array, runner: Runner, consume: Consumer) -> None:
        with runner.scratch() as scratch:
            candidates = Candidates.put(Pairs(query, match, {}), match, [], scratch)
            self.aligner.each_tile([candidates], self.links, consume, scratch, runner)


class Fronts:
    """Gives the pairs that pass the screen for a few samples at a time, which are a *front*."""

    def __init__(self, links: AlignedLinks, close: Selection, runner: Runner) -> None:
        self._screen = links.aligner.screen
        self._sketches = replace(links.sketches, condition=partial(self._screen.are_hopeful, close))
        self._runner = runner
        self._bounds = np.zeros(len(links.aligner.samples), np.int64)
        rows = self._sketches.ids_of_rows()
        self._bounds[rows] = self._sketches.comparison.related.entries[: len(rows)]
        self._room = _FRONT_ENTRIES * max(len(self._bounds) // _SAMPLES_A_FRONT, 1)
        self._slack = 1.0
        """By how much the rows' bounds have lately been above their numbers of candidates."""

    def take(self, waiting: Array, groups: Array, is_match: Array | None) -> tuple[Array, Pairs]:
        """The first of the waiting samples, and their candidates in both directions."""
        bounds = np.cumsum(self._bounds[waiting])
        front = waiting[: bounds.searchsorted(self._slack * self._room) + 1]
        is_query = np.zeros(len(groups), bool)
        is_query[front] = True
        is_match = groups >= 0 if is_match is None else is_match
        blocks: list[Pairs] = []
        scope = Scope(self._screen.candidates, groups, is_query, is_match)
        self._sketches.each(scope, self._runner, blocks.append)
        candidates = Pairs.concatenate(blocks)
        self._slack = min(max(bounds[len(front) - 1] / (len(candidates) + 1), 1), 4 * self._slack)
        return front, candidates
