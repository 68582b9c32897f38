"""Group the k-mers of each bucket by the set of samples that hold them.

A *group* is such a set, of two samples or more, with the number of its k-mers as its weight. It is
written as a sum of *terms*. With n samples, term t < n is sample t, term n + c is all of clade c,
and term ~t takes sample t away. So a group that holds most of a clade costs only those who lack it.

With abundances, a group is k-mers of which each sample has the same number, and each term has a
*value*. A clade's is 1; a member with more is taken away from it, and added again with its own.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import chains_in
from dkmer.overlap.clades import Clades
from dkmer.overlap.layout import RowLayout

_GROUPS, _TERMS = 1 << 17, 1 << 21  # a batch ends with the group that passes either
_REACH, _PARENT, _SEEN = range(3)  # what is noted of each sample


class ColourClasses(NamedTuple):
    """Group g has weight ``weights[g]`` and the terms ``terms[offsets[g]:offsets[g + 1]]``."""

    weights: Array
    offsets: Array
    terms: Array
    values: Array
    """Each term's; empty without abundances."""

    def first(self, count: int) -> "ColourClasses":
        """A copy of the first groups."""
        ends = count, count + 1, self.offsets[count], self.offsets[count]
        return ColourClasses(*(array[:end].copy() for array, end in zip(self, ends, strict=True)))


