"""The matrix of k-mers by samples."""

import uuid
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack, cast

from dkmer.api.jobs import job
from dkmer.api.stores import store_of
from dkmer.checks import check_int
from dkmer.engine.schedulers import running
from dkmer.formats.output import check_output, open_output, zarr_path_of
from dkmer.inputs.samples import as_list
from dkmer.kernels.jit import Array
from dkmer.matrices.datasets import dataset_target, write_dataset
from dkmer.matrices.sources import source_of
from dkmer.matrices.sparse import KmerMatrix, Selection
from dkmer.matrices.text import write_text
from dkmer.messages import plural, summarise
from dkmer.options import Destination, Path, RunOptions

if TYPE_CHECKING:
    import dask.array

    from dkmer.api.collection import Collection
    from dkmer.api.count_table import CountTable

_LAZY_BLOCK_CELLS = 1 << 24


@job
def matrix(
    stores: "Path | Collection | Iterable[Path | CountTable] | Mapping[str, Path | CountTable]",
    output: Destination | None = None,
    *,
    min_samples: int = 1,
    max_samples: int | None = None,
    presence: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> "dask.array.Array | int":
    """Give each k-mer's count in each sample, in a fixed order that is not alphabetical.

    Args:
        stores: Count tables, one a sample, which a mapping can name. Or one collection, for its
            sampled k-mers; without abundances, its counts are 0 or 1.
        output: Where to write the text. A name that ends in .zarr is a group for xarray instead.
        min_samples: Keep the k-mers that at least this many samples have.
        max_samples: Keep those that at most this many have.
        presence: Give 1 in place of any count above 0.

    Returns:
        A lazy Dask array of k-mers by samples. Its attribute `samples` lists the columns' names,
        and `kmers` is a lazy array of the rows' k-mers as bytes, or of FracMinHash's hashes. With
        `output`, the result is the number of rows that were written.

    Raises:
        OptionError: An option is out of range, or a collection comes with other stores.
        StoreError: The tables differ in k or in strandedness, the collection holds IBLTs, or the
            output cannot be written.

    Example:
        >>> tables = {"a": dkmer.count({"a": "AAAAAC"}, k=4), "b": dkmer.count({"b": "AAAA"}, k=4)}
        >>> shared = dkmer.matrix(tables, min_samples=2)
        >>> shared.samples, shared.kmers.compute().tolist(), shared.compute().tolist()
        (['a', 'b'], [b'AAAA'], [[2, 1]])
    """
    named = {str(name): one for name, one in stores.items()} if isinstance(stores, Mapping) else {}
    given = named.values() if isinstance(stores, Mapping) else as_list(stores)
    opened = [store_of(one, "table", "collection") for one in given]
    source, names, k = source_of(opened, list(named))
    least = check_int("min-samples", min_samples, 1, len(names))
    most = len(names) if max_samples is None else check_int("max-samples", max_samples, least)
    dataset = zarr_path_of(output)
    if dataset:
        target = dataset_target(dataset, force)
    else:
        check_output(output, force)
    with running(run) as runner:
        built = KmerMatrix.build(source, names, Selection(least, most, bool(presence)), runner)
        if output is None:
            return _lazy(built)
        with built.scratch:
            if dataset:
                write_dataset(built, target, k, runner)
            else:
                with open_output(output, force) as text:
                    write_text(built, text, runner)
    summarise(f"a matrix of {plural(len(built), 'k-mer')} by {plural(len(names), 'sample')}")
    return len(built)


def _lazy(built: KmerMatrix) -> "dask.array.Array":
    import dask.array

    blocks = built.blocks(max(_LAZY_BLOCK_CELLS // max(len(built.names), 64), 1))
    lengths = tuple(stop - start for start, stop in blocks)
    name, labels_name = (f"dkmer-{what}-{uuid.uuid4().hex}" for what in ("matrix", "kmers"))
    count_tasks = {(name, at, 0): (built.counts, *block) for at, block in enumerate(blocks)}
    label_tasks = {(labels_name, at): (_labels, built, *block) for at, block in enumerate(blocks)}
    array: Any = dask.array.Array(count_tasks, name, (lengths, (len(built.names),)), built.dtype)
    array.kmers = dask.array.Array(label_tasks, labels_name, (lengths,), _labels(built, 0, 0).dtype)
    array.samples = list(built.names)
    return cast("dask.array.Array", array)


def _labels(built: KmerMatrix, start: int, stop: int) -> Array:
    labels = built.labels(start, stop)
    return labels if labels.ndim == 1 else labels.view(f"S{labels.shape[1]}").reshape(-1)
