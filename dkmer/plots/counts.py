"""Figures of counts: a spectrum, and the errors of maps against their size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import (
    EngFormatter,
    LogLocator,
    NullFormatter,
    PercentFormatter,
    StrMethodFormatter,
)

from dkmer.counts.spectra import size_and_depth
from dkmer.kernels.jit import Array
from dkmer.plots.page import ACCENT, INK, Page, new_page, open_axes


def log_spectrum(spectrum: Array, k: int) -> Page:
    page = new_page(7, 4.5)
    axes = open_axes(page, f"Spectrum of {spectrum[:, 1].sum():,} {k}-mers", "count", "k-mers")
    axes.loglog(*spectrum.T, "o", color=INK, markersize=3.5)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return page


def read_spectrum(spectrum: Array, k: int, valley: int, peak: int) -> Page:
    counts, kmers = spectrum.T.astype(float)
    solid = counts > valley
    shown = counts <= 3 * peak
    size, _ = size_and_depth(spectrum, valley, peak)
    page = new_page(7, 4.5)
    title = f"{k}-mers of reads from a genome of about {EngFormatter('bp', 2)(size)}"
    axes = open_axes(page, title, "count", "k-mers")
    axes.bar(counts[shown], kmers[shown], 1, color=np.where(solid[shown], INK, ACCENT))
    top = kmers[counts == peak][0]
    for count, text in ((valley, f"error valley: {valley}"), (peak, f"coverage peak: {peak}")):
        axes.axvline(count, color="#444444", linewidth=0.8, linestyle=":")
        height = top * (1.1 if count == peak else 1.22)
        axes.annotate(text, (count, height), (4, 0), textcoords="offset points", size=9)
    axes.set(xlim=(0, 3 * peak), ylim=(0, 1.3 * top))
    axes.yaxis.set_major_formatter(EngFormatter())
    return page


def errors_and_sizes(
    series: Mapping[str, Sequence[dict[str, Any]]], own: dict[str, Any] | None
) -> Page:
    """Of what `evaluate` says: a line for each kind of map, and a star for the user's."""
    page = new_page(7, 4.5)
    entropy = next(iter(series.values()))[0]["entropy"]
    axes = open_axes(
        page, "Count maps: error against size", "bits a k-mer", "errors, as a share of the counts"
    )

    def points(maps: Sequence[dict[str, Any]]) -> Array:
        return np.array([(x["bits_per_kmer"], x["total_error"] / x["total"]) for x in maps]).T

    for name, maps in series.items():
        axes.plot(
            *points(maps), "o-" if len(maps) > 1 else "s", label=name, markersize=5, clip_on=False
        )
    if own:
        axes.plot(
            *points([own]), "*", color="black", markersize=14, label="this map", clip_on=False
        )
    if entropy:
        axes.axvline(entropy, color="#888888", linestyle=":", label="entropy of the counts")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, 2))
    page.legend(loc="outside right center", frameon=False, fontsize=9)
    return page
