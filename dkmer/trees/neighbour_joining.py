"""Saitou and Nei's neighbour joining, without looking at every pair in every step.

With n nodes left, a step joins the pair of least d(i, j) - u(i) - u(j), where u(i) is the sum of a
node's distances over n - 2. A step changes each u only slightly. So a row's least d(i, j) - u(j),
as it was last seen, less the most that any u has risen since, is a lower bound for the row. Only
the few rows whose bound could win are read again, which makes the usual time quadratic. The idea is
that of Clausen's dynamic neighbour joining (2023).
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.trees.shape import Tree

_MOST_IN_DOUBLES = 10_000  # A larger triangle is held in single precision.
_FEW_NODES = 32  # With so few, every row is read.
_TIE = 1e-12  # A row that could beat the best pair by no more than this is not read.
_STEPS_A_CALL = 64  # Between calls of the kernel, Python can take a Ctrl-C.


class Triangle(NamedTuple):
    """The distances above the diagonal. For i < j, d(i, j) is ``values[shifts[i] + j]``."""

    values: Array
    shifts: Array

    @staticmethod
    def nbytes(leaves: int) -> int:
        return leaves * (leaves - 1) // 2 * _dtype(leaves).itemsize

    @classmethod
    def empty(cls, leaves: int) -> "Triangle":
        rows = np.arange(leaves)
        shifts = rows * (2 * leaves - rows - 1) // 2 - rows - 1
        return cls(np.empty(leaves * (leaves - 1) // 2, _dtype(leaves)), shifts)


class _Nodes(NamedTuple):
    """The nodes that are left are in the first slots of each array, as they are in the triangle."""

    numbers: Array
    sums: Array
    bounds: Array
    """Each row's lower bound on d(i, j) - u(j)."""
    earlier_u: Array
    """Each u as it was before the step."""


class _Joins(NamedTuple):
    """For each step, the two nodes that it joined, and the lengths of their branches."""

    children: Array
    lengths: Array


def _dtype(leaves: int) -> np.dtype:
    return np.dtype(np.float64 if leaves <= _MOST_IN_DOUBLES else np.float32)


def neighbour_joining(triangle: Triangle) -> Tree:
    """The unrooted tree. The triangle is overwritten, and a negative length becomes 0."""
    leaves = len(triangle.shifts)
    if leaves < 3:
        half = float(triangle.values.sum()) / 2
        return Tree([()] * leaves + [tuple(range(leaves))], [half] * leaves + [0.0])
    nodes = _Nodes(np.arange(leaves), np.zeros(leaves), np.full(leaves, -np.inf), np.zeros(leaves))
    joins = _Joins(np.empty((leaves - 3, 2), int64), np.empty((leaves - 3, 2)))
    join = _join_doubles if triangle.values.dtype == np.float64 else _join_singles
    for count in range(leaves, 3, -_STEPS_A_CALL):
        join(triangle, nodes, count, max(count - _STEPS_A_CALL, 3), joins)

    lengths = np.zeros(2 * leaves - 2)
    lengths[joins.children] = joins.lengths
    to_second, to_third, between = triangle.values[triangle.shifts[[0, 0, 1]] + [1, 2, 2]].tolist()
    first_length = (to_second + to_third - between) / 2
    lengths[nodes.numbers[:3]] = first_length, to_second - first_length, to_third - first_length
    inner = [*joins.children.tolist(), nodes.numbers[:3].tolist()]
    return Tree([()] * leaves + [*map(tuple, inner)], np.maximum(lengths, 0).tolist())


@step
def _place(triangle: Triangle, one: int, other: int) -> uint64:
    return uint64(triangle.shifts[uint64(min(one, other))] + max(one, other))


@step
def _sum_distances(triangle: Triangle, sums: Array) -> None:
    for row in range(len(sums)):
        for column in range(row + 1, len(sums)):
            distance = triangle.values[_place(triangle, row, column)]
            sums[row] += distance
            sums[column] += distance


