"""Align samples to the reference, and read their calls off the edits.

The reference is always the query. Every sample is then aligned in one direction and from the same
seeds, so samples that have the same bases get the same calls.
"""

from functools import partial

import numpy as np
from numpy import int64, uint8

from dkmer.alignment.aligner import Aim, Aligner
from dkmer.alignment.layout import Layout, lay_out
from dkmer.alignment.places import Placer
from dkmer.alignment.seeds import seeded_bytes
from dkmer.alignment.views import DELETION, EQUAL, INSERTION, MISMATCH, UNKNOWN
from dkmer.cohorts.calls import SITE_BITS, SITES, Calls, CallSet
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.store.scratch import ArrayWriter

_MARGIN = 8  # So many bases are not called beside an indel, an end or a doubtful stretch.
_FEWEST_NEARBY = 3  # With so many mismatches within one of the next two margins, that one holds.
_WIDE_MARGIN = 150
_INDEL_MARGIN = 30
# A shorter alignment with more mismatches than this may be of another copy of a gene.
_SHORT_ALIGNMENT = 1500
_COPY_DIVERGENCE = 0.03
_LARGEST_TASK = 1 << 25  # bytes of seeded genomes
_SMALLEST_TASK = 1 << 22


def call_genomes(
    reference: Reference, genomes: GenomeSet, writer: ArrayWriter, runner: Runner
) -> CallSet:
    sizes = seeded_bytes(genomes) + 1
    needed = int(sizes.max() + seeded_bytes(reference.genome)[0])
    if not runner.make_room(needed):
        raise OptionError(
            f"aligning a genome to {reference.name} takes {needed / 1e6:,.0f} MB, and a task can "
            f"have {runner.task_memory / 1e6:,.0f} MB; raise --memory, or give workers fewer "
            "threads"
        )
    most = min(runner.task_memory // 4, _LARGEST_TASK)
    ranges = split_by_cost(sizes, most, runner.workers, _SMALLEST_TASK)
    both = GenomeSet.concatenate([genomes, reference.genome])
    task = partial(_call_batch, both, reference.contig_starts, writer)
    return CallSet.concatenate(runner.map("Aligning", task, ranges), writer)


def _call_batch(
    genomes: GenomeSet, contig_starts: Array, writer: ArrayWriter, ids: tuple[int, int]
) -> CallSet:
    """The reference is the last of the genomes, and becomes the first of the layout."""
    count = ids[1] - ids[0]
    length = int(contig_starts[-1])
    packed = genomes.read(np.append(-1, np.arange(*ids)))
    layout = lay_out(packed)
    edits = Aligner(layout, Aim()).edits_of_first()
    placer = Placer(packed, layout)

    edits["query"] |= edits["pair"].astype(int64) << SITE_BITS

    def keyed_sites(starts: Array, lengths: Array) -> tuple[Array, Array]:
        places = placer.places(np.zeros_like(starts), starts & SITES, lengths)
        return starts & ~SITES | contig_starts[places.contigs] + places.starts, places.is_reversed

    mismatches, bases = _mismatches(edits, layout)
    called = _called_runs(edits).without(_doubtful_regions(edits, mismatches))
    lengths = called.stops - called.starts
    starts, _ = keyed_sites(called.starts, lengths)
    keys = np.arange(count) << SITE_BITS
    edges = np.sort(np.concatenate([keys, starts, starts + lengths, keys + length]))
    uncalled = Regions.of(edges[::2], edges[1::2])

    sites, is_reversed = keyed_sites(mismatches, np.ones_like(mismatches))
    differences = sites << 2 | bases ^ 3 * is_reversed
    return CallSet.written(Calls.of(count, differences, uncalled), length, writer, ids[0])


def _called_runs(edits: Array) -> Regions:
    """The places of the reference that the aligner has called, less their margins.

    An N is no sign that the bases beside it are wrongly aligned, so it needs no margin.
    """
    kinds = edits["kind"]
    is_called = edits["is_called"] & ((kinds == EQUAL) | (kinds == MISMATCH))
    is_first = edits["is_first"]
    is_last = np.roll(is_first, -1)
    firsts = np.flatnonzero(is_called & (is_first | ~np.roll(is_called, 1)))
    lasts = np.flatnonzero(is_called & (is_last | ~np.roll(is_called, -1)))
    follows_unknown = (np.roll(kinds, 1) == UNKNOWN) & ~is_first
    precedes_unknown = (np.roll(kinds, -1) == UNKNOWN) & ~is_last
    starts = edits["query"][firsts] + _MARGIN * ~follows_unknown[firsts]
    stops = edits["query"][lasts] + edits["length"][lasts] - _MARGIN * ~precedes_unknown[lasts]
    return Regions.of(starts, stops)


def _doubtful_regions(edits: Array, mismatches: Array) -> Regions:
    """Where a sample with the same bases, but other contig ends, could be aligned otherwise."""
    mismatches = np.sort(mismatches)
    starts = edits["query"]
    stops = starts + edits["length"] * (edits["kind"] != DELETION)
    firsts = starts[edits["is_first"]]
    lasts = stops[np.roll(edits["is_first"], -1)]
    counts = mismatches.searchsorted(lasts) - mismatches.searchsorted(firsts)
    is_copy = (lasts - firsts < _SHORT_ALIGNMENT) & (counts > _COPY_DIVERGENCE * (lasts - firsts))
    doubtful = Regions.of(firsts[is_copy], lasts[is_copy])
    is_indel = (edits["kind"] == INSERTION) | (edits["kind"] == DELETION)
    for lows, highs, margin in (
        (firsts, firsts, _WIDE_MARGIN),
        (lasts, lasts, _WIDE_MARGIN),
        (starts[~edits["is_called"]], stops[~edits["is_called"]], _WIDE_MARGIN),
        (starts[is_indel], stops[is_indel], _INDEL_MARGIN),
    ):
        counts = mismatches.searchsorted(highs + margin) - mismatches.searchsorted(lows - margin)
        is_crowded = counts >= _FEWEST_NEARBY
        doubtful = doubtful.joined(lows[is_crowded] - margin, highs[is_crowded] + margin)
    return doubtful


def _mismatches(edits: Array, layout: Layout) -> tuple[Array, Array]:
    """Each mismatch's place in the reference, and the sample's base."""
    runs = edits[edits["kind"] == MISMATCH]
    lengths = runs["length"]
    each = np.repeat(runs, lengths)
    offsets = np.arange(len(each)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    places = 32 * layout.word_starts[1 + each["pair"]] + each["match"] + offsets
    bases = layout.words.view(uint8)[places >> 2] >> 2 * (places & 3) & 3
    return each["query"] + offsets, bases
