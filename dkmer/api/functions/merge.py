"""Make one store of several."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of, store_of
from dkmer.cohorts.building import join_cohorts
from dkmer.cohorts.stored_cohort import COHORT
from dkmer.counts.joining import add_counts
from dkmer.counts.table import TABLE
from dkmer.errors import OptionError
from dkmer.inputs.samples import as_list
from dkmer.options import Path, RunOptions
from dkmer.sketches.building import join_collections
from dkmer.sketches.registry import COLLECTION

if TYPE_CHECKING:
    from dkmer.api.cohort import Cohort
    from dkmer.api.collection import Collection
    from dkmer.api.count_table import CountTable


@job
def merge(
    stores: "Path | Iterable[Path | Collection | Cohort | CountTable]",
    output: Path | None = None,
    *,
    min_count: int = 1,
    scaled: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Any:
    """Join collections, or cohorts, into one of a single segment, or add up count tables.

    A sample that is in several collections is kept once. With `force`, a collection can be
    compacted in its own place.

    Args:
        stores: Collections, cohorts or count tables, as results or as the paths of stores.
        output: The store to write. Without one, the result stays in memory.
        min_count: For tables, leave out the k-mers whose sum is lower than this.
        scaled: For collections, keep one k-mer in this many. The default is the coarsest one's.

    Returns:
        A Collection, a Cohort or a CountTable.

    Raises:
        InputError: Two collections have different samples under one name.
        OptionError: An option is for the other kind of store.
        StoreError: The stores were not made alike, or the output cannot be written.

    Example:
        >>> first = dkmer.sketch({"a": "GATTACAGGT"}, k=5, scaled=1)
        >>> second = dkmer.sketch({"b": "GATTACACCA"}, k=5, scaled=1)
        >>> dkmer.merge([first, second]).names
        ['a', 'b']
    """
    opened = [store_of(store, "table", "collection", "cohort") for store in as_list(stores)]
    if not opened:
        raise OptionError("give the collections or the count tables to merge")
    first = opened[0]
    opened = [store.require(first.kind) for store in opened]
    target = first.kind.target(output, force)
    if scaled is not None and first.kind != COLLECTION:
        raise OptionError(f"scaled is for collections, and {first.label} is {first.kind.noun}")
    if first.kind == TABLE:
        return result_of(add_counts(opened, target, min_count, run))
    if min_count != 1:
        raise OptionError(f"min-count is for count tables, and {first.label} is {first.kind.noun}")
    if first.kind == COHORT:
        return result_of(join_cohorts(opened, target, run))
    return result_of(join_collections(opened, target, scaled, run))
