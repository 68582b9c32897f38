"""Open a store, whichever kind it is."""

from collections.abc import Callable
from typing import Any

from dkmer.api.cohort import Cohort
from dkmer.api.collection import Collection
from dkmer.api.comparison import Comparison
from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.api.stores import open_store
from dkmer.cohorts.stored_cohort import COHORT
from dkmer.comparison.stored_comparison import COMPARISON
from dkmer.countmaps.stored_map import MAP
from dkmer.counts.table import TABLE
from dkmer.engine.stores import Store
from dkmer.inputs.samples import Path
from dkmer.sketches.registry import COLLECTION

AnyResult = Collection | Comparison | CountTable | CountMap | Cohort
_CLASSES: dict[str, Callable[[Store[Any]], AnyResult]] = {
    COLLECTION.name: Collection,
    COMPARISON.name: Comparison,
    TABLE.name: CountTable,
    MAP.name: CountMap,
    COHORT.name: Cohort,
}


def open(store: Path) -> AnyResult:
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
    return result_of(open_store(store))


def result_of(store: Store[Any]) -> AnyResult:
    """The public object for a store."""
    return _CLASSES[store.kind.name](store)
