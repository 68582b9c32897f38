"""Draw a table of clusters: their sizes, and each member beside its representative."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from dkmer.kernels.jit import Array
from dkmer.messages import plural
from dkmer.plots.page import ACCENT, AS_TEXT, INK, Page, label, new_page

CLOSENESS = ("snps", "total_ani", "aligned_ani")
QUALITY = ("completeness", "contamination")
_MOST_CLUSTERS = 40


def cluster_panels(
    names: list[str], heads: list[str], clusters: Array, values: dict[str, Array]
) -> Page:
    """A row for each of the largest clusters. A sample in no cluster has the number 0."""
    numbers, sizes = np.unique(clusters[clusters > 0], return_counts=True)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_CLUSTERS]
    headings = [one for one in CLOSENESS if one in values][:1]
    headings += [one for one in QUALITY if one in values]
    page = new_page(5.5 + 2.6 * len(headings), 1.9 + 0.26 * len(largest))
    title = f"{plural(int(sizes.sum()), 'sample')} in {plural(len(sizes), 'cluster')}"
    page.suptitle(
        title + f", of which the largest {len(largest)} are shown" * (len(sizes) > len(largest))
    )
    bars, *panels = page.subplots(1, 1 + len(headings), sharey=True, squeeze=False)[0]

    members = [np.flatnonzero(clusters == number) for number in numbers[largest]]
    rows = np.arange(len(members))
    bars.bar_label(bars.barh(rows, sizes[largest], color=INK), padding=3, size=8)
    ticks = [f"{clusters[own[0]]}: {label(heads[own[0]])}" for own in members]
    bars.set_yticks(rows, ticks, size=9, **AS_TEXT)
    bars.set(xlabel="samples", ylabel="cluster and representative", ylim=(len(rows) - 0.4, -0.6))
    bars.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    bars.margins(x=0.15)
    is_head = np.array(names, object) == np.array(heads, object)
    for axes, heading in zip(panels, headings, strict=True):
        _draw_members(axes, members, is_head, values[heading])
        axes.set_xlabel(
            f"{heading}, %" if heading in QUALITY else f"{heading} to the representative"
        )
    if panels:
        page.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=2,
            frameon=False,
        )
    for axes in (bars, *panels):
        axes.spines[["top", "right"]].set_visible(False)
    return page


def _draw_members(axes: Any, members: list[Array], is_head: Array, values: Array) -> None:
    ids = np.concatenate(members)
    rows = np.repeat(np.arange(len(members)), [len(own) for own in members])
    others = ~is_head[ids]
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, np.count_nonzero(others))
    axes.scatter(
        values[ids[others]], rows[others] + spread, 14, INK, alpha=0.6, linewidths=0, label="member"
    )
    axes.scatter(
        values[ids[~others]], rows[~others], 30, ACCENT, marker="D", label="representative"
    )
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
