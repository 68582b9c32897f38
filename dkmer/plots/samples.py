"""Figures of samples: a heat map, a tree, and what a metagenome is made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dkmer.comparison.pairs import Column
from dkmer.kernels.jit import Array
from dkmer.plots.colouring import Colouring
from dkmer.plots.overviews import dendrogram
from dkmer.plots.page import AS_TEXT, FAINT, INK, Page, label, new_page, open_axes, with_left_panel
from dkmer.plots.provenance import unknown_in_words, words_for
from dkmer.plots.survey import Spread, are_related
from dkmer.trees.shape import Tree

_MOST_NUMBERED = 12
_MOST_NAMED = 100
_MOST_LEAF_NAMES = 300
_MOST_BARS = 20
_BEYOND = ("neither", "min", "max", "both")


def heat_map(
    values: Array,
    rows: Sequence[str],
    columns: Sequence[str],
    metric: Column,
    is_square: bool,
    colouring: Colouring | None,
    limits: tuple[float, float] | None,
    is_reduced: bool,
) -> Page:
    """A square matrix is ordered by average linkage, unless it is reduced to pixels already."""
    count = max(values.shape)
    side = float(np.clip(4 + 0.12 * count, 5.5, 11))
    height = side + 1.2 if is_square else 3 + side * len(rows) / count
    dpi = float(np.clip(1.3 * count / side, 120, 320))  # a pixel or more for each sample
    page = new_page(side + (4.6 if colouring else 2.8), height, dpi)
    if is_square and count > 1 and not is_reduced:
        left, axes = with_left_panel(page)
        order = _dendrogram(values if metric.is_distance else 1 - values, left)
        values = values[np.ix_(order, order)]
        rows = [rows[number] for number in order]
        columns = rows
    else:
        axes = page.add_subplot()
    # Unrelated pairs would squeeze all others into one colour, so they get their own.
    is_unrelated = ~are_related(values, metric)
    related = np.ma.masked_where(is_unrelated, values)
    are_pairs = ~is_unrelated & (np.tri(count, k=-1, dtype=bool) if is_square else True)
    spread = Spread.of(values[are_pairs], metric)
    low, high = limits or spread.suitable_range(metric, count)
    colours = colormaps["viridis" if metric.is_distance else "viridis_r"].with_extremes(bad=FAINT)
    image = axes.imshow(
        related, colours, aspect="auto", interpolation="nearest", vmin=low, vmax=high
    )
    image.set_interpolation_stage("data")  # Colouring first would take twice the memory.
    beyond = (spread.values < low).any() + 2 * (spread.values > high).any()
    grey = f"; grey: {unknown_in_words(metric)}" if is_unrelated.any() else ""
    bar = page.colorbar(
        image, ax=axes, location="top", shrink=0.6, aspect=40, extend=_BEYOND[beyond]
    )
    bar.set_label(words_for(metric) + grey)
    bar.locator = MaxNLocator(4, integer=metric.is_count)  # More would run into each other.
    if colouring:
        _colour_edges(axes, colouring.of(rows), colouring.of(columns))
        colouring.add_legend(page)
    axes.yaxis.tick_right()
    for axis, names, turn in ((axes.yaxis, rows, 0), (axes.xaxis, columns, 90)):
        places = range(0, len(names), 1 if len(names) <= _MOST_NAMED else len(names) // 50)
        size = min(9, 50 * side / len(places))
        axis.set_ticks(
            places, [label(names[n]) for n in places], size=size, rotation=turn, **AS_TEXT
        )
    if count <= _MOST_NUMBERED:
        for row, column in np.argwhere(~np.ma.getmaskarray(related)):
            value = values[row, column]
            colour = "black" if colours(image.norm(value))[1] > 0.6 else "white"
            text = f"{value:,.0f}" if metric.is_count else f"{value:.3f}"
            axes.text(column, row, text, ha="center", va="center", size=8, color=colour)
    return page


def _colour_edges(axes: Any, rows: Array, columns: Array) -> None:
    """Draw a strip of the samples' colours to the left of the map, and one above it."""
    for bounds, colours in (
        ((-0.04, 0, 0.03, 1), rows[:, None]),
        ((0, 1.01, 1, 0.03), columns[None]),
    ):
        strip = axes.inset_axes(bounds)
        strip.imshow(colours, aspect="auto", interpolation="nearest")
        strip.set_axis_off()


