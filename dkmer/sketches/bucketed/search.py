"""The buckets that a search needs."""

import numpy as np

from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import without_repeats
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.sources import EXTENT_ROWS
from dkmer.sketches.bucketed.segments import BucketReader, BucketSketches


class SearchSource:
    """The queries followed by the subjects, of which only the buckets that a query has are read."""

    def __init__(self, queries: BucketSketches, subjects: BucketSketches) -> None:
        self._queries = BucketReader(queries)
        self._subjects = BucketReader(subjects)
        self.layout = queries.scheme
        self.sample_count = len(queries) + len(subjects)
        self.hash_limit = queries.scheme.threshold

    def extent(self) -> Array:
        of_queries = self._queries.extent()
        of_subjects = self._subjects.extent()
        # Each row of a query makes the search read one block of each segment at the most.
        blocks_a_segment = max(len(of_subjects) / self._subjects.segment_count, 1)
        share_read = min(of_queries[:, EXTENT_ROWS].sum() / blocks_a_segment, 1)
        of_subjects[:, EXTENT_ROWS:] = of_subjects[:, EXTENT_ROWS:] * share_read
        both = np.concatenate([of_queries, of_subjects])
        return both[np.argsort(both[:, FIRST_HASH], kind="stable")]

    def buckets(self, low: int, high: int) -> Buckets:
        of_queries = self._queries.buckets(low, high)
        of_subjects = self._subjects.buckets(low, high, without_repeats(of_queries.hashes))
        colours = of_subjects.colours + np.int32(self._queries.sample_count)
        return Buckets.join([of_queries, of_subjects._replace(colours=colours)], self.layout)
