"""The functions that start from files: sketch and compare."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np

from dkmer._collection import Collection
from dkmer._comparison import Comparison, check_request
from dkmer._open import open_as
from dkmer._result import Result, make
from dkmer.errors import OptionError, StoreError
from dkmer.formats.output import Destination, check_not_read
from dkmer.jobs.options import RunOptions
from dkmer.jobs.sketch import sketch_samples
from dkmer.sequences.names import settled
from dkmer.sequences.samples import Inputs, Path, find_samples, listed
from dkmer.store import sketches
from dkmer.store.manifest import is_store
from dkmer.structures.superkmer.scheme import Scheme


def sketch(
    inputs: Inputs | None = None,
    output: Path | None = None,
    *,
    method: str = "superkmer",
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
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
        k: The length of a k-mer, 1 to 64. Default 31.
        m: The length of a minimizer, 1 to 16. Default 15, or k if that is less.
        scaled: Keep one k-mer in so many; 1 makes every result exact. Default 100.
        from_file: A list of more inputs.
        samples: A sample sheet: on each row a name, then its files.
        per_record: Make a sample of each record instead of each file.
        skip_bad: Leave out, with a warning, the samples that cannot be read.
        force: Replace a store that is there, once the new one is complete.
        run: threads, memory, scratch, scheduler, scheduler_file, quiet and chunk_size.
    """
    _check_method(method)
    scheme = Scheme.choose(k, m, scaled)
    found = find_samples(inputs, from_file, samples, per_record, skip_bad)
    return Collection(*make(partial(sketch_samples, found, scheme), output, "segment", force, run))


def compare(
    inputs: Inputs | Collection | Iterable[Path | Collection] | None = None,
    output: Destination | None = None,
    *,
    format: str = "pairs",
    metric: str | None = None,
    threshold: float | None = None,
    top: int | None = None,
    method: str = "superkmer",
    k: int | None = None,
    m: int | None = None,
    scaled: int | None = None,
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
    scheme = _common_scheme(stores, {"k": k, "m": m, "scaled": scaled})
    if len(stores) == 1 and isinstance(stores[0], Comparison) and not has_files:
        result = stores[0]._selecting(metric, threshold, top, format, run)
        if output is not None:
            result._written = result.write(output, format=format, force=force)
        return result
    collections = [store for store in stores if isinstance(store, Collection)]
    if len(collections) < len(stores):
        raise StoreError("a stored comparison holds no k-mers; give the sketches instead")
    if has_files or not stores:
        _check_method(method)
        found = find_samples(files, from_file, samples, per_record, skip_bad)
        check_not_read(output, [one.location for each in found.samples for one in each.sources])
        collections.append(
            Collection(*make(partial(sketch_samples, found, scheme), None, "", force, run))
        )
    return _joined(collections).compare(
        output, format=format, metric=metric, threshold=threshold, top=top, force=force, **run
    )


def _check_method(method: str) -> None:
    if method != sketches.METHOD:
        raise OptionError(f"unknown method {method!r}; choose from {sketches.METHOD}")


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


def _common_scheme(stores: list[Collection | Comparison], asked: dict[str, int | None]) -> Scheme:
    """The one scheme of the stores, which must also be the one asked for."""
    if not stores:
        return Scheme.choose(**asked)
    first = stores[0]
    for name, value in asked.items():
        own = getattr(first, name)
        if value is not None and value != own:
            raise StoreError(f"{first._label} was sketched with {name} {own}, not {value}")
        for other in stores:
            if getattr(other, name) != own:
                raise StoreError(
                    f"cannot compare {first._label} ({name} {own}) with {other._label} "
                    f"({name} {getattr(other, name)}); sketch them alike"
                )
    return first._scheme


def _joined(collections: list[Collection]) -> Collection:
    if len(collections) == 1:
        return collections[0]
    parts = [collection._sketches for collection in collections]
    names = settled([name for part in parts for name in part.names])
    sizes = np.concatenate([part.sizes for part in parts])
    segments = [segment for part in parts for segment in part.segments]
    return Collection(sketches.Sketches(parts[0].scheme, names, sizes, segments), None)