@step
def _read_row(triangle: Triangle, nodes: _Nodes, count: int, row: int) -> tuple[float, int]:
    """Make a row's bound exact. Returns its least criterion times n - 2, and the column of that."""
    least = np.inf
    partner = row + 1
    shift = triangle.shifts[row]
    for column in range(row + 1, count):
        value = triangle.values[uint64(shift + column)] * (count - 2.0) - nodes.sums[uint64(column)]
        if value < least:
            least, partner = value, column
    nodes.bounds[row] = least / (count - 2)
    return least - nodes.sums[row], partner


@step
def _closest_pair(triangle: Triangle, nodes: _Nodes, count: int) -> tuple[int, int]:
    """Of equal pairs among the rows that are read, the first wins."""
    scale = count - 2.0
    first, least = 0, np.inf
    for row in range(count - 1):
        bound = nodes.bounds[row] * scale - nodes.sums[row]
        if bound < least:
            first, least = row, bound
    least, second = _read_row(triangle, nodes, count, first)
    for row in range(count - 1):
        could_win = (nodes.bounds[row] + _TIE) * scale - nodes.sums[row] < least
        if could_win or count <= _FEW_NODES:
            value, partner = _read_row(triangle, nodes, count, row)
            if value < least or (value == least and row < first):
                first, second, least = row, partner, value
    return first, second


@step
def _merge(triangle: Triangle, nodes: _Nodes, count: int, first: int, second: int) -> None:
    """Put the new node in slot `first`, and move the last node to slot `second`."""
    values = triangle.values
    last = count - 1
    half = values[_place(triangle, first, second)] / 2
    for other in range(count):
        nodes.earlier_u[other] = nodes.sums[other] / (count - 2)
        if other == first or other == second:
            continue
        place, second_place = _place(triangle, first, other), _place(triangle, second, other)
        mean = (np.float64(values[place]) + values[second_place]) / 2
        values[place] = mean - half
        nodes.sums[other] = nodes.sums[other] - mean - half
    for other in range(last):
        if other != second:
            values[_place(triangle, second, other)] = values[_place(triangle, last, other)]
    nodes.numbers[second] = nodes.numbers[last]
    nodes.sums[second] = nodes.sums[last]
    nodes.earlier_u[second] = nodes.earlier_u[last]
    nodes.sums[first] = 0
    for other in range(last):
        if other != first:
            nodes.sums[first] += values[_place(triangle, first, other)]


@step
def _update_bounds(triangle: Triangle, nodes: _Nodes, count: int, first: int, second: int) -> None:
    """Keep the bounds true of the `count` nodes that a step left, with new ones in two slots."""
    rise = -np.inf
    for node in range(count):
        if node != first:
            rise = max(rise, nodes.sums[node] / (count - 2) - nodes.earlier_u[node])
    for row in range(count):
        nodes.bounds[row] -= rise
    for column in (first, second):
        if column < count:
            u = nodes.sums[column] / (count - 2)
            for row in range(column):
                value = triangle.values[_place(triangle, row, column)] - u
                nodes.bounds[row] = min(nodes.bounds[row], value)
            nodes.bounds[column] = -np.inf


def _join(triangle: Triangle, nodes: _Nodes, start: int, stop: int, joins: _Joins) -> None:
    """Take the steps that leave `stop` nodes of `start`."""
    leaves = len(nodes.sums)
    if start == leaves:
        _sum_distances(triangle, nodes.sums)
    for count in range(start, stop, -1):
        first, second = _closest_pair(triangle, nodes, count)
        half = triangle.values[_place(triangle, first, second)] / 2
        skew = (nodes.sums[first] - nodes.sums[second]) / (2 * count - 4)
        done = leaves - count
        joins.children[done, 0], joins.lengths[done, 0] = nodes.numbers[first], half + skew
        joins.children[done, 1], joins.lengths[done, 1] = nodes.numbers[second], half - skew
        nodes.numbers[first] = leaves + done
        _merge(triangle, nodes, count, first, second)
        _update_bounds(triangle, nodes, count - 1, first, second)


_join_doubles, _join_singles = kernel(_join), kernel(_join)
