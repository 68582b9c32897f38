"""Write a colour class as a short sum of terms.

With n samples, term t < n is sample t, term n + c is all of clade c, and term ~t takes sample t
away. So a colour class that has most of a clade costs only a term for each member that it lacks.

With abundances, each term also has a *value*. A clade's value is 1, so a member with a higher
abundance is taken away from its clade and added again with its own value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.clades import Clades

REACH, PARENT, LAST_CLASS = NOTES = range(3)
"""The columns of the notes on each sample, which lie together so as to share a cache line.

REACH is the sum of the sizes of the sample's colour classes. PARENT is its parent in a union-find
forest that joins the samples of each colour class. LAST_CLASS is the last colour class of this
batch that has the sample with an abundance of 1.
"""

_WRITTEN = -1  # This replaces a clade's count of colours once its term is written.


class ColourClasses(NamedTuple):
    """Class c has the weight ``weights[c]`` and the terms ``terms[offsets[c]:offsets[c + 1]]``."""

    weights: Array
    offsets: Array
    terms: Array
    values: Array
    """The value of each term. It is empty without abundances."""

    @classmethod
    def join(cls, batches: Sequence["ColourClasses"]) -> "ColourClasses":
        """Put any number of batches end to end."""
        nothing = np.empty(0, int64)
        lengths = np.concatenate([[0], *(np.diff(batch.offsets) for batch in batches)])
        return cls(
            weights=np.concatenate([nothing, *(batch.weights for batch in batches)]),
            offsets=np.cumsum(lengths),
            terms=np.concatenate([np.empty(0, int32), *(batch.terms for batch in batches)]),
            values=np.concatenate([nothing, *(batch.values for batch in batches)]),
        )

    def first(self, count: int) -> "ColourClasses":
        """A copy of the first `count` colour classes."""
        end = self.offsets[count]
        return ColourClasses(
            weights=self.weights[:count].copy(),
            offsets=self.offsets[: count + 1].copy(),
            terms=self.terms[:end].copy(),
            values=self.values[:end].copy(),
        )


class TermWork(NamedTuple):
    """What `write_terms` works with."""

    buckets: Buckets
    clades: Clades
    notes: Array
    """A row of NOTES for each sample."""
    places: Array
    """Where each colour of the class that is being written lies in ``buckets.colours``."""
    clade_colours: Array
    """At c + 1, how many of those with an abundance of 1 are in clade c. Between classes, zeros."""


@step
def write_terms(colour_class: int64, size: int, work: TermWork, out: ColourClasses) -> None:
    """Write the terms of a new colour class, whose `size` colours are listed in `work.places`."""
    first_plain = _note_colours(colour_class, size, work, out)
    end = _write_plain_terms(colour_class, size, work, out.terms, first_plain)
    if len(out.values):
        for place in range(first_plain, end):
            out.values[place] = 1
    for colour in range(size):
        sample = work.buckets.colours[work.places[colour]]
        work.clade_colours[work.clades.of_sample[sample] + 1] = 0
    out.offsets[colour_class + 1] = end


@step
def _root(notes: Array, sample: int64) -> int64:
    """Find the root of a sample's tree, and halve the path to it on the way."""
    while notes[sample, PARENT] != sample:
        notes[sample, PARENT] = notes[notes[sample, PARENT], PARENT]
        sample = notes[sample, PARENT]
    return sample


@step
def _note_colours(colour_class: int64, size: int, work: TermWork, out: ColourClasses) -> int:
    """Update each colour's notes, and write a term for each with an abundance above 1.

    The other colours are *plain*, and are counted by clade. Returns the place of the next term.
    """
    colours, counts = work.buckets.colours, work.buckets.counts
    at = out.offsets[colour_class]
    root = _root(work.notes, int64(colours[work.places[0]]))
    for colour in range(size):
        place = work.places[colour]
        sample = int64(colours[place])
        work.notes[sample, REACH] += size
        work.notes[_root(work.notes, sample), PARENT] = root
        if len(counts) and counts[place] > 1:
            out.terms[at] = sample
            out.values[at] = counts[place]
            at += 1
        else:
            work.notes[sample, LAST_CLASS] = colour_class
            work.clade_colours[work.clades.of_sample[sample] + 1] += 1
    return at


@step
def _write_plain_terms(
    colour_class: int64, size: int, work: TermWork, terms: Array, at: int
) -> int:
    """Write the plain colours in as few terms as their clades allow. Returns the next place."""
    clades = work.clades
    for colour in range(size):
        sample = int64(work.buckets.colours[work.places[colour]])
        clade = clades.of_sample[sample]
        present = work.clade_colours[clade + 1]
        if present == _WRITTEN or work.notes[sample, LAST_CLASS] != colour_class:
            continue
        # Using the clade costs a term for itself, and one for each member that is absent.
        if clade < 0 or 2 * present <= clades.offsets[clade + 1] - clades.offsets[clade] + 1:
            terms[at] = sample
            at += 1
            continue
        terms[at] = len(clades.of_sample) + clade
        at += 1
        work.clade_colours[clade + 1] = _WRITTEN
        for place in range(clades.offsets[clade], clades.offsets[clade + 1]):
            member = clades.members[place]
            if work.notes[member, LAST_CLASS] != colour_class:
                terms[at] = ~member
                at += 1
    return at
