"""Profiles as stacked bars."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from dkmer.plots.colouring import OTHERS, PALETTE, add_legend
from dkmer.plots.page import AS_TEXT, FAINT, Page, label, new_page, open_axes

_MOST_TAXA = 12
_MOST_NAMED = 60  # read sets


def stacked_bars(table: Any, unclassified: str) -> Page:
    """A bar for each row of a table of read sets by taxa, whose most abundant taxon is first."""
    table = table.fillna(0)
    taxa = [taxon for taxon in table.columns if taxon != unclassified]
    layers = [
        (taxon, table[taxon], colour)
        for taxon, colour in zip(taxa[:_MOST_TAXA], PALETTE, strict=False)
    ]
    if rest := taxa[_MOST_TAXA:]:
        layers.append((f"{len(rest):,} others", table[rest].sum(axis=1), OTHERS))
    if unclassified in table.columns:
        layers.append((unclassified, table[unclassified], FAINT))
    is_named = len(table) <= _MOST_NAMED
    page = new_page(10, max(1.2 + 0.28 * min(len(table), _MOST_NAMED), 1 + 0.25 * len(layers)))
    axes = open_axes(
        page, f"Abundance by {table.columns.name}", "share of the cells that were found"
    )
    places = np.arange(len(table))
    left = np.zeros(len(table))
    for _, shares, colour in layers:
        axes.barh(places, shares, 0.8 if is_named else 1, left, color=colour)
        left = left + shares.to_numpy()
    names = [label(str(name)) for name in table.index] if is_named else []
    axes.set_yticks(places[: len(names)], names, **AS_TEXT)
    axes.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    add_legend(page, "", [(name, colour) for name, _, colour in layers])
    return page
