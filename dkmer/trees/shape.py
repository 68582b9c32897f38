"""A tree as two lists. Nothing here recurses, since a tree can be as deep as it has leaves."""

from typing import NamedTuple


class Tree(NamedTuple):
    """The first nodes are the leaves, and the last is the root."""

    children: list[tuple[int, ...]]
    lengths: list[float]
    """The length of the branch above each node."""

    @property
    def root(self) -> int:
        return len(self.children) - 1

    def preorder(self) -> list[int]:
        """The nodes, each before its children."""
        order = []
        waiting = [self.root]
        while waiting:
            order.append(waiting.pop())
            waiting += reversed(self.children[order[-1]])
        return order

    def depths(self) -> list[float]:
        """Each node's distance from the root."""
        depths = [0.0] * len(self.children)
        for node in self.preorder():
            for child in self.children[node]:
                depths[child] = depths[node] + self.lengths[child]
        return depths

    def rooted_at_midpoint(self) -> "Tree":
        """The same tree, with a new root halfway between its two farthest leaves."""
        # The deepest leaf is one end of a longest path, whose midpoint lies above that leaf.
        depths = self.depths()
        leaves = [node for node, children in enumerate(self.children) if not children]
        node = max(leaves, key=depths.__getitem__)
        left = max(self._rooted_above(node, 0).depths()) / 2
        parents = self._parents()
        while left > self.lengths[node] and parents[node] != self.root:
            left -= self.lengths[node]
            node = parents[node]
        return self._rooted_above(node, min(left, self.lengths[node]))

    def _parents(self) -> dict[int, int]:
        return {child: node for node, children in enumerate(self.children) for child in children}

    def _rooted_above(self, node: int, height: float) -> "Tree":
        """Put a new root on a node's branch, and turn round the path from there to the old one."""
        parents = self._parents()
        children = [*self.children, (node, parents[node])]
        lengths = [*self.lengths, 0.0]
        lengths[node] = height
        length = self.lengths[node] - height
        while node != self.root:
            below, node = node, parents[node]
            above = () if node == self.root else (parents[node],)
            children[node] = (*(child for child in children[node] if child != below), *above)
            lengths[node], length = length, self.lengths[node]
        return Tree(children, lengths)
