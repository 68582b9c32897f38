"""Write a set of colours in as few terms as the clades allow. `terms` says what a term is."""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import Chains
from dkmer.overlap.clades import SMALLEST_CLADE, Clades, size_of
from dkmer.overlap.terms import ColourClasses


class TermWork(NamedTuple):
    """What `write_terms` works with. A *plain* colour is one with an abundance of 1."""

    buckets: Buckets
    clades: Clades
    plain: Array
    """The plain colours of the class that is being written."""
    is_plain: Array
    """For each sample, whether it is among those. Between classes, none is."""
    clade_colours: Array
    """At c + 1, how many of them are in clade c. Between classes, zeros."""

    @classmethod
    def of(cls, buckets: Buckets, clades: Clades, most_colours: int) -> "TermWork":
        return cls(
            buckets,
            clades,
            plain=np.empty(most_colours, int32),
            is_plain=np.zeros(len(clades.of_sample), bool),
            clade_colours=np.zeros(len(clades.offsets), int64),
        )


@step
def write_terms(chains: Chains, chain: int, work: TermWork, out: ColourClasses, at: int) -> int:
    """Write the colours of a chain as terms, from place `at`. Returns the next place."""
    buckets = work.buckets
    count = 0
    for item in range(uint64(chains.offsets[chain]), uint64(chains.offsets[chain + 1])):
        row = uint64(chains.items[item])
        for place in range(uint64(buckets.starts[row]), uint64(buckets.stops[row])):
            if len(buckets.counts) and buckets.counts[place] > 1:
                out.stream[at] = buckets.colours[place]
                out.values[at] = buckets.counts[place]
                at += 1
            else:
                work.plain[uint64(count)] = buckets.colours[place]
                count += 1
    end = _write_by_clade(count, work, out.stream, at)
    if len(out.values):
        for place in range(at, end):
            out.values[place] = 1
    return end


@step
def _write_by_clade(count: int, work: TermWork, stream: Array, at: int) -> int:
    """Write the first `count` plain colours. Returns the next place."""
    of_sample = work.clades.of_sample
    if 2 * count <= SMALLEST_CLADE or not len(work.clades.members):
        for colour in range(uint64(count)):
            stream[uint64(at) + colour] = work.plain[colour]
        return at + count
    for colour in range(uint64(count)):
        sample = uint64(work.plain[colour])
        work.is_plain[sample] = True
        work.clade_colours[uint64(of_sample[sample] + 1)] += 1
    left = count
    for colour in range(uint64(count)):
        sample = uint64(work.plain[colour])
        if not work.is_plain[sample]:
            continue
        clade = of_sample[sample]
        present = work.clade_colours[uint64(clade + 1)]
        # Using the clade costs a term for itself, and one for each member that is absent.
        if clade >= 0 and 2 * present > size_of(work.clades, clade) + 1:
            at = _write_clade(clade, work, stream, at)
            left -= present
        else:
            stream[uint64(at)] = sample
            at += 1
            work.is_plain[sample] = False
            work.clade_colours[uint64(clade + 1)] = 0
            left -= 1
        if not left:
            break
    return at


@step
def _write_clade(clade: int, work: TermWork, stream: Array, at: int) -> int:
    """Write a clade less its absent members, and unmark the others. Returns the next place."""
    clades = work.clades
    work.clade_colours[clade + 1] = 0
    stream[at] = len(clades.of_sample) + clade
    at += 1
    for place in range(uint64(clades.offsets[clade]), uint64(clades.offsets[clade + 1])):
        # To spare a branch, each member is written, and the next overwrites one that is there.
        member = clades.members[place]
        stream[uint64(at)] = ~member
        at += not work.is_plain[uint64(member)]
        work.is_plain[uint64(member)] = False
    return at
