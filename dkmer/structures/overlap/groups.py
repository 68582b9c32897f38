"""Group the k-mers of each bucket by the set of samples that hold them.

A *group* is such a set, of two samples or more, with the number of its k-mers as its weight. It is
written as a sum of *terms*. With n samples, term t < n is sample t, term n + c is all of clan c,
and term ~t takes sample t away. So a group that holds most of a clan costs only those who lack it.

With abundances, a group is k-mers of which each sample has the same number, and each term has a
*value*. A clan's is 1; a member with more is taken away from it, and added again with its own.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.structures.overlap.clans import Clans
from dkmer.structures.superkmer.buckets import Buckets
from dkmer.structures.superkmer.layout import Form, context_at, kmer_range

_GROUPS, _TERMS = 1 << 17, 1 << 21  # a batch ends with the bucket that passes either
_ODD, _OTHER_ODD = uint64(0x9E3779B97F4A7C15), uint64(0xD6E8FEB86659FD93)
# What is noted of each super-k-mer of a bucket, and of each sample.
_FIRST, _STOP, _NEXT, _RECENT, _SIZE = range(5)
_REACH, _PARENT, _SEEN = range(3)


class Groups(NamedTuple):
    """Group g has weight ``weights[g]`` and the terms ``terms[offsets[g]:offsets[g + 1]]``."""

    weights: Array
    offsets: Array
    terms: Array
    values: Array
    """Each term's; empty without abundances."""

    def first(self, count: int) -> "Groups":
        """A copy of the first groups."""
        ends = count, count + 1, self.offsets[count], self.offsets[count]
        return Groups(*(array[:end].copy() for array, end in zip(self, ends, strict=True)))


