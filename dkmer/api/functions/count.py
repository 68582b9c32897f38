"""The functions that read sequences into counts: count and classify."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of
from dkmer.counts.building import count_samples
from dkmer.counts.parameters import Counting
from dkmer.counts.table import TABLE
from dkmer.engine.stores import make_store
from dkmer.inputs.finding import find_samples
from dkmer.kernels.kmers import DEFAULT_K
from dkmer.messages import summarise
from dkmer.options import InputsLike, Path, ReadOptions

if TYPE_CHECKING:
    from dkmer.api.count_map import CountMap
    from dkmer.api.count_table import CountTable


@job
def count(
    inputs: InputsLike | None = None,
    output: Path | None = None,
    *,
    k: int = DEFAULT_K,
    forward: bool = False,
    min_count: int = 1,
    document_frequency: bool = False,
    force: bool = False,
    **options: Unpack[ReadOptions],
) -> "CountTable":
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
    files = find_samples(inputs, options, are_pooled=not document_frequency)
    work = partial(count_samples, files, counting)
    return result_of(
        make_store(TABLE, work, TABLE.target(output, force), options, files.key(counting))
    )


@job
def classify(
    inputs: InputsLike | None,
    output: Path,
    *,
    k: int = DEFAULT_K,
    threshold: int = 5,
    fpp: float = 0.001,
    hashes: int = 2,
    counter_bits: int = 8,
    force: bool = False,
    **options: Unpack[ReadOptions],
) -> "CountMap":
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
    from dkmer.countmaps.classify import Classifier, classify_samples

    counting = Counting(k)
    classifier = Classifier(threshold, fpp, hashes, counter_bits)
    files = find_samples(inputs, options, are_pooled=True)
    result = result_of(classify_samples(files, counting, classifier, output, force, options))
    facts = result.info()
    lists = f"{facts['trustworthy']:,} trustworthy and {facts['erroneous']:,} erroneous"
    summarise(f"listed {lists} k-mers in {output}")
    return result
