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
from dkmer.store.samples import DENSITIES


class LabelledMethod(NamedTuple):
    """How a store was sketched, and what messages call that store."""

    label: str
    method: SketchMethod
    finest: int
    coarsest: int
    """The least and the greatest `scaled` among its samples."""

    @classmethod
    def of(cls, label: str, sketches: Sketches) -> "LabelledMethod":
        scaled = sketches.scaled
        return cls(label, sketches.scheme, int(scaled.min()), int(scaled.max()))


def common_method(
    stores: Sequence[LabelledMethod], verb: str, scaled: int | None = None
) -> SketchMethod:
    """The finest parameters with which all the stores can be read, or those with this `scaled`."""
    first = stores[0].method
    _check_alike(stores, verb)
    coarsest = max(stores, key=lambda store: store.coarsest)
    finest_possible = coarsest.coarsest
    adaptive = [store.method for store in stores if store.method.adaptive]
    can_adapt = scaled is None and all(store.coarsest in DENSITIES for store in stores)
    if scaled is None:
        scaled = finest_possible
    if scaled < finest_possible or (scaled > finest_possible and not first.can_coarsen):
        raise StoreError(
            f"{coarsest.label} was sketched with scaled {finest_possible}, not {scaled}"
        )
    if not first.can_coarsen:
        return first
    abundance = all(store.method.abundance for store in stores)
    common = adaptive[0] if adaptive and can_adapt else first.at(scaled)
    common = with_parameters(common, abundance=abundance)
    for store in stores:
        store.method.check_converts_to(common, store.label)
    return common


def with_parameters(method: SketchMethod, **changes: Any) -> SketchMethod:
    """The same method with some other parameters."""
    return cast(SketchMethod, replace(cast(Any, method), **changes))


def combine(sets: Sequence[Sketches], method: SketchMethod, runner: Runner) -> Sketches:
    """The samples of several sets, read with the parameters of `method`."""
    return SketchSet.concatenate([method.convert(sketches, runner) for sketches in sets])


def are_same(sketches: Sketches, left: Array, right: Array, runner: Runner) -> Array:
    """For pairs of sample ids, whether the two have the same sketch, and genome if that is kept."""
    # Totals are at hand, so only the sketches whose totals agree are read.
    totals, scaled = sketches.samples.totals, sketches.scaled
    same: Array = (totals[left] == totals[right]).all(axis=1) | (scaled[left] != scaled[right])
    if sketches.genomes:
        same &= sketches.genomes.digests[left] == sketches.genomes.digests[right]
    # One sample has two densities if it was sketched both with --scaled and without.
    densities = np.maximum(scaled[left], scaled[right])
    for density in np.unique(densities[same]).tolist():
        pairs = np.flatnonzero(same & (densities == density))
        involved = np.union1d(left[pairs], right[pairs])
        alike = sketches.select(involved).at(density)
        digests = np.zeros(len(sketches), np.uint64)
        digests[involved] = alike.scheme.digests(alike, runner)
        same[pairs] = digests[left[pairs]] == digests[right[pairs]]
    return same


def _check_alike(stores: Sequence[LabelledMethod], verb: str) -> None:
    first_label, first, *_ = stores[0]
    may_differ = ("scaled", "abundance", "adaptive") if first.can_coarsen else ()
    for name, wanted in first.parameters().items():
        for label, method, *_ in stores:
            value = getattr(method, name)
            if value != wanted and name not in may_differ:
                raise StoreError(
                    f"cannot {verb} {first_label} ({name} {wanted}) with {label} ({name} {value}); "
                    "sketch them alike"
                )
