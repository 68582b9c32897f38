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
        self.hash_limit = min(self._queries.hash_limit, self._subjects.hash_limit)
        self._query_ids = _ids_among(queries, subjects)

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
        if self._query_ids is None:
            of_queries = self._queries.buckets(low, high)
            of_subjects = self._subjects.buckets(low, high, without_repeats(of_queries.hashes))
        else:
            of_all = self._subjects.buckets(low, high)
            of_queries = of_all.renumbered(self._query_ids)
            of_subjects = of_all.among(without_repeats(of_queries.hashes))
        colours = of_subjects.colours + np.int32(self._queries.sample_count)
        return Buckets.join([of_queries, of_subjects._replace(colours=colours)], self.layout)


def _ids_among(queries: BucketSketches, subjects: BucketSketches) -> Array | None:
    """If the queries were selected from the subjects, each subject's id as a query, or -1.

    Their blocks are then the same, and are decoded only once.
    """
    if queries.segments is not subjects.segments or queries.scheme != subjects.scheme:
        return None
    ids = np.full(queries.stored_count, -1)
    ids[queries.positions] = np.arange(len(queries))
    ids = ids[subjects.positions]
    return ids if np.count_nonzero(ids >= 0) == len(queries) else None
