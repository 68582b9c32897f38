"""Sketch samples into a new collection, or add them to one."""

from functools import partial
from typing import Unpack

from dkmer.api.collection import Collection
from dkmer.api.docstrings import documented
from dkmer.api.result import store_of
from dkmer.engine.options import RunOptions
from dkmer.engine.stores import make_store
from dkmer.errors import OptionError
from dkmer.inputs.finding import find_samples
from dkmer.inputs.samples import InputsLike, Path
from dkmer.messages import plural, summarise
from dkmer.options import InputOptions, SketchOptions, Table
from dkmer.sketches.appending import append_samples
from dkmer.sketches.building import build_collection, sketch_key
from dkmer.sketches.registry import COLLECTION, choose_method
from dkmer.store.manifest import root_of


@documented
def sketch(
    inputs: InputsLike | None = None,
    output: Path | None = None,
    *,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    abundance: bool = False,
    sequences: bool = False,
    decycling: bool = False,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Table | None = None,
    samples: Table | None = None,
    per_record: bool = False,
    whole_title: bool = False,
    paired: bool = False,
    skip_bad: bool = False,
    append: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Collection:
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
    options = SketchOptions.among(locals())
    input_options = InputOptions.among(locals())
    target = COLLECTION.target(output, force)
    if append and (target is None or force):
        raise OptionError("append needs a store as the output, and does not go with force")
    if append and target and root_of(target.path):
        before = store_of(target.path, COLLECTION)
        return Collection(append_samples(before, inputs, input_options, options, target, run))
    chosen = choose_method(options)
    files = find_samples(inputs, input_options)
    job = partial(build_collection, chosen, files, options)
    key = sketch_key(files, chosen, options)
    collection = Collection(make_store(COLLECTION, job, target, run, key))
    kmers = plural(int(collection.sizes.sum()), "sampled k-mer")
    summarise(f"sketched {plural(len(collection), 'sample')}, {kmers}, into {output or 'memory'}")
    return collection
