import itertools

import dendropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.errors import OptionError
from dkmer.formats.newick import newick
from dkmer.trees.neighbour_joining import Triangle, neighbour_joining
from dkmer.trees.shape import Tree


def plain_branches(matrix):
    """Textbook neighbour joining, which gives each branch's length by the leaves below it."""
    below = [frozenset([leaf]) for leaf in range(len(matrix))]
    branches = {}
    while len(below) > 2:
        u = matrix.sum(axis=1) / (len(below) - 2)
        criteria = matrix - u - u[:, None] + np.diag([np.inf] * len(below))
        i, j = np.unravel_index(criteria.argmin(), criteria.shape)
        branches[below[i]] = (matrix[i, j] + u[i] - u[j]) / 2
        branches[below[j]] = (matrix[i, j] - u[i] + u[j]) / 2
        matrix[i] = matrix[:, i] = (matrix[i] + matrix[j] - matrix[i, j]) / 2
        matrix = np.delete(np.delete(matrix, j, 0), j, 1)
        below[i] |= below[j]
        del below[j]
    return branches | {below[0]: matrix[0, 1]}


def branches_of(tree):
    below = {}
    for node in reversed(tree.preorder()):
        below[node] = frozenset().union(*map(below.get, tree.children[node])) or frozenset([node])
    return {below[node]: tree.lengths[node] for node in below if node != tree.root}


def splits(branches, leaves):
    """Name each branch by its side that lacks leaf 0. The two branches of a root are one."""
    result = {}
    for side, length in branches.items():
        side = frozenset(range(leaves)) - side if 0 in side else side
        result[side] = result.get(side, 0) + max(length, 0)
    return result


def tree_of(matrix):
    triangle = Triangle.empty(len(matrix))
    triangle.values[:] = matrix[np.triu_indices(len(matrix), 1)]
    return neighbour_joining(triangle)


def distances(seed, leaves, spread):
    """Of points that each lie near an earlier one."""
    generator = np.random.default_rng(seed)
    points = generator.normal(size=(leaves, 8)) * generator.random((leaves, 1)) ** spread
    for leaf in range(1, leaves):
        points[leaf] += points[generator.integers(leaf)]
    return np.linalg.norm(points[:, None] - points, axis=2)


@given(st.integers(0, 999), st.sampled_from([3, 4, 9, 40, 150]), st.sampled_from([0, 3]))
def test_the_tree_is_the_textbook_one(seed, leaves, spread):
    matrix = distances(seed, leaves, spread)
    tree = tree_of(matrix)
    wanted = pytest.approx(splits(plain_branches(matrix), leaves), abs=1e-9)
    assert splits(branches_of(tree), leaves) == wanted
    rooted = tree.rooted_at_midpoint()
    assert splits(branches_of(rooted), leaves) == wanted
    depths = rooted.depths()
    sides = [
        Tree([*rooted.children, (side,)], [*rooted.lengths, 0]) for side in rooted.children[-1]
    ]
    assert [max(side.depths()) for side in sides] == pytest.approx([max(depths)] * 2)


def test_single_precision_and_identical_samples_keep_the_distances(monkeypatch):
    monkeypatch.setattr("dkmer.trees.neighbour_joining._MOST_IN_DOUBLES", 0)
    places = np.random.default_rng(0).choice([0, 0.001, 0.02, 0.3], 80)
    matrix = abs(places[:, None] - places)
    names = [f"s{leaf}" for leaf in range(80)]
    tree = dendropy.Tree.get(data=newick(*tree_of(matrix), names), schema="newick")
    along = tree.phylogenetic_distance_matrix()
    for a, b in itertools.combinations(tree.taxon_namespace, 2):
        wanted = matrix[names.index(a.label), names.index(b.label)]
        assert along(a, b) == pytest.approx(wanted, abs=1e-6)


def test_a_tree_deeper_than_pythons_stack_is_written_and_rooted():
    tree = tree_of(abs(np.arange(2500.0)[:, None] - np.arange(2500)))
    assert newick(*tree, ["x"] * 2500).count("x") == 2500
    assert max(tree.rooted_at_midpoint().depths()) == pytest.approx(2499 / 2)


def test_what_cannot_fit_the_memory_is_refused_before_any_work(monkeypatch):
    store = dkmer.sketch({f"s{n}": "ACGTTGCAAC" for n in range(5000)}, k=9, m=4, scaled=1)
    comparison = store.compare(memory="300MB")
    monkeypatch.setattr(dkmer.engine.runner.Runner, "each", None)
    for make in comparison.tree, lambda: store.tree(memory="300MB"):
        with pytest.raises(OptionError, match=r"take 100 MB, and there is room for 75 MB; raise"):
            make()
    with pytest.raises(OptionError, match=r"takes 200 MB, and there is room for 75 MB"):
        comparison.matrix()
