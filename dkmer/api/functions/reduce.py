"""The doors to the engine for users' own structures, and k-mers as numbers."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from dkmer.api.jobs import job
from dkmer.checks import check_int
from dkmer.counts.query import given_letters, packed
from dkmer.engine.schedulers import running
from dkmer.errors import InputError, OptionError
from dkmer.inputs.finding import find_samples
from dkmer.inputs.samples import as_list
from dkmer.kernels.jit import Array
from dkmer.kernels.keys import hashes_of_keys
from dkmer.kernels.kmers import DEFAULT_K, MOST_K, key_words, strings, to_letters
from dkmer.matrices.datasets import dataset_target, write_rows
from dkmer.options import InputsLike, Path, ReadOptions
from dkmer.scanning.batches import Batch, Partition, partitions_of
from dkmer.scanning.kmers import Scanning
from dkmer.scanning.reducer import Reducer
from dkmer.scanning.reducing import POOLED, reduce_samples

if TYPE_CHECKING:
    import dask.bag


@job
def scan(
    inputs: InputsLike | None = None,
    *,
    k: int = DEFAULT_K,
    scaled: int = 1,
    forward: bool = False,
    **options: Unpack[ReadOptions],
) -> "dask.bag.Bag":
    """Give the k-mers of the inputs as a Dask bag.

    The files are read when the bag is computed. But with `per_record`, `skip_bad`, a tar or a
    pipe, only reading tells which samples there are, so they are read now into scratch space.

    Args:
        scaled: Keep only the k-mers whose `hash_kmers` is in the lowest part of so many.
        forward: Give each k-mer as it is written, and not the lesser of its two strands.

    Returns:
        A bag of batches, each with the name of its `sample` and about a million `kmers` at the
        most, as `encode` gives them. Each occurrence of a k-mer is in exactly one batch.

    Raises:
        InputError: An input is missing, damaged or not DNA.
        OptionError: An option is out of range.

    Example:
        >>> (batch,) = dkmer.scan({"a": "GATTACA"}, k=5).compute(scheduler="threads")
        >>> batch.sample, dkmer.decode(batch.kmers, 5).tolist()
        ('a', ['GATTA', 'ATTAC', 'TGTAA'])
    """
    scanning = Scanning(k, scaled, forward)
    files = find_samples(inputs, options)
    import dask.bag

    partitions = partitions_of(files, scanning, options)
    return dask.bag.from_sequence(partitions, partition_size=1).map_partitions(_batches_of)


def _batches_of(partitions: Iterable[Partition]) -> Iterator[Batch]:
    return (batch for partition in partitions for batch in partition())


@job
def reduce(
    inputs: InputsLike | None,
    build: Callable[..., Any],
    merge: Callable[[Any, Any], Any],
    *,
    k: int = DEFAULT_K,
    scaled: int = 1,
    forward: bool = False,
    distinct: bool = False,
    per_sample: bool = True,
    output: Path | None = None,
    force: bool = False,
    **options: Unpack[ReadOptions],
) -> Any:
    """Build a structure of your own from the k-mers of each sample.

    Args:
        build: It makes a new part, which must pickle, from a batch of k-mers as `encode` gives
            them. A batch has about a million at the most, and can be empty.
        merge: It joins two parts. It returns the result, or changes the first and returns None.
            The result must not depend on where the batches were cut.
        scaled: Keep only the k-mers whose `hash_kmers` is in the lowest part of so many.
        forward: Give each k-mer as it is written, and not the lesser of its two strands.
        distinct: Count first, and call `build(kmers, counts)`, which then sees each k-mer once.
        per_sample: Give each sample its own result. Otherwise all the samples are pooled.
        output: Also write the results here, if they are NumPy arrays of one shape. It is a Zarr
            group whose array `result` has a row for each `sample`, and xarray opens it.

    Returns:
        A dict from each sample's name to its result, or for pooled samples their one result.

    Raises:
        DkmerError: One of the two functions failed. The message has the sample and the traceback.
        InputError: An input is missing, damaged or not DNA.
        OptionError: An option is out of range, or the results do not suit `output`.
        StoreError: The output exists or cannot be written.

    Example:
        >>> import operator
        >>> dkmer.reduce({"a": "GATTACA", "b": "ACGTA"}, len, operator.add, k=5)
        {'a': 3, 'b': 1}
    """
    scanning = Scanning(k, scaled, forward)
    if not (callable(build) and callable(merge)):
        raise OptionError("build and merge must be functions")
    files = find_samples(inputs, options, are_pooled=not per_sample)
    target = None if output is None else dataset_target(os.fspath(output), force)
    with running(options) as runner:
        results = reduce_samples(files, scanning, Reducer(build, merge), bool(distinct), runner)
    if target:
        write_rows(results, target, scanning.k)
    return results if per_sample else results[POOLED]


def encode(kmers: str | Iterable[str], *, forward: bool = False) -> Array:
    """Turn k-mers into the numbers that `scan` and `reduce` give.

    Args:
        kmers: Strings of one length, of up to 64 letters.
        forward: Take each as it is written, and not the lesser of its two strands.

    Returns:
        A uint64 for each, with two bits for each of A, C, G and T, and the first base highest.
        Above 32 letters each is a row of two, of which the low word comes first.

    Raises:
        InputError: They differ in length, or have other letters.

    Example:
        >>> dkmer.encode(["AAC", "GTT"]).tolist()
        [1, 1]
    """
    given = kmers if isinstance(kmers, np.ndarray) else as_list(kmers)
    if len(given) and not isinstance(given[0], str | bytes):
        raise InputError(f"k-mers must be str or bytes, not {type(given[0]).__name__}")
    scanning = Scanning(len(given[0]) if len(given) else 1, 1, forward)
    return scanning.as_given(packed(given_letters(given, scanning.k), not forward))


def decode(kmers: Array, k: int) -> Array:
    """Turn numbers back into k-mers.

    Args:
        kmers: Numbers as `encode` gives them.
        k: The length of a k-mer.

    Returns:
        An array of str.

    Raises:
        InputError: They are not the numbers of k-mers of that length.
    """
    k = check_int("k", k, 1, MOST_K)
    rows = _rows_of(kmers)
    top_bits = 2 * k - 64 * (key_words(k) - 1)
    if rows.shape[1] != key_words(k) or int(rows[:, -1].max(initial=0)) >> top_bits:
        raise InputError(f"these are not the numbers of {k}-mers")
    return strings(to_letters(rows, k))


def hash_kmers(kmers: Array) -> Array:
    """Hash k-mers, in the same way in every release and on every machine.

    Args:
        kmers: Numbers as `encode` gives them.

    Returns:
        A uint64 for each, of which every bit is evenly mixed.

    Raises:
        InputError: They are not such numbers.
    """
    return hashes_of_keys(_rows_of(kmers))


def _rows_of(kmers: Any) -> Array:
    try:
        rows = kmers if isinstance(kmers, np.ndarray) else np.array(kmers, np.uint64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        rows = np.array(None)
    if rows.dtype.kind not in "iu" or rows.shape[1:] not in ((), (1,), (2,)):
        raise InputError("k-mers must be numbers here; `dkmer.encode` makes those of strings")
    return np.require(rows[:, None] if rows.ndim == 1 else rows, np.uint64, ["C", "W"])
