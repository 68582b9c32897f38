"""Bring collections together: at one scheme, without repeats, and as one segment."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.errors import InputError, StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.overlap.all_against_all import SCANNED_BYTES, hash_ranges
from dkmer.overlap.buckets import add_totals
from dkmer.sketches.bucketed.building import Part, SegmentParts
from dkmer.sketches.bucketed.segments import Sketches
from dkmer.sketches.iblt.building import TableParts, sample_blocks
from dkmer.sketches.iblt.cells import Tables
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.segments import Iblts
from dkmer.sketches.options import Held
from dkmer.store.samples import scheme_fields, totals_of
from dkmer.store.scratch import ArrayWriter


def common_scheme(schemes: Sequence[tuple[str, Any]], verb: str, scaled: int | None = None) -> Any:
    """The finest scheme that labelled ones can all be read at, or the one at `scaled`."""
    first_label, first = schemes[0]
    free = () if isinstance(first, IbltScheme) else ("scaled", "abundance")
    for name, own in scheme_fields(first).items():
        for label, other in schemes:
            if name not in free and (value := getattr(other, name)) != own:
                raise StoreError(
                    f"cannot {verb} {first_label} ({name} {own}) with {label} ({name} {value}); "
                    "sketch them alike"
                )
    label, coarsest = max(schemes, key=lambda one: one[1].scaled)
    if scaled is not None and (scaled < coarsest.scaled or (scaled > first.scaled and not free)):
        raise StoreError(f"{label} was sketched with scaled {coarsest.scaled}, not {scaled}")
    if not free:
        return first
    abundance = all(scheme.abundance for _, scheme in schemes)
    common = dataclasses.replace(first, scaled=scaled or coarsest.scaled, abundance=abundance)
    for label, other in schemes:
        if getattr(other, "decycles", None) != getattr(common, "decycles", None):
            raise StoreError(
                f"{label} has scaled {other.scaled}, too low for the decycling set, so it cannot "
                f"be read at {common.scaled}; sketch it again"
            )
    return common


def read_at(held: Held, scheme: Any, runner: Runner) -> Held:
    """The collection at a scheme that is no finer. Only its sizes have to be worked out."""
    if isinstance(held, Iblts):
        return held
    view = dataclasses.replace(held, scheme=scheme)
    if scheme.scaled == held.scheme.scaled:
        return view if scheme.abundance else dataclasses.replace(view, totals=totals_of(held.sizes))
    totals = np.zeros_like(held.totals)
    ranges = hash_ranges(view, runner)
    runner.each("Measuring", partial(_totals, view), ranges, partial(add_totals, totals))
    return dataclasses.replace(view, totals=totals)


def joined(parts: Sequence[Held], scheme: Any, runner: Runner) -> Held:
    views: list[Any] = [read_at(part, scheme, runner) for part in parts]
    return views[0].joined(views, scheme)


def first_of_each_name(held: Held, advice: str, runner: Runner) -> Array:
    """The samples whose name has not come before. The others must have the same sketch."""
    places: dict[str, int] = {}
    firsts = np.array([places.setdefault(name, place) for place, name in enumerate(held.names)])
    again = np.flatnonzero(firsts != np.arange(len(firsts)))
    differs = (held.totals[again] != held.totals[firsts[again]]).any(axis=1)
    if len(again) and not differs.any():
        involved, digests = np.union1d(again, firsts[again]), np.zeros(len(firsts), np.uint64)
        digests[involved] = _digests(held.select(involved), runner)
        differs = digests[again] != digests[firsts[again]]
    if differs.any():
        names = [held.names[number] for number in again[differs]]
        raise InputError(
            f"other content under {plural(len(names), 'name')} already in use: {abbreviate(names)}; "
            f"{advice}"
        )
    return np.flatnonzero(firsts == np.arange(len(firsts)))


def compacted(held: Held, writer: ArrayWriter, runner: Runner) -> Held:
    """The same samples as one segment, whose parts are put on `writer`."""
    if isinstance(held, Iblts):
        tables = TableParts(held.scheme.shape, writer)
        blocks = sample_blocks(held.scheme.shape, len(held.names), runner)
        runner.each("Writing", partial(_tables, held), blocks, tables.add)
        segment = tables.segment(max(one.min_count for one in held.segments))
        return Iblts.whole(held.scheme, held.names, held.totals, [segment])
    parts, ranges = SegmentParts(held.names), hash_ranges(held, runner, colour_bytes=SCANNED_BYTES)
    runner.each("Writing", partial(_part, held, writer), list(enumerate(ranges)), parts.add)
    return parts.sketches(held.scheme, writer)


def _totals(sketches: Sketches, hashes: tuple[int, int]) -> Array:
    return sketches.buckets(*hashes).totals(len(sketches.names), sketches.scheme.window)


def _digests(held: Held, runner: Runner) -> Array:
    if isinstance(held, Iblts):
        return held.digests()
    sums, ranges = (
        np.zeros(len(held.names), np.uint64),
        hash_ranges(held, runner, colour_bytes=SCANNED_BYTES),
    )
    runner.each("Checking", partial(_some_digests, held), ranges, sums.__iadd__)
    return sums


def _some_digests(sketches: Sketches, hashes: tuple[int, int]) -> Array:
    return sketches.buckets(*hashes).digests(len(sketches.names))


def _tables(iblts: Iblts, samples: tuple[int, int]) -> Tables:
    return iblts.tables(*samples)


def _part(sketches: Sketches, writer: ArrayWriter, item: tuple[int, tuple[int, int]]) -> Part:
    rows = sketches.buckets(*item[1]).scanned()
    return Part.of(rows, sketches.scheme, len(sketches.names), writer, item[0])
