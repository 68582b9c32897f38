"""The functions that make a store of others, or of other programs' files: merge and import."""

import dataclasses
import os
from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

from dkmer.api.collection import Collection
from dkmer.api.count_table import CountTable
from dkmer.api.counts import check_counted_alike
from dkmer.api.inputs import key_of, signature_files
from dkmer.api.opening import open_as
from dkmer.checks import check_int
from dkmer.counts.counting import import_text, merge_tables
from dkmer.counts.parameters import Counting
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, OptionError, StoreError, warn
from dkmer.formats.counts import length_of_first_kmer, text_of
from dkmer.formats.output import check_not_read
from dkmer.formats.sourmash import SIGNATURE_NAME, is_signatures
from dkmer.kernels.kmers import MOST_K
from dkmer.sequences.decoding import peek
from dkmer.sequences.samples import Path, as_list
from dkmer.sequences.sources import Source
from dkmer.sketches.combining import common_scheme, compacted, first_of_each_name, joined
from dkmer.sketches.fracminhash.signatures import import_signatures
from dkmer.sketches.options import Held
from dkmer.store.files import absolute
from dkmer.store.scratch import ArrayWriter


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

    A sample that is in several collections is kept once; its name with other content is an error.
    With `force`, a collection can be compacted in its own place.

    Args:
        min_count: For tables, leave out the k-mers whose sum is lower.
        scaled: For collections, keep one k-mer in so many. By default as the coarsest does.

    Returns:
        A Collection or a CountTable.
    """
    opened = [open_as(store, CountTable, Collection) for store in as_list(stores)]
    if not opened:
        raise OptionError("give the collections or the count tables to merge")
    opened = [open_as(one, type(opened[0])) for one in opened]
    is_tables = isinstance(opened[0], CountTable)
    if scaled is not None if is_tables else min_count != 1:
        option = "scaled is for collections" if is_tables else "min-count is for count tables"
        raise OptionError(f"{option}, and {opened[0]._label} is {opened[0]._noun}")
    if is_tables:
        return _merge_tables(opened, output, min_count, force, run)
    return _merge_collections(opened, output, scaled, force, run)


def _merge_collections(
    collections: list[Collection], output: Path | None, scaled: int | None, force: bool,
    run: RunOptions,
) -> Collection:  # fmt: skip
    schemes = [(one._label, one._scheme) for one in collections]
    scheme = common_scheme(
        schemes, "merge", None if scaled is None else check_int("scaled", scaled, 1)
    )
    target, parts = Collection._target(output, force), [one._sketches for one in collections]
    for one in collections:
        if one.abundance != scheme.abundance:
            flat = next(label for label, other in schemes if not other.abundance)
            raise StoreError(
                f"cannot merge {one._label}, which has abundances, with {flat}, which has none; "
                "sketch them alike"
            )
        if one.scaled != scheme.scaled and scaled is None:
            warn(f"{one._label} has scaled {one.scaled}; it is merged at {scheme.scaled}")
        if target and one._manifest and one._manifest.store == absolute(target.path):
            if one.scaled != scheme.scaled:
                raise StoreError(f"{target.path} would lose k-mers; merge into another store")
            target = target._replace(after=one._manifest)

    def job(writer: ArrayWriter, runner: Runner) -> Held:
        held = joined(parts, scheme, runner)
        kept = first_of_each_name(held, "to keep both, sketch one under another name", runner)
        return compacted(held.select(kept), writer, runner)

    return Collection._made(job, target, run, key_of(parts, scheme))


def _merge_tables(
    tables: list[CountTable], output: Path | None, min_count: int, force: bool, run: RunOptions
) -> CountTable:
    check_not_read(output, [table._label for table in tables])
    check_counted_alike(tables, "merge", "k", "forward", "document_frequency")
    for table in tables:
        if table._counting.min_count > 1 and len(tables) > 1:
            warn(
                f"{table._label} lacks the k-mers that it counted fewer than "
                f"{table._counting.min_count} times, so some sums are too low"
            )
    counting = dataclasses.replace(tables[0]._counting, min_count=min_count)
    least = max(counting.min_count, min(table._counting.min_count for table in tables))
    counting = dataclasses.replace(counting, min_count=least)
    job = partial(merge_tables, [table._table for table in tables], counting)
    return CountTable._made(job, CountTable._target(output, force), run)


def import_(
    files: Path | Iterable[Path],
    output: Path | None = None,
    *,
    k: int | None = None,
    forward: bool = False,
    min_count: int = 1,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Any:
    """Make a Collection of sourmash's signatures, or a CountTable of KMC's or Jellyfish's text.

    Args:
        files: .sig, .sig.gz or .zip files, or folders of them; or k-mers with counts as text.
        k: Which of the signatures' sizes, if there are several. For text it is needed only with a
            pipe.
        forward, min_count: For text, as for `count`. A k-mer's counts are added up.
    """
    sources = [Source.at(path) for path in signature_files(map(os.fspath, as_list(files)))]
    if not sources:
        raise OptionError("give the files to import")
    first = sources[0]
    if is_signatures(first) if first.size else SIGNATURE_NAME.search(first.label):
        if forward or min_count != 1:
            raise OptionError("forward and min-count are for counts, not for signatures")
        job = partial(
            import_signatures, sources, None if k is None else check_int("k", k, 1, MOST_K)
        )
        return Collection._made(job, Collection._target(output, force), run)
    counting = Counting(_k_of(sources) if k is None else k, forward, False, min_count)
    target = CountTable._target(output, force)
    return CountTable._made(partial(import_text, sources, counting), target, run)


def _k_of(sources: list[Source]) -> int:
    for source in sources:
        if source.size is None:
            raise OptionError(f"{source.label} can be read only once, so give its k with -k")
        head = peek(text_of(source), 1 << 16)[0]
        k = length_of_first_kmer(head)
        if k and k <= MOST_K:
            return k
        if head.strip():
            raise InputError(
                f"{source.label}: it is neither sourmash signatures nor k-mers of up to {MOST_K} "
                "letters with counts; make those with `kmc_tools transform DB dump OUT` or "
                "`jellyfish dump -c`. For sequences, use `dkmer sketch` or `dkmer count`"
            )
    raise InputError(f"{sources[0].label}: it is empty, so give its k with -k")
