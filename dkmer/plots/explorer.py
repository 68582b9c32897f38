"""The page: a report of a comparison in one file, which needs no server. `web/` has its parts."""

import base64
import html
import json
import math
import zlib
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps

from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Column
from dkmer.engine.runner import Runner
from dkmer.inputs.names import printable_text
from dkmer.kernels.jit import Array
from dkmer.options import SPECIES_ANI
from dkmer.plots import network, overviews
from dkmer.plots.provenance import Provenance, unknown_in_words, words_for
from dkmer.plots.survey import Survey

_SCRIPTS = ("model", "figure", "heat_map", "overviews", "table", "page")
_UNITS = 1_000_000  # A fraction is kept as a whole number of these.
_MOST_IN_A_NETWORK = 20_000
_NEIGHBOURS = 300_000  # A page that has no cell for each pair has about so many of the closest.
_USUAL_SNPS, _SLIDER_SNPS = 10, 100


def page_html(
    survey: Survey,
    comparison: PairSet,
    provenance: Provenance,
    color_by: str | None,
    limits: tuple[float, float] | None,
    runner: Runner,
) -> str:
    metric, samples = survey.metric, comparison.samples
    triangle = np.tril_indices(len(survey.shown))
    values = _units(survey.values[triangle], metric)
    judged = survey.distances[triangle] if metric.judged_by else survey.values[triangle]
    order = np.argsort(survey.forest.lengths, kind="stable")
    arrays = {
        "shown": survey.shown,
        "places": survey.places,
        "ranks": survey.ranks,
        "values": values,
        "lacking": np.where(values < 0, 0, _units(judged, metric) - values),
        "firsts": survey.forest.first[order],
        "seconds": survey.forest.second[order],
        "links": _units(abs(survey.forest.lengths[order]), metric),
    }
    nearest = min(max(_NEIGHBOURS // len(samples), 3), len(samples) - 1) * survey.is_by_cluster
    if nearest:
        arrays |= _nearest(comparison.select(metric, top=nearest), runner)
    heights, edges = survey.spread.bars(metric, None)
    shades = colormaps["viridis" if metric.is_distance else "viridis_r"](range(256), bytes=True)
    data = {
        "names": samples.names,
        "metadata": [
            (printable_text(heading), [printable_text(value or "") for value in column])
            for heading, column in samples.details().metadata.items()
        ],
        "colouring": printable_text(color_by or ""),
        "metric": _metric(survey),
        "arrays": {name: _packed(array) for name, array in arrays.items()},
        "nearest": nearest,
        "groupsText": overviews.shown_text(survey),
        "hasUnknown": bool((values < 0).any()),
        "limits": limits or survey.spread.suitable_range(metric, len(samples)),
        "shades": shades[:, :3].tolist(),
        "tree": _tree(survey),
        "points": _points(survey),
        "histogram": {"heights": heights.tolist(), "edges": edges.tolist()},
        **provenance.of(comparison),
    }
    parts = resources.files(__package__) / "web"
    return Template((parts / "page.html").read_text("utf-8")).substitute(
        title=html.escape(provenance.title(comparison)),
        style=(parts / "page.css").read_text("utf-8"),
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        script="\n".join((parts / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )


def _units(values: Array, metric: Column) -> Array:
    """Values as whole numbers, or -1. They are rounded so that none crosses a threshold."""
    scaled = np.round(values * (1 if metric.is_count else _UNITS), 6)
    return np.nan_to_num((np.ceil if metric.is_distance else np.floor)(scaled), nan=-1).astype(int)


def _packed(numbers: Array) -> str:
    planes = numbers.astype("<i4").reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def _nearest(closest: PairSet, runner: Runner) -> dict[str, Array]:
    """A row for each sample, of its closest and the values to them."""
    metric = closest.selection.metric
    pairs = closest.all_wanted([*{metric.heading, metric.symmetric.heading}], runner)
    places = pairs.query, np.arange(len(pairs)) - pairs.query.searchsorted(pairs.query)
    matches, values, judged = np.full((3, len(closest.samples), closest.selection.top or 0), -1)
    matches[places] = pairs.match
    values[places] = _units(pairs[metric.heading], metric)
    judged[places] = _units(pairs[metric.symmetric.heading], metric)
    return {"nearest": matches, "nearValues": values, "nearLacking": judged - values}


def _metric(survey: Survey) -> dict[str, Any]:
    """The threshold starts at the usual boundary of an outbreak or a species, if there is one."""
    metric = survey.metric
    values = survey.spread.values if len(survey.spread.values) else np.arange(2)
    is_ani = metric.name.endswith("ani")
    usual: float = _USUAL_SNPS
    slider: dict[str, float] = {"min": 0, "max": _SLIDER_SNPS, "step": 1}
    if not metric.is_count:
        usual = SPECIES_ANI if is_ani else 0.05 if metric.name == "mash" else 0.5
        low = max(math.floor(100 * min(values[0], usual - 0.01)) / 100, metric.lowest)
        high = min(math.ceil(100 * max(values[-1], usual)) / 100, 1) if metric.is_distance else 1
        slider = {"min": low, "max": high, "step": 0.001}
    return {
        "name": metric.name,
        "words": words_for(metric),
        "unknown": unknown_in_words(metric),
        "isCount": metric.is_count,
        "isDistance": metric.is_distance,
        "takesPercent": is_ani,
        "units": 1 if metric.is_count else _UNITS,
        "lowest": metric.lowest,
        "usual": usual,
        "slider": slider,
    }


def _tree(survey: Survey) -> list[list[float]]:
    """Each join's height, and then the row and the height of each of its two branches."""
    rows, heights = overviews.dendrogram(survey.joins)
    heights = heights / (heights.max() or 1)
    branches = survey.joins[:, :2].astype(int).T
    columns = [heights[len(survey.shown) :]]
    columns += [one for nodes in branches for one in (rows[nodes] + 0.5, heights[nodes])]
    return np.column_stack(columns).round(3).tolist()


def _points(survey: Survey) -> dict[str, Any]:
    """The network of all the samples, or else the ordination of those that are shown."""
    forest, count = survey.forest, len(survey.places)
    if survey.metric.is_count and count <= _MOST_IN_A_NETWORK:
        points, _, _ = network.layout_of(forest, count)
        edges = np.column_stack([forest.first, forest.second, np.ceil(forest.lengths)])
        return {"places": points.round(2).tolist(), "edges": edges.astype(int).tolist()}
    points, shares = survey.coordinates()
    places = [None if math.isnan(x) else [round(x, 7), -round(y, 7)] for x, y in points.tolist()]
    return {"places": places, "shares": shares.tolist()}
