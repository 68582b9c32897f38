"""Sort the k-mers of each bucket into colour classes.

A k-mer's *colours* are the samples that have it. A *colour class* is a set of two colours or more,
and its *weight* is the number of k-mers that have just those colours. With abundances, the k-mers
of a class also have the same abundance in each colour. `dkmer.overlap.terms` says how a colour
class is written.

Each sample has a random 128-bit *tag*. A sample has a k-mer in only one super-k-mer, so a k-mer's
colours are a disjoint union of its super-k-mers' colours, and the sum of their tags names the set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import Chains, chains_in
from dkmer.overlap.clades import Clades
from dkmer.overlap.layout import RowLayout
from dkmer.overlap.terms import (
    LAST_CLASS,
    NOTES,
    PARENT,
    REACH,
    ColourClasses,
    TermWork,
    write_terms,
)

# A batch ends once it has about this many colour classes, or this many terms.
_BATCH_CLASSES = 1 << 17
_BATCH_TERMS = 1 << 21
_LOW, _HIGH = range(2)  # These are the two words of a tag.


class _Batch(NamedTuple):
    """The colour classes found so far, in a hash table by tag with linear probing."""

    classes: ColourClasses
    tags: Array
    """The sum of the tags of each colour class."""
    slots: Array
    """The number of a colour class, or -1. The length is a power of two."""


class ColourClassFinder:
    """Finds the colour classes in buckets, and meanwhile bounds each sample's number of matches."""

    def __init__(self, scheme: RowLayout, clades: Clades) -> None:
        samples = len(clades.of_sample)
        self._scheme = scheme
        self._clades = clades
        self._notes = np.zeros((samples, len(NOTES)), int64)
        self._notes[:, PARENT] = np.arange(samples)
        self._tags = np.random.default_rng(0).integers(0, 2**64, (samples, 2), uint64)

    def classes(self, buckets: Buckets) -> Iterator[ColourClasses]:
        """Yield the colour classes in batches. A class may come again in another batch."""
        if not len(buckets.rows):
            return
        hashes = buckets.hashes
        edges = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1], [True]]))
        most_colours = int(np.add.reduceat(buckets.stops - buckets.starts, edges[:-1]).max())
        row_tags = np.empty((len(buckets.rows), 2), uint64)
        _sum_tags(buckets, self._tags, row_tags)
        work = TermWork(
            buckets,
            self._clades,
            self._notes,
            places=np.empty(most_colours, int64),
            clade_colours=np.zeros(len(self._clades.offsets), int64),
        )
        batch = self._new_batch(buckets, most_colours)
        self._clear(batch)
        count = 0
        for chains in chains_in(buckets, edges, self._scheme):
            done = 0
            while True:
                done, count = _add_chains(chains, done, row_tags, work, batch, count)
                if done == len(chains.weights):
                    break
                yield batch.classes.first(count)
                self._clear(batch)
                count = 0
        yield batch.classes.first(count)

    def most_matches(self) -> Array:
        """For each sample, a bound on the number of samples that share a colour class with it."""
        roots = self._notes[:, PARENT]
        while (roots[roots] != roots).any():
            roots = roots[roots]
        component_sizes = np.bincount(roots)[roots]
        return np.minimum(self._notes[:, REACH], component_sizes)

    def _new_batch(self, buckets: Buckets, most_colours: int) -> _Batch:
        """Allocate a batch, with room to spare for one last class of `most_colours` colours."""
        samples = len(self._notes)
        superkmers = len(buckets.rows)
        most_classes = max(_BATCH_CLASSES, min(64 * samples, superkmers))
        most_classes = min(most_classes, self._scheme.window * superkmers)
        most_terms = max(_BATCH_TERMS, 6 * most_classes) + most_colours
        classes = ColourClasses(
            weights=np.empty(most_classes, int64),
            offsets=np.zeros(most_classes + 1, int64),
            terms=np.empty(most_terms, int32),
            values=np.empty(most_terms if len(buckets.counts) else 0, int64),
        )
        slots = np.empty(1 << (3 * most_classes // 2).bit_length(), int32)
        return _Batch(classes, np.empty((most_classes, 2), uint64), slots)

    def _clear(self, batch: _Batch) -> None:
        batch.slots[:] = -1
        self._notes[:, LAST_CLASS] = -1


@kernel
def _sum_tags(buckets: Buckets, sample_tags: Array, row_tags: Array) -> None:
    """For each super-k-mer, sum the tags of its colours, each mixed with any abundance."""
    for row in range(uint64(len(buckets.starts))):
        low = high = ZERO
        for place in range(uint64(buckets.starts[row]), uint64(buckets.stops[row])):
            sample = uint64(buckets.colours[place])
            tag_low, tag_high = sample_tags[sample, _LOW], sample_tags[sample, _HIGH]
            if len(buckets.counts):
                abundance = uint64(buckets.counts[place])
                tag_low = mix_word(tag_low + abundance)
                tag_high = mix_word(tag_high + abundance)
            low += tag_low
            high += tag_high
        row_tags[row, _LOW], row_tags[row, _HIGH] = low, high


@step
def _look_up(batch: _Batch, low: uint64, high: uint64) -> tuple[uint64, int64]:
    """Find a tag's slot. Returns that, and the colour class in it or -1."""
    mask = uint64(len(batch.slots) - 1)
    slot = low & mask
    colour_class = int64(batch.slots[slot])
    while colour_class >= 0 and (
        batch.tags[uint64(colour_class), _LOW] != low
        or batch.tags[uint64(colour_class), _HIGH] != high
    ):
        slot = (slot + ONE) & mask
        colour_class = int64(batch.slots[slot])
    return slot, colour_class


@step
def _list_colours(chains: Chains, chain: int, buckets: Buckets, places: Array) -> int:
    """List where each colour of a chain lies in ``buckets.colours``. Returns how many there are."""
    size = 0
    for item in range(uint64(chains.offsets[chain]), uint64(chains.offsets[chain + 1])):
        row = chains.items[item]
        for place in range(buckets.starts[row], buckets.stops[row]):
            places[size] = place
            size += 1
    return size


@kernel
def _add_chains(
    chains: Chains, chain: int, row_tags: Array, work: TermWork, batch: _Batch, count: int
) -> tuple[int, int]:
    """Add chains, from number `chain`, to a batch of `count` colour classes until it is full.

    Only a set of colours that the batch lacks has its colours listed and its terms written.
    Returns the next chain, and the new number of colour classes.
    """
    out = batch.classes
    room = len(out.terms) - len(work.places)
    while chain < len(chains.weights) and count < len(out.weights) and out.offsets[count] < room:
        low = high = ZERO
        for item in range(uint64(chains.offsets[chain]), uint64(chains.offsets[chain + 1])):
            row = uint64(chains.items[item])
            low += row_tags[row, _LOW]
            high += row_tags[row, _HIGH]
        slot, colour_class = _look_up(batch, low, high)
        if colour_class < 0:
            colour_class = int64(count)
            count += 1
            batch.slots[slot] = colour_class
            batch.tags[colour_class, _LOW], batch.tags[colour_class, _HIGH] = low, high
            out.weights[colour_class] = 0
            size = _list_colours(chains, chain, work.buckets, work.places)
            write_terms(colour_class, size, work, out)
        out.weights[uint64(colour_class)] += chains.weights[chain]
        chain += 1
    return chain, count
