"""The dot plot of two genomes: a line for each alignment."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import EngFormatter

from dkmer.alignment.listing import Listing
from dkmer.kernels.jit import Array
from dkmer.plots.page import ACCENT, AS_TEXT, FAINT, INK, Page, label, new_page, open_axes

_MOST_BORDERS = 300  # More lines between contigs than this would fill the picture.
_STRANDS = {"+": ("same strand", INK), "-": ("opposite strand", ACCENT)}


def dot_plot(listing: Listing, names: list[str], contig_lengths: list[Array]) -> Page:
    """The query runs along and the match upwards, each with its contigs end to end.

    The genome with more contigs has them in the order in which they align to the other.
    """
    spans = [
        np.column_stack([listing.query_start, listing.query_end]),
        np.column_stack([listing.match_start, listing.match_end]),
    ]
    contigs = [listing.query_number, listing.match_number]
    fixed, moved = sorted(range(2), key=lambda genome: len(contig_lengths[genome]))
    starts = [np.cumsum(lengths) - lengths for lengths in contig_lengths]
    spans[fixed] += starts[fixed][contigs[fixed], None]
    starts[moved] = _starts_in_order(contig_lengths[moved], contigs[moved], spans[fixed])
    spans[moved] += starts[moved][contigs[moved], None]

    identity = listing.equal.sum() / listing.columns.sum()
    page = new_page(7, 7.2)
    axes = open_axes(page, f"{len(listing.equal):,} alignments, {identity:.2%} identical", "")
    for strand, (meaning, colour) in _STRANDS.items():
        along, up = (span[listing.strand == strand] for span in spans)
        lines = np.stack([along, up if strand == "+" else up[:, ::-1]], axis=2)
        style: dict[str, Any] = {"colors": colour, "linewidths": 2, "capstyle": "round"}
        axes.add_collection(LineCollection(list(lines), label=meaning, **style))
    for genome, axis in enumerate((axes.xaxis, axes.yaxis)):
        is_reordered = genome == moved and len(starts[genome]) > 1
        note = " (contigs in order of alignment)" if is_reordered else ""
        axis.set_label_text(label(names[genome]) + note, **AS_TEXT)
        axis.set_major_formatter(EngFormatter("bp"))
        if len(starts[genome]) <= _MOST_BORDERS:
            axis.set_ticks(starts[genome][starts[genome] > 0], minor=True)
            axis.grid(which="minor", color=FAINT, linewidth=0.6)
    axes.tick_params(which="minor", length=0)
    axes.set(xlim=(0, contig_lengths[0].sum()), ylim=(0, contig_lengths[1].sum()), axisbelow=True)
    page.legend(loc="outside lower center", ncols=2, frameon=False)
    return page


def _starts_in_order(lengths: Array, contigs: Array, other_spans: Array) -> Array:
    """Where each contig starts, if they are in order of their longest alignments' other ends."""
    longest_first = np.argsort(other_spans[:, 0] - other_spans[:, 1], kind="stable")
    aligned, rows = np.unique(contigs[longest_first], return_index=True)
    places = np.full(len(lengths), np.inf)
    places[aligned] = other_spans[longest_first[rows], 0]
    order = np.argsort(places, kind="stable")
    return (np.cumsum(lengths[order]) - lengths[order])[np.argsort(order)]
