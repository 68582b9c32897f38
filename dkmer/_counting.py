"""The functions that make count tables, and classify."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Unpack

from dkmer._map import CountMap
from dkmer._open import open_as
from dkmer._result import make
from dkmer._table import CountTable
from dkmer.errors import InputError, OptionError, StoreError, reason, warn
from dkmer.formats.counts import length_of_first_kmer, text_of
from dkmer.formats.output import check_not_read, check_output, open_output
from dkmer.jobs.classify import LISTS, Classifier, classify_table
from dkmer.jobs.count import count_samples, import_text, merge_tables
from dkmer.jobs.options import RunOptions
from dkmer.jobs.runner import Runner
from dkmer.kernels.kmers import DEFAULT_K, MOST_K
from dkmer.sequences.decoding import peek
from dkmer.sequences.samples import Inputs, Path, find_samples, listed
from dkmer.sequences.sources import Source
from dkmer.store.maps import Map
from dkmer.store.scratch import Shelf
from dkmer.structures.counts.counting import Counting


def count(
    inputs: Inputs | None = None,
    output: Path | None = None,
    *,
    k: int = DEFAULT_K,
    forward: bool = False,
    min_count: int = 1,
    document_frequency: bool = False,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
    """Count the k-mers of all inputs together, into the store `output` or into memory.

    Args:
        forward: Count each k-mer as it is written, not together with its reverse complement.
        min_count: Leave out the k-mers whose count is lower.
        document_frequency: Count in how many samples a k-mer occurs.

    The other arguments are those of `sketch`.
    """
    counting = Counting(k, forward, document_frequency, min_count)
    found = find_samples(inputs, from_file, samples, per_record, skip_bad)
    return CountTable(*make(partial(count_samples, found, counting), output, "table", force, run))


def merge(
    stores: Iterable[Path | CountTable],
    output: Path | None = None,
    *,
    min_count: int = 1,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
    """Add up count tables, as if their inputs had been counted together."""
    tables = [open_as(store, CountTable) for store in listed(stores)]
    if not tables:
        raise OptionError("give the tables to merge")
    check_not_read(output, [table._label for table in tables])
    first = tables[0]
    for table in tables:
        for name in ("k", "forward", "document_frequency"):
            own, other = (getattr(one._counting, name) for one in (first, table))
            if own != other:
                raise StoreError(
                    f"cannot merge {first._label} ({name} {own}) with {table._label} "
                    f"({name} {other}); count them alike"
                )
    for table in tables:
        if table._counting.min_count > 1 and len(tables) > 1:
            warn(
                f"{table._label} lacks the k-mers that it counted fewer than "
                f"{table._counting.min_count} times, so some sums are too low"
            )
    counting = dataclasses.replace(first._counting, min_count=min_count)
    least = max(counting.min_count, min(table._counting.min_count for table in tables))
    counting = dataclasses.replace(counting, min_count=least)
    job = partial(merge_tables, [table._table for table in tables], counting)
    return CountTable(*make(job, output, "table", force, run))


def import_(
    files: Path | Iterable[Path],
    output: Path | None = None,
    *,
    k: int | None = None,
    forward: bool = False,
    min_count: int = 1,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
    """Make a table of what KMC or Jellyfish dumped as text. A k-mer's counts are added up.

    `k` is needed only for a pipe; otherwise it is the length of the first k-mer.
    """
    sources = [Source.at(os.fspath(file)) for file in listed(files)]
    if not sources:
        raise OptionError("give the files to import")
    counting = Counting(_k_of(sources) if k is None else k, forward, False, min_count)
    return CountTable(*make(partial(import_text, sources, counting), output, "table", force, run))


def classify(
    inputs: Inputs | None,
    output: Path,
    *,
    k: int = DEFAULT_K,
    threshold: int = 5,
    fpp: float = 0.001,
    hashes: int = 2,
    counter_bits: int = 8,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountMap:
    """Sort the k-mers of reads into trustworthy and erroneous, by KmerCo's method.

    Writes distinct.txt, trustworthy.txt, erroneous.txt and filter.zarr in the folder `output`, and
    returns the filter. A k-mer that occurs more than `threshold` times is always trustworthy; a
    few of the others are too. `fpp`, `hashes` and `counter_bits` are those of `CountBF`, and the
    other arguments those of `sketch`.
    """
    counting, classifier = Counting(k), Classifier(threshold, fpp, hashes, counter_bits)
    found = find_samples(inputs, from_file, samples, per_record, skip_bad)
    paths = [os.path.join(output, f"{name}.txt") for name in LISTS]

    def job(shelf: Shelf, runner: Runner) -> Map:
        with runner.scratch() as scratch, contextlib.ExitStack() as lists:
            table = count_samples(found, counting, scratch, runner)
            outputs = [lists.enter_context(open_output(path, force)) for path in paths]
            return classify_table(table, classifier, outputs, shelf, runner)

    with _folder(os.fspath(output)):
        for path in paths:
            check_output(path, force)
        return CountMap(*make(job, os.path.join(output, "filter.zarr"), "map", force, run))


@contextlib.contextmanager
def _folder(path: str) -> Iterator[None]:
    """Make a folder, and take it back if it stays empty."""
    if "://" in path or path == "-":
        raise StoreError(f"{path}: the output must be a folder on a file system")
    is_new = not os.path.exists(path)
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot make the folder {path}: {reason(error)}") from error
    try:
        yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(path)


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
                f"{source.label}: it is not k-mers of up to {MOST_K} letters with counts; make "
                "that with `kmc_tools transform DB dump OUT` or `jellyfish dump -c`"
            )
    raise InputError(f"{sources[0].label}: it is empty, so give its k with -k")
