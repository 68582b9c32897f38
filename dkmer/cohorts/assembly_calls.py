"""Align assemblies to the reference, and read their calls off the edits.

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
from dkmer.alignment.words import codes_at
from dkmer.cohorts.calls import LONGEST_RUN, SITE_BITS, SITES, Calls, CallSet
from dkmer.cohorts.evidence import (
    BASES_A_WORD,
    INSERTED,
    LENGTH,
    SITE,
    UNITS,
    Evidence,
    EvidenceSet,
)
from dkmer.cohorts.reference import SMALL_GENOME, Reference
from dkmer.cohorts.regions import Regions
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.pileups.events import LONGEST_INDEL
from dkmer.pileups.target import codes_in
from dkmer.store.scratch import ArrayWriter

_MARGIN = 8  # So many bases are not called beside an indel, an end or a doubtful stretch.
_FEWEST_NEARBY = 3  # With so many mismatches within one of the next two margins, that one holds.
_WIDE_MARGIN = 150
_INDEL_MARGIN = 30
# A shorter alignment with more mismatches than this may be of another copy of a gene.
_SHORT_ALIGNMENT = 1500
_COPY_DIVERGENCE = 0.03
_WHOLE_CONTIG, _LEAST_CONTIG = 0.8, 2000
_CONTEXT = 20  # So many bases before a mismatch tell where the sample has further copies of it.
_FLANK = 100  # equal bases
_LARGEST_TASK = 1 << 25  # bytes of seeded genomes
_SMALLEST_TASK = 1 << 22


def call_genomes(
    reference: Reference, genomes: GenomeSet, writer: ArrayWriter, runner: Runner
) -> list[tuple[CallSet, EvidenceSet]]:
    """The calls and the indels of each batch of the genomes."""
    if not len(genomes.table):
        return []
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
    return runner.map("Aligning", task, ranges)


def _call_batch(
    genomes: GenomeSet, contig_starts: Array, writer: ArrayWriter, ids: tuple[int, int]
) -> tuple[CallSet, EvidenceSet]:
    """The reference is the last of the genomes, and becomes the first of the layout."""
    count = ids[1] - ids[0]
    length = int(contig_starts[-1])
    packed = genomes.read(np.append(-1, np.arange(*ids)))
    layout = lay_out(packed)
    edits = _edits_of(layout)
    placer = Placer(packed, layout)
    is_whole = _trust_whole_contigs(edits, layout, placer)
    _trust_runs(edits)
    edits["query"] |= edits["pair"].astype(int64) << SITE_BITS

    def keyed_sites(starts: Array, lengths: Array) -> tuple[Array, Array]:
        places = placer.places(np.zeros_like(starts), starts & SITES, lengths)
        return starts & ~SITES | contig_starts[places.contigs] + places.starts, places.is_reversed

    mismatches, bases = _mismatches(edits, layout)
    others = edits[~is_whole]
    called = _called_runs(edits).without(_doubtful_regions(others, _mismatches(others, layout)[0]))
    lengths = called.stops - called.starts
    starts, _ = keyed_sites(called.starts, lengths)
    keys = np.arange(count) << SITE_BITS
    edges = np.sort(np.concatenate([keys, starts, starts + lengths, keys + length]))
    uncalled = Regions.of(edges[::2], edges[1::2])

    sites, is_reversed = keyed_sites(mismatches, np.ones_like(mismatches))
    differences = sites << 2 | bases ^ 3 * is_reversed
    calls = CallSet.written(Calls.of(count, differences, uncalled), length, writer, ids[0])

    indels = edits[_are_indels(edits) & edits["is_called"] & (edits["length"] <= LONGEST_INDEL)]
    is_lost = indels["kind"] == INSERTION
    keyed, is_reversed = keyed_sites(indels["query"], np.where(is_lost, indels["length"], 1))
    rows = np.full((len(indels), UNITS[1]), -1)
    rows[:, SITE] = (keyed & SITES) + (is_reversed & ~is_lost)
    rows[:, LENGTH] = np.where(is_lost, -indels["length"], indels["length"])
    rows[:, INSERTED:] = _inserted_words(indels, is_reversed, layout) * ~is_lost[:, None]
    by_sample = np.split(rows[np.argsort(keyed)], np.sort(keyed).searchsorted(keys[1:]))
    evidence = [Evidence(indels=own) for own in by_sample]
    return calls, EvidenceSet.written(evidence, length, writer, ids[0])


def _are_indels(edits: Array) -> Array:
    return (edits["kind"] == INSERTION) | (edits["kind"] == DELETION)


def _lengths_in_reference(edits: Array) -> Array:
    return edits["length"] * (edits["kind"] != DELETION)


def _edits_of(layout: Layout) -> Array:
    """Where much of a small genome is left over, as a diverged segment is, it is tried again."""
    aligner = Aligner(layout, Aim())
    count = len(layout.bases) - 1
    edits = aligner.edits_of_first(np.zeros(count, bool))
    if layout.bases[0] > SMALL_GENOME:
        return edits
    aligned = np.bincount(
        edits["pair"], _lengths_in_reference(edits) * (edits["kind"] != UNKNOWN), count
    )
    is_left = np.minimum(layout.bases[0], layout.bases[1:]) - aligned > _WIDE_MARGIN
    return aligner.edits_of_first(is_left) if is_left.any() else edits


def _trust_whole_contigs(edits: Array, layout: Layout, placer: Placer) -> Array:
    """Call each alignment of a whole plasmid or segment, however diverged, if its copies agree.

    Returns which edits are of those alignments.
    """
    numbers = np.cumsum(edits["is_first"]) - 1
    spans, mismatches, called = (
        np.bincount(numbers, _lengths_in_reference(edits) * weights).astype(int64)
        for weights in (1, edits["kind"] == MISMATCH, edits["is_called"])
    )
    starts = edits["query"][edits["is_first"]]
    contigs = placer.places(np.zeros_like(starts), starts, spans).contig_lengths
    is_whole = (spans >= _WHOLE_CONTIG * contigs) & (
        contigs >= min(_LEAST_CONTIG, layout.bases[0] // 100)
    )
    is_whole &= (called == 0) | (mismatches > _COPY_DIVERGENCE * spans)
    edits["is_called"] |= is_whole[numbers]
    in_repeats = np.flatnonzero((is_whole & (called == 0))[numbers] & (edits["kind"] == MISMATCH))
    for pair in np.unique(edits["pair"][in_repeats]).tolist():
        first, stop = 32 * layout.word_starts[1 + pair : 3 + pair]
        text = codes_in(layout.words.view(uint8), first, stop)
        for edit in in_repeats[edits["pair"][in_repeats] == pair]:
            start, length = edits["match"][edit], edits["length"][edit]
            context = text[start - _CONTEXT : start + length]
            edits["is_called"][edit] = text.count(context) == text.count(context[:_CONTEXT])
    return is_whole[numbers]


def _trust_runs(edits: Array) -> None:
    """Call a run of close substitutions, if the bases on both sides of it are equal."""
    is_plain = (edits["kind"] == EQUAL) | (edits["kind"] == MISMATCH)
    # A group is a run of edits of one alignment that are all flank, all doubt, or all neither.
    states = np.select([~is_plain, ~edits["is_called"], edits["kind"] == EQUAL], [-1, 0, 1], -1)
    is_new = edits["is_first"] | (states != np.roll(states, 1))
    groups = np.cumsum(is_new) - 1
    states, goes_on = states[is_new], ~edits["is_first"][is_new]
    lengths = np.bincount(groups, edits["length"])
    is_flank = (states == 1) & (lengths >= _FLANK)
    is_run = (states == 0) & goes_on & np.roll(is_flank, 1) & np.roll(is_flank & goes_on, -1)
    edits["is_called"] |= (is_run & (lengths <= LONGEST_RUN))[groups]


def _bases_at(layout: Layout, pairs: Array, places: Array) -> Array:
    """The bases at some places of the pairs' samples."""
    return codes_at(layout.words, 32 * layout.word_starts[1 + pairs] + places)


