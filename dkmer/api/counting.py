"""The functions that read sequences into counts: count and classify."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from typing import Unpack

from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.countmaps.classify import LISTS, Classifier, classify_table
from dkmer.countmaps.stored_map import Map
from dkmer.counts.counting import count_samples
from dkmer.counts.parameters import Counting
from dkmer.engine.options import RunOptions
from dkmer.engine.runner import Runner
from dkmer.errors import StoreError
from dkmer.formats.output import check_output, open_output
from dkmer.kernels.kmers import DEFAULT_K
from dkmer.messages import reason
from dkmer.sequences.samples import InputsLike, Path, find_samples
from dkmer.sequences.sources import is_url
from dkmer.store.scratch import ArrayWriter


def count(
    inputs: InputsLike | None = None,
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
    job, target = partial(count_samples, found, counting), CountTable._target(output, force)
    return CountTable._made(job, target, run, found.key(counting))


def classify(
    inputs: InputsLike | None,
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

    def job(writer: ArrayWriter, runner: Runner) -> Map:
        with runner.scratch() as scratch, contextlib.ExitStack() as lists:
            table = count_samples(found, counting, scratch, runner)
            outputs = [lists.enter_context(open_output(path, force)) for path in paths]
            return classify_table(table, classifier, outputs, writer, runner)

    with _folder(os.fspath(output)):
        for path in paths:
            check_output(path, force)
        return CountMap._made(
            job, CountMap._target(os.path.join(output, "filter.zarr"), force), run
        )


@contextlib.contextmanager
def _folder(path: str) -> Iterator[None]:
    """Make a folder, and take it back if it stays empty."""
    if path == "-":
        raise StoreError(f"{path}: the output must be a folder")
    if is_url(path):
        yield
        return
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
