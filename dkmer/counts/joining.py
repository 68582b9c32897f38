"""Bring several count tables together, if they were counted alike."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dkmer.checks import check_int
from dkmer.counts.building import merge_tables
from dkmer.counts.set_operations import SetOperation, combine_tables
from dkmer.counts.table import TABLE, Table
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import check_not_read
from dkmer.inputs.names import file_names, safe_names
from dkmer.messages import abbreviate
from dkmer.options import Path, RunOptions
from dkmer.store.draft import Target


def add_counts(
    stores: list[Store[Table]], target: Target | None, min_count: int, run: RunOptions
) -> Store[Table]:
    """Add tables up."""
    check_not_read(target.path if target else None, [store.label for store in stores])
    check_counted_alike(stores, "merge", "k", "forward", "document_frequency")
    tables = [store.content for store in stores]
    if len(tables) > 1:
        warn_of_cut_tables(stores, "so some sums are too low")
    lowest_kept = min(table.counting.min_count for table in tables)
    min_count = max(check_int("min-count", min_count, 1), lowest_kept)
    counting = replace(tables[0].counting, min_count=min_count)
    fingerprints = [table.fingerprint() for table in tables]
    key = [fingerprints, counting] if all(fingerprints) else None
    return make_store(TABLE, partial(merge_tables, tables, counting), target, run, key)


def combine_counts(
    stores: list[Store[Table]],
    operation: SetOperation,
    output: Path | None,
    force: bool,
    run: RunOptions,
) -> Store[Table]:
    """Intersect tables, or subtract the others from the first."""
    verb = "intersect" if operation.keeps_shared else "subtract"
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
    return make_store(TABLE, job, TABLE.target(output, force), run, key)


def check_counted_alike(stores: Sequence[Store[Any]], verb: str, *names: str) -> None:
    """Refuse tables or maps that differ in any of these fields of `Counting`."""
    first = stores[0]
    for other, name in itertools.product(stores, names):
        wanted = getattr(first.content.counting, name)
        value = getattr(other.content.counting, name)
        if value != wanted:
            raise StoreError(
                f"cannot {verb} {first.label} ({name} {wanted}) with {other.label} "
                f"({name} {value}); count them alike"
            )


def warn_of_cut_tables(stores: Sequence[Store[Any]], result: str, harmless: int = 1) -> None:
    """Warn of the tables whose --min-count is above `harmless`, and say what results from that."""
    labels: dict[int, list[str]] = {}
    for store in stores:
        labels.setdefault(store.content.counting.min_count, []).append(store.label)
    for least, own in sorted(labels.items()):
        if least > harmless:
            lacks = "lacks the k-mers that it" if len(own) == 1 else "lack the k-mers that they"
            warn(f"{abbreviate(own)} {lacks} counted fewer than {least} times, {result}")


def names_of_counts(stores: Sequence[Store[Any]], given: Sequence[str] = ()) -> list[str]:
    """A table or a map is named by its store, unless names are given."""
    paths = [one.label.removesuffix(".zarr") if one.manifest else one.kind.name for one in stores]
    return safe_names(list(given) or file_names(paths))
