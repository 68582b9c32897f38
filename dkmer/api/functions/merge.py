"""Make one store of several."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from dkmer.api.collection import Collection
from dkmer.api.count_table import CountTable
from dkmer.api.counts import check_counted_alike, warn_of_cut_tables
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.checks import check_int
from dkmer.counts.building import merge_tables
from dkmer.counts.table import TABLE, Table
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError, warn
from dkmer.formats.output import check_not_read
from dkmer.inputs.samples import Path, as_list
from dkmer.messages import abbreviate
from dkmer.sketches.building import merge_collection
from dkmer.sketches.combining import LabelledMethod, combine, common_method, first_of_each_name
from dkmer.sketches.method import Sketches
from dkmer.sketches.registry import COLLECTION
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter


@documented
def merge(
    stores: Path | Iterable[Path | Collection | CountTable],
    output: Path | None = None,
    *,
    min_count: int = 1,
    scaled: int | None = None,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Any:
    """Join collections into one of a single segment, or add up count tables.

    A sample that is in several collections is kept once. With `force`, a collection can be
    compacted in its own place.

    Args:
        stores: Collections, or count tables, as results or as the paths of stores.
        output: The store to write. Without one, the result stays in memory.
        min_count: For tables, leave out the k-mers whose sum is lower than this.
        scaled: For collections, keep one k-mer in this many. The default is the coarsest one's.

    Returns:
        A Collection or a CountTable.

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
    opened = [store_of(store, TABLE, COLLECTION) for store in as_list(stores)]
    if not opened:
        raise OptionError("give the collections or the count tables to merge")
    first = opened[0]
    opened = [store.require(first.kind) for store in opened]
    target = first.kind.target(output, force)
    if first.kind is TABLE:
        if scaled is not None:
            raise OptionError(f"scaled is for collections, and {first.label} is {TABLE.noun}")
        return _merge_tables(opened, target, min_count, run)
    if min_count != 1:
        raise OptionError(f"min-count is for count tables, and {first.label} is {COLLECTION.noun}")
    return _merge_collections(opened, target, scaled, run)


def _merge_collections(
    stores: list[Store[Sketches]], target: Target | None, scaled: int | None, run: RunOptions
) -> Collection:
    methods = [LabelledMethod(store.label, store.content.scheme) for store in stores]
    common = common_method(
        methods, "merge", None if scaled is None else check_int("scaled", scaled, 1)
    )
    _check_all_keep_sequences_or_none(stores)
    _warn_of_other_min_counts(stores)
    for store in stores:
        method = store.content.scheme
        if method.abundance != common.abundance:
            flat = next(label for label, other in methods if not other.abundance)
            raise StoreError(
                f"cannot merge {store.label}, which has abundances, with {flat}, which has none; "
                "sketch them alike"
            )
        if method.scaled != common.scaled and scaled is None:
            warn(f"{store.label} has scaled {method.scaled}; it is merged at {common.scaled}")
        if target and store.is_at(target):
            if method.scaled != common.scaled:
                raise StoreError(f"{target.path} would lose k-mers; merge into another store")
            target = store.replaced_by(target)
    sets = [store.content for store in stores]

    def job(writer: ArrayWriter, runner: Runner) -> Sketches:
        combined = combine(sets, common, runner)
        kept = first_of_each_name(combined, "to keep both, sketch one under another name", runner)
        return merge_collection(combined.select(kept), writer, runner)

    fingerprints = [sketches.fingerprint() for sketches in sets]
    key = [fingerprints, common] if all(fingerprints) else None
    return Collection(make_store(COLLECTION, job, target, run, key))


def _check_all_keep_sequences_or_none(stores: list[Store[Sketches]]) -> None:
    labels = {store.content.genomes is not None: store.label for store in stores}
    if len(labels) > 1:
        raise StoreError(
            f"cannot merge {labels[True]}, which keeps its sequences, with {labels[False]}, which "
            "does not; sketch them alike"
        )


def _warn_of_other_min_counts(stores: list[Store[Sketches]]) -> None:
    labels = {store.content.min_count: store.label for store in stores if store.content.min_count}
    if len(labels) > 1:
        each = abbreviate([f"{label} with {count}" for count, label in labels.items()])
        warn(f"the stores differ in --min-count ({each}), so give it with each later --append")


def _merge_tables(
    stores: list[Store[Table]], target: Target | None, min_count: int, run: RunOptions
) -> CountTable:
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
    return CountTable(make_store(TABLE, partial(merge_tables, tables, counting), target, run, key))
