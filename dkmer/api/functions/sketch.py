"""Sketch samples into a new collection, or add them to one."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from dkmer.api.jobs import job
from dkmer.api.stores import result_of, store_of
from dkmer.engine.stores import make_store
from dkmer.errors import OptionError
from dkmer.inputs.finding import find_samples, lone_file
from dkmer.inputs.first_reads import Head
from dkmer.messages import chose, plural, summarise
from dkmer.options import InputOptions, InputsLike, Path, RunOptions, SketchOptions, only
from dkmer.sketches.appending import append_samples
from dkmer.sketches.building import build_collection, sketch_key
from dkmer.sketches.registry import COLLECTION, choose_method
from dkmer.store.manifest import root_of

if TYPE_CHECKING:
    from dkmer.api.collection import Collection


class _Options(SketchOptions, InputOptions, RunOptions):
    pass


@job
def sketch(
    inputs: InputsLike | None = None,
    output: Path | None = None,
    *,
    append: bool = False,
    force: bool = False,
    **options: Unpack[_Options],
) -> "Collection":
    """Sketch samples into a collection.

    Args:
        output: The store to write. Without one, the collection stays in memory.
        append: Add to the store if there is one, with the parameters that it was sketched with.
            A sample that it has already changes nothing, and a file of the same path, size and
            time is not read again.

    Returns:
        The collection. After an append it has the earlier samples too.

    Raises:
        InputError: An input is missing, damaged or not DNA; or the store has another sample
            under one of these names.
        OptionError: An option is out of range, or does not go with the method.
        StoreError: The store exists, cannot be written, or was sketched otherwise.

    Example:
        >>> dkmer.sketch({"a": "GATTACAGGT"}, "genomes.zarr", k=5, scaled=1).names
        ['a']
        >>> dkmer.sketch({"b": ["GATTACA", "CCATGG"]}, "genomes.zarr", append=True).names
        ['a', 'b']
    """
    sketching = only(SketchOptions, options)
    target = COLLECTION.target(output, force)
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    if append and target and root_of(target.path):
        before = store_of(target.path, "collection")
        return result_of(
            append_samples(before, inputs, only(InputOptions, options), sketching, target, options)
        )
    chosen = choose_method(sketching)
    files = find_samples(inputs, options)
    work = partial(build_collection, chosen, files, sketching)
    key = sketch_key(files, chosen, sketching)
    collection = result_of(make_store(COLLECTION, work, target, options, key))
    head = Head.of(source) if (source := lone_file(files, options)) else Head()
    if head.has_relatives and not head.holds_reads:
        chose("its records are alike, and if they are genomes --per-record splits it")
    kmers = plural(int(collection.sizes.sum()), "sampled k-mer")
    summarise(f"sketched {plural(len(collection), 'sample')}, {kmers}, into {output or 'memory'}")
    return collection
