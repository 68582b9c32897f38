"""Draw a minimum spanning tree, with the SNPs on its edges."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection

from dkmer.kernels.arithmetic import log
from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.plots.colouring import Colouring
from dkmer.plots.page import AS_TEXT, INK, Page, label, new_page, open_axes
from dkmer.trees.spanning import Forest, Rooted

_MOST_LABELLED = 120
_FAR = 50  # An edge with more SNPs is dashed.


def network(forest: Forest, names: Sequence[str], colouring: Colouring | None) -> Page:
    count = len(names)
    points, edges, snps = layout_of(forest, count)

    side = float(np.clip(4 + 0.9 * math.sqrt(count), 6, 16))
    page = new_page(side + 2 * bool(colouring), side)
    title = f"Minimum spanning tree of {plural(count, 'sample')}"
    axes = open_axes(page, title, f"Numbers are SNPs. An edge with more than {_FAR} is dashed.")
    styles = ["dashed" if one > _FAR else "solid" for one in snps]
    is_labelled = count <= _MOST_LABELLED
    width = 1.2 if is_labelled else 0.4
    axes.add_collection(
        LineCollection(list(edges), colors="#888888", linewidths=width, linestyles=styles or "-")
    )
    colours = colouring.of(names) if colouring else INK
    size = min(160, 8000 / count + 2)
    axes.scatter(*points.T, s=size, c=colours, zorder=3, edgecolors="white", linewidths=width / 2)
    if is_labelled:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        for one, middle in zip(snps, edges.mean(axis=1), strict=True):
            axes.text(*middle, f"{one:,.0f}", size=8, ha="center", va="center", bbox=box)
        for name, point in zip(names, points, strict=True):
            axes.annotate(label(name), point, (7, 5), textcoords="offset points", size=8, **AS_TEXT)
    else:
        axes.set_xlabel(f"A longer edge has more SNPs. One with more than {_FAR} is dashed.")
    if colouring:
        colouring.add_legend(page)
    axes.set(xticks=[], yticks=[])
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.spines[:].set_visible(False)
    return page


def layout_of(forest: Forest, count: int) -> tuple[Array, Array, Array]:
    """Each sample's point, each edge's two points, and each edge's SNPs."""
    tree = forest.rooted_at_centres(count)
    children = np.where(tree.parents[forest.first] == forest.second, forest.first, forest.second)
    snps = np.zeros(count)
    snps[children] = forest.lengths
    points = _points(tree, 1 + log(1 + snps) / 2)
    edges = np.stack([points[children], points[tree.parents[children]]], axis=1)
    return points, edges, snps[children]


def _points(tree: Rooted, lengths: Array) -> Array:
    """Each branch gets an angle in proportion to its leaves, so that no two edges cross."""
    order = np.argsort(tree.places)
    leaves_before = np.append(0, np.cumsum(tree.sizes[order] == 1))
    middles = (leaves_before[tree.places] + leaves_before[tree.places + tree.sizes]) / 2
    angles = 2 * math.pi * middles / leaves_before[-1]
    roots = tree.parents < 0
    # Several trees stand around the centre, and one alone stands in it.
    lengths = np.where(roots, 2 * lengths.max() * (roots.sum() > 1), lengths)
    points = np.zeros((len(order) + 1, 2))
    points[:-1] = lengths[:, None] * [(math.cos(one), math.sin(one)) for one in angles]
    for sample in order.tolist():
        points[sample] += points[tree.parents[sample]]
    return points[:-1]
