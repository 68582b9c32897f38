"""An earlier table of clusters, whose numbers are to last."""

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.clusters.rule import Rule
from dkmer.errors import InputError, warn
from dkmer.formats.cluster_table import ClusterTable
from dkmer.inputs.names import composed
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural


class Earlier(NamedTuple):
    """What an earlier table says of today's samples. An array has a row for each level."""

    numbers: Array
    """A sample without one has 0."""
    representatives: Array
    """A sample whose own is unknown, or has gone, has -1."""
    issued: list[int]
    """The highest number that each level has ever had."""
    values: dict[str, Array]
    """Each sample's closeness to its representative, by heading."""

    @classmethod
    def none(cls, rule: Rule, count: int) -> "Earlier":
        numbers = np.zeros((len(rule.levels), count), int64)
        return cls(numbers, numbers - 1, [0] * len(rule.levels), {})

    def partners(self) -> Array:
        """For each sample, the first that had its number. One without a number has itself."""
        partners = np.tile(np.arange(self.numbers.shape[1]), (len(self.numbers), 1))
        for numbers, own in zip(self.numbers, partners, strict=True):
            ids = np.flatnonzero(numbers)
            _, firsts, places = np.unique(numbers[ids], return_index=True, return_inverse=True)
            own[ids] = ids[firsts][places]
        return partners

    def are_open(self, rule: Rule) -> Array:
        """Which samples must be placed: new ones, and those that lost their representative."""
        are_open = self.numbers == 0
        for level, representatives in enumerate(self.representatives if rule.is_greedy else ()):
            above = are_open[max(level - 1, 0)]
            are_open[level] |= above | above[representatives] | (representatives < 0)
        return are_open


class Previous:
    """An earlier table that has been read, and checked against a rule."""

    def __init__(
        self, table: ClusterTable, rule: Rule, value_headings: list[str], is_rule_stated: bool
    ) -> None:
        self._table = table
        self.label = table.label
        self._rule = rule
        self._value_headings = value_headings
        recorded = table.rules()
        if others := recorded - {str(rule)}:
            raise InputError(
                f"{self.label} is of another linkage, metric or threshold than this run, which is "
                f"{rule}: it was made {min(others)}; leave out the options that differ, or "
                "--previous"
            )
        if not recorded and not is_rule_stated:
            raise InputError(
                f"{self.label} has no column rule to say how it was made; give the --linkage, "
                "--metric and --threshold that made it. If dkmer wrote it, add --linkage greedy"
            )

    def of_samples(self, names: list[str], is_included: Array) -> Earlier:
        table = self._table
        ids = _ids_of(table.texts("name"), names, self.label)
        numbers = np.array([table.whole_numbers(one) for one in self._rule.headings("cluster")])
        issued = np.maximum(numbers.max(axis=1, initial=0), table.issued(len(numbers))).tolist()
        is_here = (ids >= 0) & is_included[ids] & numbers.all(axis=0)
        if not (ids >= 0).any():
            raise InputError(
                f"{self.label}: it has none of these samples, such as {names[0]}; give its own "
                "samples too"
            )
        have_gone = np.flatnonzero(~is_here & numbers.all(axis=0))
        if gone := [table.texts("name")[row] for row in have_gone]:
            warn(
                f"{plural(len(gone), 'sample')} of {self.label} went missing or now failed a "
                f"filter, so the new table has no number for them: {abbreviate(gone)}"
            )
        earlier = Earlier.none(self._rule, len(names))._replace(issued=issued)
        earlier.numbers[:, ids[is_here]] = numbers[:, is_here]
        for level, heading in enumerate(
            self._rule.headings("representative") * self._rule.is_greedy
        ):
            rows = table.rows_named_in(heading)
            self._check_representatives(numbers[level], rows)
            chosen = np.where((rows >= 0) & is_here[rows], ids[rows], -1)
            earlier.representatives[level, ids[is_here]] = chosen[is_here]
        for heading in set(self._value_headings) & set(table.headings):
            earlier.values[heading] = np.full(len(names), np.nan)
            earlier.values[heading][ids[is_here]] = table.numbers(heading)[is_here]
        return earlier

    def _check_representatives(self, numbers: Array, rows: Array) -> None:
        """A representative whose row was deleted has gone. Any other heads just its own cluster."""
        known = np.flatnonzero((rows >= 0) & (numbers > 0))
        heads = rows[known]
        first_heads = heads[np.unique(numbers[known], return_index=True)[1]]
        is_wrong = (numbers[heads] != numbers[known]) | (rows[heads] != heads)
        is_wrong |= ~np.isin(heads, first_heads)
        if is_wrong.any():
            raise InputError(
                f"{self.label}: line {self._table.lines[known[is_wrong][0]]}: its cluster and its "
                "representative do not go together; was one column sorted alone?"
            )


def _ids_of(listed: list[str], names: list[str], label: str) -> Array:
    """Each listed name's sample, or -1. A spreadsheet writes a name such as 007 as a number."""
    by_name = {name: sample for sample, name in enumerate(names)}
    ids = np.array([by_name.pop(name, -1) for name in listed], int64)
    lost = {row: _as_saved(listed[row]) for row in np.flatnonzero(ids < 0).tolist()}
    if lost:
        numbers = {name: _as_saved(name) for name in by_name}
        counts = Counter(numbers.values())
        by_number = {one: name for name, one in numbers.items() if counts[one] == 1}
        guesses = {
            row: by_number.pop(number) for row, number in lost.items() if number in by_number
        }
        ids[list(guesses)] = [by_name[name] for name in guesses.values()]
        if guesses:
            each = abbreviate([f"{listed[row]} for {name}" for row, name in guesses.items()])
            warn(f"{label} has names that a spreadsheet seems to have changed; it took {each}")
    return ids


def _as_saved(name: str) -> str:
    """What is left of a name once a spreadsheet has had its way with numbers and accents."""
    with contextlib.suppress(ValueError):
        return repr(float(name.replace(",", ".")))
    return composed(name)


class Numbering(NamedTuple):
    numbers: Array
    """Each sample's cluster, or 0 if it is in none."""
    issued: int
    mergers: list[list[int]]
    """The earlier numbers that are now one cluster, of which the first is its number."""


def number_clusters(representatives: Array, earlier: Array, issued: int, order: Array) -> Numbering:
    """`earlier` has the number that each sample brings to its cluster, or 0.

    A number goes to the first sample in `order` that brings it, and a cluster keeps the lowest of
    its numbers. The other clusters get new ones, in the order in which they first come.
    """
    bringing = order[earlier[order] > 0]
    brought, firsts = np.unique(earlier[bringing], return_index=True)
    holders = representatives[bringing[firsts]]
    kept, lowest = np.unique(holders, return_index=True)
    by_representative = np.zeros(len(representatives) + 1, int64)
    by_representative[kept] = brought[lowest]
    new, places = np.unique(representatives[representatives >= 0], return_index=True)
    new = new[np.argsort(places)]
    new = new[by_representative[new] == 0]
    by_representative[new] = issued + 1 + np.arange(len(new))
    mergers: dict[int, list[int]] = {}
    for place in np.flatnonzero(by_representative[holders] != brought).tolist():
        number = int(by_representative[holders[place]])
        mergers.setdefault(number, [number]).append(int(brought[place]))
    return Numbering(
        by_representative[representatives], issued + len(new), sorted(mergers.values())
    )
