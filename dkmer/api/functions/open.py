"""Open a store, whichever kind it is."""

from typing import TYPE_CHECKING

from dkmer.api.stores import result_of, store_of
from dkmer.options import Path

if TYPE_CHECKING:
    from dkmer.api.cohort import Cohort
    from dkmer.api.collection import Collection
    from dkmer.api.comparison import Comparison
    from dkmer.api.count_map import CountMap
    from dkmer.api.count_table import CountTable


def open(store: Path) -> "Collection | Comparison | CountTable | CountMap | Cohort":
    """Open a store, whichever kind it is. Its arrays are read only as they are needed.

    Args:
        store: The store's folder or URL.

    Returns:
        A Collection, a Comparison, a Cohort, a CountTable or a CountMap.

    Raises:
        StoreError: There is no store there, or it is unfinished, damaged or from a newer dkmer.

    Example:
        >>> _ = dkmer.count({"a": "GATTACA"}, "counts.zarr", k=5)
        >>> len(dkmer.open("counts.zarr"))
        3
    """
    return result_of(store_of(store))
