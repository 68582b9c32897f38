"""Make a count table of what other tables do or do not share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of, store_of
from dkmer.checks import check_int
from dkmer.counts.joining import combine_counts
from dkmer.counts.set_operations import LARGEST_COUNT, SetOperation
from dkmer.inputs.samples import as_list
from dkmer.options import Path, RunOptions

if TYPE_CHECKING:
    from dkmer.api.count_table import CountTable


@job
def intersect(
    tables: "Iterable[Path | CountTable]",
    output: Path | None = None,
    *,
    min_count: int = 1,
    max_count: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "CountTable":
    """Keep the k-mers that all the tables have, each with the least of its counts.

    Args:
        tables: Count tables, as results or as the paths of stores.
        output: The store to write. Without one, the result stays in memory.
        min_count: Leave out the k-mers whose count in the result is lower than this.
        max_count: Leave out those whose count is higher than this.

    Returns:
        A CountTable.

    Raises:
        OptionError: There are fewer than two tables, or a count is out of range.
        StoreError: The tables differ in k or in strandedness, or the output cannot be written.

    Example:
        >>> child = dkmer.count({"child": ["AACCA", "AACC"]}, k=4)
        >>> parent = dkmer.count({"parent": "AACC"}, k=4)
        >>> dkmer.intersect([child, parent]).dump().values.tolist()
        [['AACC', 1]]
    """
    operation = _operation(True, min_count, max_count)
    stores = [store_of(one, "table") for one in as_list(tables)]
    return result_of(combine_counts(stores, operation, output, force, run))


@job
def subtract(
    tables: "Iterable[Path | CountTable]",
    output: Path | None = None,
    *,
    min_count: int = 1,
    max_count: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "CountTable":
    """Keep the k-mers of the first table that no other has, with their counts.

    Args:
        tables: Count tables, as results or as the paths of stores.
        output: The store to write. Without one, the result stays in memory.
        min_count: Leave out the k-mers whose count in the result is lower than this.
        max_count: Leave out those whose count is higher than this.

    Returns:
        A CountTable.

    Raises:
        OptionError: There are fewer than two tables, or a count is out of range.
        StoreError: The tables differ in k or in strandedness, or the output cannot be written.

    Example:
        >>> child = dkmer.count({"child": ["AACCA", "AACC"]}, k=4)
        >>> parent = dkmer.count({"parent": "AACC"}, k=4)
        >>> dkmer.subtract([child, parent]).dump().values.tolist()
        [['ACCA', 1]]
    """
    operation = _operation(False, min_count, max_count)
    stores = [store_of(one, "table") for one in as_list(tables)]
    return result_of(combine_counts(stores, operation, output, force, run))


def _operation(keeps_shared: bool, min_count: int, max_count: int | None) -> SetOperation:
    least = check_int("min-count", min_count, 1)
    most = LARGEST_COUNT if max_count is None else check_int("max-count", max_count, least)
    return SetOperation(keeps_shared, least, most)
