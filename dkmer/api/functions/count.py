"""The functions that read sequences into counts: count and classify."""

import contextlib
import os
from functools import partial
from typing import Unpack

from dkmer.api.count_map import CountMap
from dkmer.api.count_table import CountTable
from dkmer.api.docstrings import documented
from dkmer.countmaps.classify import LISTS, Classifier, classify_table
from dkmer.countmaps.stored_map import MAP, Map
from dkmer.counts.building import count_samples
from dkmer.counts.parameters import Counting
from dkmer.counts.table import TABLE
from dkmer.engine.options import RunOptions
from dkmer.engine.resuming import was_interrupted
from dkmer.engine.runner import Runner
from dkmer.engine.stores import make_store
from dkmer.formats.output import check_output, open_output, output_folder
from dkmer.inputs.finding import find_samples
from dkmer.inputs.samples import InputsLike, Path
from dkmer.kernels.kmers import DEFAULT_K
from dkmer.options import InputOptions
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter


@documented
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
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountTable:
    """Count the k-mers of all the inputs together, exactly.

    Args:
        output: The store to write. Without one, the table stays in memory.
        forward: Count each k-mer as it is written, and not together with its reverse complement.
        min_count: Leave out the k-mers whose count is lower than this.
        document_frequency: Count in how many samples a k-mer occurs.

    Returns:
        The count table.

    Raises:
        InputError: An input is missing, damaged or not DNA.
        OptionError: An option is out of range.
        StoreError: The store exists or cannot be written.

    Example:
        >>> table = dkmer.count({"reads": ["GATTACA", "TGTAATC"]}, k=5)
        >>> table.query(["GATTA", "CCCCC"]).tolist()
        [2, 0]
    """
    counting = Counting(k, forward, document_frequency, min_count)
    files = find_samples(inputs, InputOptions.among(locals()), are_pooled=not document_frequency)
    job = partial(count_samples, files, counting)
    return CountTable(make_store(TABLE, job, TABLE.target(output, force), run, files.key(counting)))


@documented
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
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> CountMap:
    """Sort the k-mers of reads into trustworthy and erroneous, by KmerCo's method.

    Args:
        output: The folder for distinct.txt, trustworthy.txt, erroneous.txt and filter.zarr.
        threshold: A k-mer that occurs more often than this is always trustworthy. A few of the
            others pass as trustworthy too.
        fpp: Sizes the filter, as for `CountBF`. A lower value gives fewer mistakes.
        hashes: How many counters each k-mer has.
        counter_bits: The width of a counter, 1 to 32.

    Returns:
        The counting filter.

    Raises:
        InputError: An input is missing, damaged or not DNA.
        OptionError: An option is out of range.
        StoreError: An output exists or cannot be written.
    """
    counting = Counting(k)
    classifier = Classifier(threshold, fpp, hashes, counter_bits)
    files = find_samples(inputs, InputOptions.among(locals()), are_pooled=True)
    paths = [os.path.join(output, f"{name}.txt") for name in LISTS]
    target = Target(os.path.join(output, "filter.zarr"), MAP.name, force)
    # An earlier run may have stopped between writing the lists and committing the filter.
    replaces_lists = force or was_interrupted(target, run.get("scratch"))

    def job(writer: ArrayWriter, runner: Runner) -> Map:
        with runner.scratch() as scratch, contextlib.ExitStack() as lists:
            table = count_samples(files, counting, scratch, runner)
            outputs = [lists.enter_context(open_output(path, replaces_lists)) for path in paths]
            return classify_table(table, classifier, outputs, writer, runner)

    with output_folder(os.fspath(output)):
        for path in paths:
            check_output(path, replaces_lists)
        return CountMap(make_store(MAP, job, target, run, files.key(counting, classifier)))
