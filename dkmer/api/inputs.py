"""Samples from wherever a command takes them: stores, signatures and sequence files."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from dkmer.api.result import Result
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, StoreError
from dkmer.formats.sourmash import SIGNATURE_NAME
from dkmer.sequences.names import safe_names
from dkmer.sequences.samples import Path, SampleFiles, as_list, find_samples
from dkmer.sequences.sources import Source
from dkmer.sketches.combining import common_scheme, joined
from dkmer.sketches.fracminhash.scheme import HashScheme
from dkmer.sketches.fracminhash.signatures import import_signatures
from dkmer.sketches.options import Held, Request
from dkmer.store.arrays import ZarrArray
from dkmer.store.manifest import is_store


class Given:
    """What a user has named. Nothing large is read until `held` is called."""

    def __init__(
        self, inputs: Any, from_file: Path | None, samples: Path | None, per_record: bool,
        skip_bad: bool,
    ) -> None:  # fmt: skip
        from dkmer.api.opening import open  # which imports the classes that take inputs

        self.stores: list[Any] = []
        self.signatures: list[Source] = []
        files: Any = inputs if isinstance(inputs, Mapping) else []
        for item in [] if inputs is None or files is inputs else as_list(inputs):
            if isinstance(item, Result) or is_store(path := os.fspath(item)):
                self.stores.append(item if isinstance(item, Result) else open(item))
            elif SIGNATURE_NAME.search(path):
                self.signatures.append(Source.at(path))
            else:
                files.append(item)
        self.found: SampleFiles | None = None
        if files or from_file or samples or not (self.stores or self.signatures):
            self.found = find_samples(files, from_file, samples, per_record, skip_bad)
        sources = self.signatures + (self.found.sources if self.found else [])
        self.paths = [from_file, samples, *(one._label for one in self.stores)]
        self.paths += [one.location for one in sources]

    @property
    def known_samples(self) -> int:
        """How many there are at the least."""
        return sum(map(len, self.stores)) + len(self.found.samples if self.found else [])

    def held(self, request: Request, like: Sequence[tuple[str, Any]], runner: Runner) -> Held:
        """All the samples, at the finest scheme that suits them and those that they are `like`.

        Files are sketched at that scheme.
        """
        parts = [_sketches_of(store) for store in self.stores]
        schemes = [*like, *((one._label, one._scheme) for one in self.stores)]
        if self.signatures:
            label = self.signatures[0].label
            if schemes and not isinstance(schemes[0][1], HashScheme):
                raise StoreError(
                    f"{label} is sourmash's, and {schemes[0][0]} is of {schemes[0][1].method} "
                    "sketches; give the sequences, or sketch with --method fracminhash"
                )
            k = schemes[0][1].k if schemes else request.given.get("k")
            parts.append(import_signatures(self.signatures, k, runner.scratch(), runner))
            schemes.append((label, parts[-1].scheme))
        for label, own in schemes:
            request.check_against(own, label, "scaled")
        common = common_scheme(schemes, "compare", request.given.get("scaled")) if schemes else None
        scheme = request.scheme(common)
        if self.found:
            parts.append(request.job(self.found, scheme)(runner.scratch(), runner))
            scheme = parts[-1].scheme
        held = joined(parts, scheme, runner)
        return held if len(parts) == 1 else dataclasses.replace(held, names=safe_names(held.names))

    def key(self, request: Request) -> Any:
        """What a job on these samples depends on, if it can resume."""
        stored = key_of([_sketches_of(store) for store in self.stores])
        found = self.found.key() if self.found else []
        if self.signatures or stored is None or found is None:
            return None
        return [stored, found, sorted(request.given.items())]


def key_of(collections: Sequence[Held], *options: Any) -> Any:
    """What tells stored collections from any others; None if one is in memory."""
    parts = [[part for segment in one.segments for part in segment.parts] for one in collections]
    if not all(isinstance(part, ZarrArray) for own in parts for part in own):
        return None
    return [parts, [(one.scheme, "\n".join(one.names), one.picks) for one in collections], *options]


def signature_files(paths: Iterable[str]) -> Iterator[str]:
    """The paths, with each folder replaced by the signature files in and below it."""
    for path in paths:
        if not os.path.isdir(path):
            yield path
            continue
        below = (os.path.join(top, name) for top, _, names in os.walk(path) for name in names)
        found = [one for one in below if SIGNATURE_NAME.search(one) and "/._" not in one]
        if not found:
            raise InputError(f"{path}: no .sig, .sig.gz or .zip files are in this folder")
        yield from sorted(found)


def _sketches_of(store: Any) -> Held:
    if not hasattr(store, "_sketches"):
        raise StoreError(f"{store._label} is {store._noun}, which holds no sketches; give those")
    return store._sketches  # type: ignore[no-any-return]