def _inserted_words(indels: Array, is_reversed: Array, layout: Layout) -> Array:
    """The sample's bases from each indel on, along the reference, as a table of indels has them."""
    offsets = np.arange(2 * BASES_A_WORD)
    lengths = indels["length"][:, None]
    within = np.where(is_reversed[:, None], lengths - 1 - offsets, offsets).clip(0, lengths - 1)
    bases = _bases_at(layout, indels["pair"][:, None], indels["match"][:, None] + within)
    bases = (bases ^ 3 * is_reversed[:, None]) * (offsets < lengths)
    return (bases.reshape(-1, 2, BASES_A_WORD) << 2 * offsets[:BASES_A_WORD]).sum(axis=2)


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
    stops = starts + _lengths_in_reference(edits)
    firsts = starts[edits["is_first"]]
    lasts = stops[np.roll(edits["is_first"], -1)]
    counts = mismatches.searchsorted(lasts) - mismatches.searchsorted(firsts)
    is_copy = (lasts - firsts < _SHORT_ALIGNMENT) & (counts > _COPY_DIVERGENCE * (lasts - firsts))
    doubtful = Regions.of(firsts[is_copy], lasts[is_copy])
    is_indel = _are_indels(edits)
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
    return each["query"] + offsets, _bases_at(layout, each["pair"], each["match"] + offsets)