def _dendrogram(distances: Array, axes: Any) -> Array:
    """Draw it, and return its order. SciPy's own drawing recurses too deep for a large one."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    count = len(distances)
    farthest = np.nanmax(distances, initial=1)
    symmetric = np.nan_to_num(np.minimum(distances, distances.T), nan=farthest)
    joins = linkage(squareform(symmetric, checks=False), "average")
    order = leaves_list(joins)
    places, heights = dendrogram(joins)
    lines = []
    for node, (a, b) in enumerate(joins[:, :2].astype(int), count):
        corners = (a, a), (node, a), (node, b), (b, b)
        lines.append([(heights[x], places[y]) for x, y in corners])
    axes.add_collection(
        LineCollection(lines, colors="#555555", linewidths=min(1, 30 / count + 0.25))
    )
    axes.set(xlim=(1.03 * heights.max() or 1, 0), ylim=(count - 0.5, -0.5))
    axes.set_axis_off()
    return order


def tree(unrooted: Tree, names: Sequence[str], metric: Column, colouring: Colouring | None) -> Page:
    """The tree is drawn from its midpoint."""
    rooted = unrooted.rooted_at_midpoint() if len(names) > 2 else unrooted
    is_named = len(names) <= _MOST_LEAF_NAMES
    page = new_page(9, 1.5 + 0.2 * len(names) if is_named else 14)
    distance = words_for(metric) if metric.is_distance else f"1 - {words_for(metric)}"
    axes = open_axes(page, f"Neighbour joining of {len(names):,} samples", distance)
    order = rooted.preorder()
    depths = rooted.depths()
    leaves = [node for node in order if node < len(names)]
    places = {leaf: float(place) for place, leaf in enumerate(leaves)}
    lines = []
    for node in reversed(order):
        if children := rooted.children[node]:
            top, bottom = places[children[0]], places[children[-1]]
            places[node] = (top + bottom) / 2
            lines.append([(depths[node], top), (depths[node], bottom)])
            lines += [[(depths[node], places[one]), (depths[one], places[one])] for one in children]
    for leaf in leaves if is_named else ():
        text = ("   " if colouring else " ") + label(names[leaf])
        axes.text(depths[leaf], places[leaf], text, va="center", size=9, **AS_TEXT)
    axes.add_collection(LineCollection(lines, colors=INK, linewidths=1 if is_named else 0.4))
    if colouring:
        tips = [depths[leaf] for leaf in leaves], [places[leaf] for leaf in leaves]
        colours = colouring.of([names[leaf] for leaf in leaves])
        axes.scatter(
            *tips, s=45 if is_named else 6, c=colours, linewidths=0, zorder=3, clip_on=False
        )
        colouring.add_legend(page)
    width = max(depths) or 1
    axes.set(xlim=(-0.01 * width, 1.02 * width), ylim=(len(leaves), -1), yticks=[])
    axes.spines["left"].set_visible(False)
    return page


def breakdown(matches: Any) -> Page:
    """Of gather's frame: a panel for each query."""
    queries = list(matches.groupby("query_name", sort=False))
    bars = [min(len(rows), _MOST_BARS) + 4 for _, rows in queries]
    page = new_page(9, 0.6 + 0.3 * sum(bars))
    panels = page.subplots(len(queries), squeeze=False, height_ratios=bars)[:, 0]
    for axes, (query, rows) in zip(panels, queries, strict=True):
        rows = rows.sort_values("f_unique_weighted", ascending=False, kind="stable")
        shown, rest = rows[:_MOST_BARS], rows[_MOST_BARS:]
        names = [*map(label, shown["name"])]
        shares = [*shown["f_unique_weighted"]]
        notes = [f", {found:.0%} of the genome" for found in shown["f_match"]]
        if len(rest):
            names.append(f"{len(rest):,} others")
            shares.append(rest["f_unique_weighted"].sum())
        names.append("not found")
        shares.append(max(1 - sum(shares), 0))
        drawn = axes.barh(range(len(names)), shares, color=[INK] * (len(names) - 1) + ["#aaaaaa"])
        texts = [
            f"{share:.1%}{note}" for share, note in zip(shares, [*notes, "", ""], strict=False)
        ]
        axes.bar_label(drawn, texts, padding=4, size=9)
        axes.set_yticks(range(len(names)), names, **AS_TEXT)
        axes.set_title(label(str(query)), loc="left", **AS_TEXT)
        axes.set(xlim=(0, 1.4 * max(shares)), ylim=(len(names) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("share of the query's k-mers, by abundance")
    return page
