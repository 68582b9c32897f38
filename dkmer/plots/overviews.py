"""Figures of a whole collection: a histogram of its pairs, and an ordination of its samples."""

from collections.abc import Sequence

import numpy as np

from dkmer.comparison.pairs import Column
from dkmer.errors import warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.plots.colouring import Colouring
from dkmer.plots.page import AS_TEXT, INK, Page, label, new_page, open_axes
from dkmer.plots.provenance import words_for
from dkmer.plots.survey import Spread, Survey

_MOST_NAMED = 30


def histogram(spread: Spread, metric: Column, limits: tuple[float, float] | None) -> Page:
    page = new_page(8, 4.5)
    title = plural(int(spread.pairs.sum()), "related pair")
    axes = open_axes(page, title, words_for(metric), "pairs")
    heights, edges = spread.bars(metric, limits)
    axes.stairs(heights, edges, fill=True, color=INK)
    axes.ticklabel_format(useOffset=False)
    if heights.max() > 100 * heights[heights > 0].min(initial=heights.max()):
        axes.set_yscale("log")  # The few pairs in a gap are what matters.
    return page


def ordination(survey: Survey, names: Sequence[str], colouring: Colouring | None) -> Page:
    points, shares = survey.coordinates()
    page = new_page(7 + 2 * bool(colouring), 6)
    title = f"Principal coordinates of {shown_text(survey)}, by {words_for(survey.metric)}"
    axes = open_axes(page, title, *axis_labels(shares))
    shown = [names[sample] for sample in survey.shown]
    if absent := [shown[one] for one in np.flatnonzero(np.isnan(points[:, 0]))]:
        warn(f"the ordination leaves out samples that have no distances: {abbreviate(absent)}")
    colours = colouring.of(shown) if colouring else INK
    axes.scatter(*points.T, s=point_sizes(survey) ** 2, c=colours, alpha=0.8, linewidths=0)
    if colouring and survey.is_by_cluster:  # A sample unlike its group's centre gets a dot there.
        own = colouring.of(names)
        is_unlike = (own != colouring.of(shown)[survey.places]).any(axis=1) & (survey.places >= 0)
        dots = points[survey.places[is_unlike]].T
        axes.scatter(*dots, s=14, c=own[is_unlike], edgecolors="white", linewidths=0.4)
    for name, point in zip(shown, points, strict=True) if len(shown) <= _MOST_NAMED else ():
        axes.annotate(label(name), point, (6, 4), textcoords="offset points", size=8, **AS_TEXT)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    if colouring:
        colouring.add_legend(page)
    return page


def shown_text(survey: Survey) -> str:
    if not survey.is_by_cluster:
        return plural(len(survey.shown), "sample")
    held = np.count_nonzero(survey.places >= 0)
    return f"{plural(len(survey.shown), 'group')} that hold {held:,} samples"


def dendrogram(joins: Array) -> tuple[Array, Array]:
    """The row and the height of each node of SciPy's tree. The leaves come first."""
    from scipy.cluster.hierarchy import leaves_list

    count = len(joins) + 1
    rows = np.zeros(2 * count - 1)
    rows[leaves_list(joins) if len(joins) else 0] = np.arange(count) if len(joins) else 0
    for node, branches in enumerate(joins[:, :2].astype(int), count):
        rows[node] = rows[branches].mean()
    # The square root lets close samples be told apart.
    return rows, np.append(np.zeros(count), np.sqrt(joins[:, 2]))


def axis_labels(shares: Array) -> list[str]:
    return [f"coordinate {number} ({share:.0%})" for number, share in enumerate(shares, 1)]


def point_sizes(survey: Survey) -> Array:
    """The width of each shown sample's point, which grows with its group."""
    members = np.bincount(survey.places[survey.places >= 0])
    least = 10 if len(members) <= 100 else 6
    return np.asarray(least + 18 * np.sqrt((members - 1) / members.max()))