class ColourClassFinder:
    """Finds the groups in buckets, and meanwhile bounds how many matches each sample has."""

    def __init__(self, scheme: RowLayout, clades: Clades) -> None:
        self._form, self._clades = scheme, clades
        samples = len(clades.of_sample)
        self._notes = np.zeros((samples, 3), int64)
        self._notes[:, _PARENT] = np.arange(samples)
        self._tags = np.random.default_rng(0).integers(0, 2**64, (samples, 2), uint64)

    def groups(self, buckets: Buckets) -> Iterator[ColourClasses]:
        """Yield the groups in batches. A group may come again in another batch."""
        rows, starts, stops, colours, counts = buckets
        if not len(rows):
            return
        hashes = buckets.hashes
        edges = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1], [True]]))
        most_colours = int(np.add.reduceat(stops - starts, edges[:-1]).max())
        most_groups = min(
            max(_GROUPS, min(64 * len(self._notes), len(rows))), self._form.window * len(rows)
        )
        most_terms = max(_TERMS, 6 * most_groups) + most_colours
        out = ColourClasses(
            np.empty(most_groups, int64), np.zeros(most_groups + 1, int64),
            np.empty(most_terms, int32), np.empty(most_terms if len(counts) else 0, int64),
        )  # fmt: skip
        sums, names = np.empty((len(rows), 2), uint64), np.empty((most_groups, 2), uint64)
        _sum_tags(starts, stops, colours, counts, self._tags, sums)
        in_group = np.empty(most_colours, int64), np.zeros(len(self._clades.offsets), int64)
        index, count = np.full(1 << (3 * most_groups // 2).bit_length(), -1, int32), 0
        self._notes[:, _SEEN] = -1
        for chains in chains_in(buckets, edges, self._form):
            done = 0
            while True:
                done, count = _group(
                    tuple(chains), done, count, tuple(buckets), tuple(self._clades), sums,
                    self._notes, in_group, names, index, tuple(out),
                )  # fmt: skip
                if done == len(chains.weights):
                    break
                yield out.first(count)
                index[:], self._notes[:, _SEEN], count = -1, -1, 0
        yield out.first(count)

    def most_matches(self) -> Array:
        """For each sample, a bound on the samples that share any of these groups with it."""
        roots = self._notes[:, _PARENT]
        while (roots[roots] != roots).any():
            roots = roots[roots]
        return np.minimum(self._notes[:, _REACH], np.bincount(roots)[roots])


@kernel
def _sum_tags(
    starts: Array, stops: Array, colours: Array, counts: Array, tags: Array, sums: Array
) -> None:
    """For each super-k-mer, the sum of its colours' random tags."""
    for row in range(uint64(len(starts))):
        low, high = ZERO, ZERO
        for place in range(uint64(starts[row]), uint64(stops[row])):
            first, second = tags[uint64(colours[place]), 0], tags[uint64(colours[place]), 1]
            if len(counts):
                abundance = uint64(counts[place])
                first, second = mix_word(first + abundance), mix_word(second + abundance)
            low, high = low + first, high + second
        sums[row, 0], sums[row, 1] = low, high


@step
def _root(notes: Array, sample: Any) -> Any:
    while notes[sample, _PARENT] != sample:
        notes[sample, _PARENT] = notes[notes[sample, _PARENT], _PARENT]
        sample = notes[sample, _PARENT]
    return sample


@step
def _write_terms(
    group: Any, size: Any, in_group: Any, buckets: Any, clades: Any, notes: Array, out: Any
) -> None:
    """Write a new group in as few terms as its clades allow. Its `size` colours are listed."""
    (places, present), (clade_of, clade_offsets, clade_members) = in_group, clades
    (_, _, _, colours, counts), (_, offsets, terms, values) = buckets, out
    at, root = offsets[group], _root(notes, int64(colours[places[0]]))
    for member in range(size):
        sample = int64(colours[places[member]])
        notes[sample, _REACH] += size
        notes[_root(notes, sample), _PARENT] = root
        if len(counts) and counts[places[member]] > 1:
            terms[at], values[at] = sample, counts[places[member]]
            at += 1
        else:
            notes[sample, _SEEN] = group
            present[clade_of[sample] + 1] += 1
    first_plain = at
    for member in range(size):
        sample = int64(colours[places[member]])
        clade = clade_of[sample]
        if present[clade + 1] < 0 or notes[sample, _SEEN] != group:
            continue
        if (
            clade < 0
            or 2 * present[clade + 1] <= clade_offsets[clade + 1] - clade_offsets[clade] + 1
        ):
            terms[at] = sample
            at += 1
            continue
        terms[at], present[clade + 1] = len(clade_of) + clade, -1
        at += 1
        for other in range(clade_offsets[clade], clade_offsets[clade + 1]):
            if notes[clade_members[other], _SEEN] != group:
                terms[at] = ~clade_members[other]
                at += 1
    for term in range(first_plain, min(at, len(values))):
        values[term] = 1
    for member in range(size):
        present[clade_of[colours[places[member]]] + 1] = 0
    offsets[group + 1] = at


@kernel
def _group(
    chains: Any, chain: int, groups: int, buckets: Any, clades: Any, sums: Array, notes: Array,
    in_group: Any, names: Array, index: Array, out: Any,
) -> tuple[int, int]:  # fmt: skip
    """Add chains to a batch of groups until it is full. Returns the next chain and the groups.

    A sample holds a k-mer in one super-k-mer only, so a k-mer's colours are a disjoint union, and
    the sum of their 128-bit tags names the set. Only a set not met before is spelled out.
    """
    (chain_weights, ends, items), (_, starts, stops, _, _) = chains, buckets
    (weights, offsets, _, _), places, mask = out, in_group[0], uint64(len(index) - 1)
    room = len(out[2]) - len(places)
    while chain < len(chain_weights) and groups < len(weights) and offsets[groups] < room:
        low, high, first, stop = ZERO, ZERO, uint64(ends[chain]), uint64(ends[chain + 1])
        for item in range(first, stop):
            low, high = low + sums[uint64(items[item]), 0], high + sums[uint64(items[item]), 1]
        slot = low & mask
        group = int64(index[slot])
        while group >= 0 and (names[uint64(group), 0] != low or names[uint64(group), 1] != high):
            slot = (slot + ONE) & mask
            group = int64(index[slot])
        if group < 0:
            group, groups, size = groups, groups + 1, 0
            index[slot], names[group, 0], names[group, 1], weights[group] = group, low, high, 0
            for item in range(first, stop):
                for place in range(starts[items[item]], stops[items[item]]):
                    places[size] = place
                    size += 1
            _write_terms(group, size, in_group, buckets, clades, notes, out)
        weights[uint64(group)] += chain_weights[chain]
        chain += 1
    return chain, groups
