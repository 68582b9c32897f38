"""Each alignment of a comparison's wanted pairs, as a table or as PAF.

A comparison keeps only the counts of its pairs. The aligner always gives the same result, so the
pairs are aligned again when their alignments are wanted.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from dkmer.alignment.listing import Listing, list_alignments, warn_of_unnamed_contigs
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Pairs
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.formats.output import Output, Text
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array

Result = TypeVar("Result")

_BYTES_A_BASE = 8  # of both genomes, that the edits of a distant pair take as they become a table
_LARGEST_TASK = 1 << 28
_SMALLEST_TASK = 1 << 23
_PAF_COLUMNS = (
    "query_contig", "query_length", "query_start", "query_end", "strand",
    "match_contig", "match_length", "match_start", "match_end", "equal", "columns",
)  # fmt: skip


def all_alignments(comparison: PairSet, label: str, runner: Runner) -> Listing:
    listings: list[Listing] = []
    _each_listing(comparison, label, Listing._make, listings.append, runner)
    return Listing(*map(np.concatenate, zip(*listings, strict=True)))


def write_paf(comparison: PairSet, output: Output, runner: Runner) -> Pairs:
    """Write the alignments of the wanted pairs, and return those pairs."""
    lines = partial(_paf_lines, np.array(comparison.samples.names, object), output.pack)
    return _each_listing(
        comparison, "this comparison", lines, lambda text: output.write(*text), runner
    )


def _each_listing(
    comparison: PairSet,
    label: str,
    convert: Callable[[Listing], Result],
    consume: Callable[[Result], object],
    runner: Runner,
) -> Pairs:
    """List the wanted pairs in order, a few at a time. The tasks `convert` what they list."""
    genomes = comparison.genomes_of_alignments(label)
    pairs = comparison.all_wanted(["intersection"], runner)
    warn_of_unnamed_contigs(genomes, np.union1d(pairs.query, pairs.match), comparison.samples.names)
    costs = _BYTES_A_BASE * (genomes.bases[pairs.query] + genomes.bases[pairs.match])
    ranges = [(0, 0)]
    if len(costs):
        runner.make_room(int(costs.max()))
        most = min(runner.task_memory // 2, _LARGEST_TASK)
        ranges = split_by_cost(costs, most, runner.workers, _SMALLEST_TASK)
    items = [(pairs.query[start:stop], pairs.match[start:stop]) for start, stop in ranges]
    runner.each("Listing", partial(_list, genomes, convert), items, consume)
    return pairs


def _list(
    genomes: GenomeSet, convert: Callable[[Listing], Result], pairs: tuple[Array, Array]
) -> Result:
    return convert(list_alignments(genomes, *pairs))


def _paf_lines(names: Array, pack: Callable[[Text], Text], listing: Listing) -> tuple[Text, int]:
    """minimap2's twelve columns, and then tags."""
    has_uncalled = listing.uncalled != ""
    whole = _text(listing.match_start) + "-" + _text(listing.match_end)
    quality = np.where(listing.uncalled == whole, "0", "60").astype(object)
    tags = {
        "NM:i": _text(listing.columns - listing.equal),
        "qs:Z": names[listing.query],
        "tn:Z": names[listing.match],
        "sn:i": _text(listing.snps),
        "in:i": _text(listing.indels),
    }
    fields = [_text(getattr(listing, column)) + "\t" for column in _PAF_COLUMNS]
    fields += [quality, *(f"\t{tag}:" + values for tag, values in tags.items())]
    fields += [np.where(has_uncalled, "\tun:Z:" + listing.uncalled, "")]
    fields += ["\tcg:Z:" + listing.cigar + "\n"]
    return pack("".join(np.column_stack(fields).flat).encode()), len(quality)


def _text(values: Array) -> Array:
    """An array of Python's strings, which `+` joins item by item."""
    return values if values.dtype == object else values.astype(str).astype(object)
