"""Make a count table of what other tables do or do not share."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Unpack

from dkmer.api.count_table import CountTable
from dkmer.api.counts import check_counted_alike, warn_of_cut_tables
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.checks import check_int
from dkmer.counts.set_operations import LARGEST_COUNT, SetOperation, combine_tables
from dkmer.counts.table import TABLE
from dkmer.engine.options import RunOptions
from dkmer.engine.stores import make_store
from dkmer.errors import OptionError
from dkmer.formats.output import check_not_read
from dkmer.inputs.samples import Path, as_list


@documented
def intersect(
    tables: Iterable[Path | CountTable],
    output: Path | None = None,
    *,
    min_count: int = 1,
    max_count: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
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
    return _combine("intersect", tables, operation, output, force, run)


@documented
def subtract(
    tables: Iterable[Path | CountTable],
    output: Path | None = None,
    *,
    min_count: int = 1,
    max_count: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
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
    return _combine("subtract", tables, operation, output, force, run)


def _operation(keeps_shared: bool, min_count: int, max_count: int | None) -> SetOperation:
    least = check_int("min-count", min_count, 1)
    most = LARGEST_COUNT if max_count is None else check_int("max-count", max_count, least)
    return SetOperation(keeps_shared, least, most)


def _combine(
    verb: str,
    given: Iterable[Path | CountTable],
    operation: SetOperation,
    output: Path | None,
    force: bool,
    run: RunOptions,
) -> CountTable:
    stores = [store_of(one, TABLE) for one in as_list(given)]
    if len(stores) < 2:
        raise OptionError(f"give two or more count tables to {verb}")
    check_not_read(output, [store.label for store in stores])
    check_counted_alike(stores, verb, "k", "forward")
    tables = [store.content for store in stores]
    bounding = stores if operation.keeps_shared else stores[:1]
    # What a table lacks is not missed if the result leaves it out anyway.
    warn_of_cut_tables(bounding, "so the result lacks them too", operation.min_count)
    warn_of_cut_tables(stores[len(bounding) :], "so those are not subtracted")
    lowest_kept = min(store.content.counting.min_count for store in bounding)
    counting = replace(tables[0].counting, min_count=max(operation.min_count, lowest_kept))
    fingerprints = [table.fingerprint() for table in tables]
    key = [fingerprints, operation] if all(fingerprints) else None
    job = partial(combine_tables, tables, operation, counting)
    return CountTable(make_store(TABLE, job, TABLE.target(output, force), run, key))
