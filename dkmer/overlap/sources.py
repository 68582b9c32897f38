"""Whatever is compared gives its k-mers as buckets, a range of hashes at a time."""

from typing import Protocol

from dkmer.engine.planning import split_hashes_by_cost
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import RowLayout, flank_words

EXTENT_ROWS, EXTENT_COLOURS = 1, 2
"""The columns of an extent that follow its first hash."""
SCANNED_BYTES = 64
"""The memory that a colour takes in a task that gives each colour a row of its own."""
_MOST_TASK_BYTES = 1 << 26  # of decoded buckets

HashRange = tuple[int, int]


class BucketSource(Protocol):
    """Says which samples have which k-mers."""

    @property
    def layout(self) -> RowLayout: ...

    @property
    def sample_count(self) -> int: ...

    @property
    def hash_limit(self) -> int:
        """Every bucket's hash is below this."""

    def extent(self) -> Array:
        """For each stored block, its first hash, and about how many rows and colours it has."""

    def buckets(self, low: int, high: int) -> Buckets:
        """The buckets whose hash is at least `low` and below `high`."""


def hash_ranges(
    source: BucketSource, runner: Runner, growth: int = 1, colour_bytes: int = 8
) -> list[HashRange]:
    """Ranges of hashes whose buckets fit a task that needs `growth` times their decoded size."""
    extent = source.extent()
    row_bytes = 8 * (6 + flank_words(source.layout))
    if source.layout.abundance:
        colour_bytes += 24
    costs = extent[:, EXTENT_ROWS] * row_bytes + extent[:, EXTENT_COLOURS] * colour_bytes
    most = min(runner.task_memory // 4, _MOST_TASK_BYTES) // growth
    return split_hashes_by_cost(extent, costs, most, runner)
