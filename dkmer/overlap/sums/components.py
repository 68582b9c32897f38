"""Bound the entries in each row of the matrix by the samples that colour classes connect."""

from collections.abc import Iterable

import numpy as np
from numpy import int32, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.overlap.clades import Clades
from dkmer.overlap.terms import HEADER_WORDS, ColourClasses, next_class, without_sign


def component_sizes(
    batches: Iterable[ColourClasses], clades: Clades, joined_clades: Iterable[int]
) -> Array:
    """For each sample, how many samples the classes connect it to, itself included.

    The members of each of `joined_clades` are connected, as are those of a clade that is a term.
    """
    samples = len(clades.of_sample)
    parents = np.arange(clades.term_count, dtype=int32)
    is_joined = np.zeros(clades.term_count, bool)
    is_joined[[samples + clade for clade in joined_clades]] = True
    for classes in batches:
        _join_terms(classes.stream, parents, is_joined)
    for clade in np.flatnonzero(is_joined[samples:]).tolist():
        _join_members(clades.members_of(clade), samples + clade, parents)
    while (parents[parents] != parents).any():
        parents = parents[parents]
    roots = parents[:samples]
    return np.bincount(roots)[roots]


@step
def _root(parents: Array, node: uint64) -> uint64:
    """Find the root of a node's tree, and halve the path to it on the way."""
    while uint64(parents[node]) != node:
        parents[node] = parents[uint64(parents[node])]
        node = uint64(parents[node])
    return node


@step
def _join(parents: Array, root: uint64, node: uint64) -> uint64:
    """Join a node's tree to that of `root`. The lower root stays, which keeps the trees flat."""
    other = _root(parents, node)
    parents[max(root, other)] = min(root, other)
    return min(root, other)


@kernel
def _join_terms(stream: Array, parents: Array, is_term: Array) -> None:
    position = 0
    while position < len(stream):
        end = next_class(stream, position)
        root = _root(parents, without_sign(stream[position + HEADER_WORDS]))
        for place in range(uint64(position + HEADER_WORDS), uint64(end)):
            node = without_sign(stream[place])
            is_term[node] = True
            root = _join(parents, root, node)
        position = end


@kernel
def _join_members(members: Array, clade_term: int, parents: Array) -> None:
    root = _root(parents, uint64(clade_term))
    for place in range(len(members)):
        root = _join(parents, root, uint64(members[place]))
