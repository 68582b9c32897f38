"""The functions that start from files: sketch and compare."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from dkmer._collection import Collection
from dkmer._comparison import Comparison, check_request
from dkmer._open import open_as
from dkmer._result import Result, make
from dkmer.errors import StoreError
from dkmer.formats.output import Destination, check_not_read
from dkmer.jobs.methods import Request
from dkmer.jobs.options import RunOptions
from dkmer.sequences.names import settled
from dkmer.sequences.samples import Inputs, Path, find_samples, listed
from dkmer.store.manifest import is_store
from dkmer.store.samples import AnyScheme, scheme_fields


def sketch(
    inputs: Inputs | None = None,
    output: Path | None = None,
    *,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Collection:
    """Sketch samples into the store `output`, or without one into memory.

    Args:
        inputs: Files, folders and URLs; or a mapping from each name to its sequences (str or
            bytes) or files (Path).
        method: superkmer, the default; or iblt, for near-identical genomes.
        k: The length of a k-mer, 1 to 64. Default 31.
        m: For superkmer, the length of a minimizer, 1 to 16. Default 15, or k if that is less.
        scaled: Keep one k-mer in so many. Default 100, where 1 makes every result exact; for iblt,
            one syncmer in so many, default 1.
        z: For iblt, the length of the z-mers that pick syncmers. Default about k / 4.
        keys: For iblt, syncmers, the default; or kmers, to recover every differing k-mer.
        max_diff: For iblt, by how many keys two samples may differ. Default 2000.
        mutation_rate: For iblt, sets `max_diff` from the share of bases that may differ.
        checksum_bits: For iblt, kept in each cell, 0 to 32. Default 0.
        min_count: For iblt, leave out the keys that a sample has less often, as in reads.
        from_file: A list of more inputs.
        samples: A sample sheet: on each row a name, then its files.
        per_record: Make a sample of each record instead of each file.
        skip_bad: Leave out, with a warning, the samples that cannot be read.
        force: Replace a store that is there, once the new one is complete.
        run: threads, memory, scratch, scheduler, scheduler_file, quiet and chunk_size.
    """
    request = Request(
        method, k, scaled, m, z, keys, checksum_bits, max_diff, mutation_rate, min_count
    )
    scheme = request.scheme()
    found = find_samples(inputs, from_file, samples, per_record, skip_bad)
    return Collection(*make(request.job(found, scheme), output, "segment", force, run))


def compare(
    inputs: Inputs | Collection | Iterable[Path | Collection] | None = None,
    output: Destination | None = None,
    *,
    format: str = "pairs",
    metric: str | None = None,
    threshold: float | None = None,
    top: int | None = None,
    method: str | None = None,
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
    z: int | None = None,
    keys: str | None = None,
    max_diff: int | None = None,
    mutation_rate: float | None = None,
    checksum_bits: int | None = None,
    min_count: int | None = None,
    from_file: Path | None = None,
    samples: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    **run: Unpack[RunOptions],
) -> Comparison:
    """Compare all against all: the samples of stores, of sequence files, or of both.

    Files are sketched as `sketch` would, or as the stores were. The other arguments are those of
    `Collection.compare`. A stored comparison, given alone, is read instead of computed.
    """
    check_request(output, format, metric, threshold, top, force)
    stores, files = _stores_and_files(inputs)
    check_not_read(output, [from_file, samples, *(store._label for store in stores)])
    has_files = bool(files or from_file or samples)
    request = Request(
        method, k, scaled, m, z, keys, checksum_bits, max_diff, mutation_rate, min_count
    )
    scheme = _common_scheme(stores, request)
    if len(stores) == 1 and isinstance(stores[0], Comparison) and not has_files:
        result = stores[0]._selecting(metric, threshold, top, format, run)
        if output is not None:
            result._written = result.write(output, format=format, force=force)
        return result
    collections = [store for store in stores if isinstance(store, Collection)]
    if len(collections) < len(stores):
        raise StoreError("a stored comparison holds no k-mers; give the sketches instead")
    if has_files or not stores:
        found = find_samples(files, from_file, samples, per_record, skip_bad)
        check_not_read(output, [one.location for each in found.samples for one in each.sources])
        collections.append(Collection(*make(request.job(found, scheme), None, "", force, run)))
    return _joined(collections).compare(
        output, format=format, metric=metric, threshold=threshold, top=top, force=force, **run
    )


def _stores_and_files(inputs: Any) -> tuple[list[Collection | Comparison], Any]:
    if inputs is None or isinstance(inputs, Mapping):
        return [], inputs
    stores: list[Collection | Comparison] = []
    files = []
    for item in listed(inputs):
        if isinstance(item, Result) or is_store(os.fspath(item)):
            stores.append(open_as(item, Collection, Comparison))
        else:
            files.append(item)
    return stores, files


def _common_scheme(stores: list[Collection | Comparison], request: Request) -> AnyScheme:
    """The one scheme of the stores, which must also be the one asked for."""
    if not stores:
        return request.scheme()
    first, asked = stores[0], request.parameters()
    for name, own in scheme_fields(first._scheme).items():
        if asked.get(name, own) != own:
            raise StoreError(f"{first._label} was sketched with {name} {own}, not {asked[name]}")
        for other in stores:
            if (value := getattr(other._scheme, name)) != own:
                raise StoreError(
                    f"cannot compare {first._label} ({name} {own}) with {other._label} "
                    f"({name} {value}); sketch them alike"
                )
    return request.scheme(first._scheme)


def _joined(collections: list[Collection]) -> Collection:
    if len(collections) == 1:
        return collections[0]
    parts = [collection._sketches for collection in collections]
    names = settled([name for part in parts for name in part.names])
    sizes = np.concatenate([part.sizes for part in parts])
    segments: Any = [segment for part in parts for segment in part.segments]
    return Collection(
        dataclasses.replace(parts[0], names=names, sizes=sizes, segments=segments), None
    )
