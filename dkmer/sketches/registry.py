"""The sketch methods by name: the one that a user asks for, and the one that a store has."""

import dataclasses
import pkgutil
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dkmer.checks import check_int
from dkmer.engine.stores import Kind
from dkmer.errors import OptionError, StoreError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.options import SketchOptions, flag_name
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.sketch_set import SketchSet
from dkmer.sketches.superkmer.method import SuperkmerMethod
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable

# A method that is given by its place is imported when it is first used.
METHODS: dict[str, type[SketchMethod] | str] = {
    SuperkmerMethod.method: SuperkmerMethod,
    "fracminhash": "dkmer.sketches.fracminhash.method:FracMinHashMethod",
    "iblt": "dkmer.sketches.iblt.method:IbltMethod",
}
_OPTIONS_OF_EVERY_METHOD = {"method", "min_count", "sequences"}


def register(method: type[SketchMethod]) -> None:
    """Let `sketch(method=...)` use a method, and `open` read its stores."""
    METHODS[method.method] = method


def method_named(name: str) -> type[SketchMethod]:
    method = METHODS[name]
    return pkgutil.resolve_name(method) if isinstance(method, str) else method


def choose_method(options: SketchOptions, stored: SketchMethod | None = None) -> SketchMethod:
    """The method that the options ask for; or `stored`, whose parameters the caller has checked."""
    given: dict[str, Any] = dict(options)
    check_int("min-count", given.get("min_count", 1), 1)
    name = stored.method if stored else given.get("method", SuperkmerMethod.method)
    if name not in METHODS:
        raise OptionError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    method = method_named(name)
    parameters = {one.name for one in dataclasses.fields(cast(Any, method))}
    allowed = parameters | method.sizing_options.keys() | _OPTIONS_OF_EVERY_METHOD
    if foreign := given.keys() - allowed:
        raise OptionError(f"{flag_name(min(foreign))} is no option of the method {name}")
    for sizing, parameter in method.sizing_options.items():
        if sizing in given and (stored or parameter in given):
            raise OptionError(
                f"{flag_name(sizing)} sets {flag_name(parameter)}, which is set already"
            )
    return stored or method.choose(**{one: given[one] for one in parameters & given.keys()})


def stored_method(manifest: Manifest) -> SketchMethod:
    """The method, with its parameters, that a store was made with."""
    name = manifest.fields["method"]
    if name not in METHODS:
        raise StoreError(f"{manifest.store} is of {name} sketches; upgrade dkmer")
    return manifest.parameters(method_named(name))


def load_sketches(manifest: Manifest) -> Sketches:
    """Open a stored collection."""
    method = stored_method(manifest)
    records = manifest.fields["segments"]
    segments = [method.load_segment(manifest, record) for record in records]
    samples = SampleTable.concatenate([SampleTable.load(manifest, record) for record in records])
    sketches: Sketches = SketchSet.of_segments(method, samples, segments)
    if "min_count" in manifest.fields:
        min_count = check_int("min-count", manifest.fields["min_count"], 1)
        sketches = replace(sketches, min_count=min_count)
    sketches = replace(sketches, drops_errors=bool(manifest.fields.get("drops_errors")))
    if samples.bases is None:
        return sketches
    genomes = GenomeSet.concatenate(
        [GenomeSet.load(manifest, record["sequences"]) for record in records]
    )
    if not np.array_equal(genomes.bases, samples.bases):
        raise ValueError("its genomes and samples do not match")
    return replace(sketches, genomes=genomes)


COLLECTION = Kind("collection", "a collection of sketches", "sketch", load_sketches)