class Grouper:
    """Finds the groups in buckets, and meanwhile bounds how many matches each sample has."""

    def __init__(self, scheme: Form, clans: Clans) -> None:
        self._form, self._clans = (scheme.flank, scheme.window), clans
        samples = len(clans.of_sample)
        self._notes = np.zeros((samples, 3), int64)
        self._notes[:, _PARENT] = np.arange(samples)
        self._tags = np.random.default_rng(0).integers(0, 2**64, (samples, 2), uint64)

    def groups(self, buckets: Buckets) -> Iterator[Groups]:
        """Yield the groups in batches. A group may come again in another batch."""
        rows, starts, stops, _, counts = buckets
        if not len(rows):
            return
        hashes = buckets.hashes
        edges = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1], [True]]))
        widest, window = int(np.diff(edges).max()), self._form[1]
        most_holders = int(np.add.reduceat(stops - starts, edges[:-1]).max())
        most_terms = _TERMS + window * most_holders
        most_groups = min(_GROUPS + window * widest, window * len(rows))
        in_bucket = (
            np.empty((widest, 5), int64), np.empty((widest, 2), uint64),
            np.empty((widest, 2), uint64), np.empty(8 * widest, int32), np.empty(widest, int64),
        )  # fmt: skip
        out = Groups(
            np.empty(most_groups, int64), np.zeros(most_groups + 1, int64),
            np.empty(most_terms, int32), np.empty(most_terms if len(counts) else 0, int64),
        )  # fmt: skip
        names, bucket = np.empty((most_groups, 2), uint64), 0
        in_group = np.empty(most_holders, int64), np.zeros(len(self._clans.offsets), int64)
        while bucket < len(edges) - 1:
            index = np.full(1 << (3 * most_groups // 2).bit_length(), -1, int32)
            self._notes[:, _SEEN] = -1
            bucket, count = _group(
                edges, bucket, tuple(buckets), self._form, tuple(self._clans),
                self._tags, self._notes, in_bucket, in_group, names, index, tuple(out),
            )  # fmt: skip
            yield out.first(count)

    def most_matches(self) -> Array:
        """For each sample, a bound on the samples that share any of these groups with it."""
        roots = self._notes[:, _PARENT]
        while (roots[roots] != roots).any():
            roots = roots[roots]
        return np.minimum(self._notes[:, _REACH], np.bincount(roots)[roots])


@step
def _describe(
    buckets: Any, base: Any, count: Any, window: Any, tags: Array, facts: Array, sums: Array
) -> None:
    """Note each super-k-mer's range of k-mers, and the sum of its holders' random tags."""
    rows, starts, stops, holders, counts = buckets
    for item in range(count):
        facts[item, _FIRST], facts[item, _STOP] = kmer_range(rows[base + item, 0], window)
        facts[item, _RECENT], facts[item, _SIZE] = -1, stops[base + item] - starts[base + item]
        low, high = ZERO, ZERO
        for place in range(uint64(starts[base + item]), uint64(stops[base + item])):
            first, second = tags[uint64(holders[place]), 0], tags[uint64(holders[place]), 1]
            if len(counts):
                abundance = uint64(counts[place])
                first, second = mix_word(first + abundance), mix_word(second + abundance)
            low, high = low + first, high + second
        sums[item, 0], sums[item, 1] = low, high


@step
def _link(rows: Array, base: Any, count: Any, j: Any, flank: Any, in_bucket: Any) -> Any:
    """Chain the super-k-mers whose k-mer j is the same. Lists each chain's first; says how many."""
    facts, _, contexts, slots, firsts = in_bucket
    bits, chains = bit_length(count) + 1, 0
    for slot in range(uint64(1 << bits)):
        slots[slot] = -1
    for item in range(count):
        if not facts[item, _FIRST] <= j < facts[item, _STOP]:
            continue
        high, low = context_at(rows[base + item, 1:], j, flank)
        slot = ((low + high * _OTHER_ODD) * _ODD) >> (64 - bits)
        first = slots[slot]
        while first >= 0 and (contexts[first, 0] != low or contexts[first, 1] != high):
            slot = (slot + ONE) & uint64((1 << bits) - 1)
            first = slots[slot]
        if first < 0:
            slots[slot], firsts[chains], facts[item, _NEXT] = item, item, -1
            contexts[item, 0], contexts[item, 1] = low, high
            chains += 1
        else:
            facts[item, _NEXT], facts[first, _NEXT] = facts[first, _NEXT], item
    return chains


@step
def _root(notes: Array, sample: Any) -> Any:
    while notes[sample, _PARENT] != sample:
        notes[sample, _PARENT] = notes[notes[sample, _PARENT], _PARENT]
        sample = notes[sample, _PARENT]
    return sample


@step
def _write_terms(
    group: Any, size: Any, in_group: Any, buckets: Any, clans: Any, notes: Array, out: Any
) -> None:
    """Write a new group in as few terms as its clans allow. Its `size` holders are listed."""
    (places, present), (clan_of, clan_offsets, clan_members) = in_group, clans
    (_, _, _, holders, counts), (_, offsets, terms, values) = buckets, out
    at, root = offsets[group], _root(notes, int64(holders[places[0]]))
    for member in range(size):
        sample = int64(holders[places[member]])
        notes[sample, _REACH] += size
        notes[_root(notes, sample), _PARENT] = root
        if len(counts) and counts[places[member]] > 1:
            terms[at], values[at] = sample, counts[places[member]]
            at += 1
        else:
            notes[sample, _SEEN] = group
            present[clan_of[sample] + 1] += 1
    first_plain = at
    for member in range(size):
        sample = int64(holders[places[member]])
        clan = clan_of[sample]
        if present[clan + 1] < 0 or notes[sample, _SEEN] != group:
            continue
        if clan < 0 or 2 * present[clan + 1] <= clan_offsets[clan + 1] - clan_offsets[clan] + 1:
            terms[at] = sample
            at += 1
            continue
        terms[at], present[clan + 1] = len(clan_of) + clan, -1
        at += 1
        for other in range(clan_offsets[clan], clan_offsets[clan + 1]):
            if notes[clan_members[other], _SEEN] != group:
                terms[at] = ~clan_members[other]
                at += 1
    for term in range(first_plain, min(at, len(values))):
        values[term] = 1
    for member in range(size):
        present[clan_of[holders[places[member]]] + 1] = 0
    offsets[group + 1] = at


@kernel
def _group(
    edges: Array, bucket: int, buckets: Any, form: Any, clans: Any, tags: Array, notes: Array,
    in_bucket: Any, in_group: Any, names: Array, index: Array, out: Any,
) -> tuple[int, int]:  # fmt: skip
    """Fill one batch. Returns the next bucket and the number of groups.

    A sample holds a k-mer in one super-k-mer only, so a k-mer's holders are a disjoint union, and
    the sum of their 128-bit tags names the set. Only a set not met before is spelled out.
    """
    (rows, starts, stops, _, _), (flank, window) = buckets, form
    facts, sums, _, _, firsts = in_bucket
    weights, offsets, _, _ = out
    places, groups = in_group[0], 0
    while bucket < len(edges) - 1 and groups < _GROUPS and offsets[groups] < _TERMS:
        base, count = edges[bucket], edges[bucket + 1] - edges[bucket]
        bucket += 1
        if count == 1 and stops[base] - starts[base] == 1:
            continue
        _describe(buckets, base, count, window, tags, facts, sums)
        for j in range(window):
            for chain in range(_link(rows, base, count, j, flank, in_bucket)):
                first = item = firsts[chain]
                low, high, size = ZERO, ZERO, 0
                while item >= 0:
                    low, high = low + sums[item, 0], high + sums[item, 1]
                    size, item = size + facts[item, _SIZE], facts[item, _NEXT]
                if size < 2:
                    continue
                group = facts[first, _RECENT]
                slot = low & uint64(len(index) - 1)
                group = index[slot] if group < 0 else group
                while group >= 0 and (names[group, 0] != low or names[group, 1] != high):
                    if group == index[slot]:
                        slot = (slot + ONE) & uint64(len(index) - 1)
                    group = index[slot]
                if group < 0:
                    group, groups, item, size = groups, groups + 1, first, 0
                    index[slot], names[group, 0], names[group, 1] = group, low, high
                    weights[group] = 0
                    while item >= 0:
                        for place in range(starts[base + item], stops[base + item]):
                            places[size] = place
                            size += 1
                        item = facts[item, _NEXT]
                    _write_terms(group, size, in_group, buckets, clans, notes, out)
                facts[first, _RECENT] = group
                weights[group] += 1
    return bucket, groups
