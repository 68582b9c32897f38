"""Bring collections together: with one set of parameters, and without repeated samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.sketch_set import SketchSet


class LabelledMethod(NamedTuple):
    """How a store was sketched, and what messages call that store."""

    label: str
    method: SketchMethod


def common_method(
    stores: Sequence[LabelledMethod], verb: str, scaled: int | None = None
) -> SketchMethod:
    """The finest parameters with which all the stores can be read, or those with this `scaled`."""
    first = stores[0].method
    _check_alike(stores, verb)
    coarsest = max(stores, key=lambda store: store.method.scaled)
    finest_possible = coarsest.method.scaled
    if scaled is None:
        scaled = finest_possible
    if scaled < finest_possible or (scaled > finest_possible and not first.can_coarsen):
        raise StoreError(
            f"{coarsest.label} was sketched with scaled {finest_possible}, not {scaled}"
        )
    if not first.can_coarsen:
        return first
    abundance = all(store.method.abundance for store in stores)
    common = with_parameters(first, scaled=scaled, abundance=abundance)
    for label, method in stores:
        method.check_converts_to(common, label)
    return common


def with_parameters(method: SketchMethod, **changes: Any) -> SketchMethod:
    """The same method with some other parameters."""
    return cast(SketchMethod, replace(cast(Any, method), **changes))


def combine(sets: Sequence[Sketches], method: SketchMethod, runner: Runner) -> Sketches:
    """The samples of several sets, read with the parameters of `method`."""
    return SketchSet.concatenate([method.convert(sketches, runner) for sketches in sets])


def are_same(sketches: Sketches, left: Array, right: Array, runner: Runner) -> Array:
    """For pairs of sample ids, whether the two have the same sketch, and genome if that is kept."""
    totals = sketches.samples.totals
    # Totals are at hand, so only the sketches whose totals agree are read.
    same: Array = (totals[left] == totals[right]).all(axis=1)
    if sketches.genomes:
        same &= sketches.genomes.digests[left] == sketches.genomes.digests[right]
    if same.any():
        involved = np.union1d(left[same], right[same])
        digests = np.zeros(len(sketches), np.uint64)
        digests[involved] = sketches.scheme.digests(sketches.select(involved), runner)
        same &= digests[left] == digests[right]
    return same


def _check_alike(stores: Sequence[LabelledMethod], verb: str) -> None:
    first_label, first = stores[0]
    may_differ = ("scaled", "abundance") if first.can_coarsen else ()
    for name, wanted in first.parameters().items():
        for label, method in stores:
            value = getattr(method, name)
            if value != wanted and name not in may_differ:
                raise StoreError(
                    f"cannot {verb} {first_label} ({name} {wanted}) with {label} ({name} {value}); "
                    "sketch them alike"
                )
