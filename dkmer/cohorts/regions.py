"""Sets of sites, as ranges."""

from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.kernels.jit import Array


class Regions(NamedTuple):
    """Ranges that neither overlap nor touch. A range's stop is not in it."""

    edges: Array = np.empty(0, int64)
    """The start and the stop of each range in turn, in order."""

    @classmethod
    def of(cls, starts: Array, stops: Array) -> "Regions":
        """The union of any ranges."""
        order = np.flatnonzero(starts < stops)
        order = order[np.argsort(starts[order], kind="stable")]
        starts = starts[order]
        reached = np.maximum.accumulate(stops[order])
        is_first = starts > np.append(-1, reached[:-1])[: len(starts)]
        edges = np.column_stack([starts[is_first], reached[np.roll(is_first, -1)]])
        return cls(edges.reshape(-1).astype(int64))

    @property
    def starts(self) -> Array:
        return self.edges[::2]

    @property
    def stops(self) -> Array:
        return self.edges[1::2]

    def joined(self, starts: Array, stops: Array) -> "Regions":
        """These regions, and some more ranges."""
        return Regions.of(np.append(self.starts, starts), np.append(self.stops, stops))

    def union(self, other: "Regions") -> "Regions":
        return self.joined(other.starts, other.stops)

    def without(self, other: "Regions") -> "Regions":
        edges = np.sort(np.append(self.edges, other.edges))
        is_left = (self.hold(edges) & ~other.hold(edges))[:-1]
        return Regions.of(edges[:-1][is_left], edges[1:][is_left])

    def hold(self, sites: Array) -> Array:
        """Whether each site is in a range."""
        return self.edges.searchsorted(sites, "right") % 2 == 1

    def closed_up(self, sites: Array) -> Array:
        """Where sites would be if the ranges were cut out. One in a range moves to its start."""
        passed = self.edges.searchsorted(sites, "right")
        starts = np.append(self.starts, 0)[passed // 2]
        return np.where(passed % 2, starts, sites) - self._sizes_before()[passed // 2]

    def reopened(self, sites: Array) -> Array:
        """The inverse of `closed_up`, for sites outside the ranges."""
        return (
            sites + self._sizes_before()[self.closed_up(self.starts).searchsorted(sites, "right")]
        )

    def _sizes_before(self) -> Array:
        return np.append(0, np.cumsum(self.stops - self.starts))
