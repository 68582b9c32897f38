"""Assemble sets of reads, each in a task of its own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dkmer.assembly.depth import Depth, are_single, k_for
from dkmer.assembly.graph import graph_bytes, spell_unitigs
from dkmer.counts.building import count_samples
from dkmer.counts.parameters import Counting
from dkmer.engine.inline import InlineRunner
from dkmer.engine.reading import portable
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, OptionError
from dkmer.inputs.first_reads import Head
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.store.scratch import Scratch, Stored

_USUAL_BYTES = 300_000_000  # This is enough for a genome of 5 Mbp.
_USUAL_READ_LENGTH = 150
_BASES_A_BUBBLE = 1000  # The repeats of one genome make far fewer bubbles.


class Assembly(NamedTuple):
    """What became of one set of reads."""

    unitigs: Stored | None = None
    """The bytes of their FASTA text, unless the reads were refused."""
    refusal: str | None = None
    is_damaged: bool = False
    """The refusal is that a file could not be read."""
    has_no_overlaps: bool = False
    """Nearly every k-mer comes once, as in an assembly."""
    mixed: float = math.nan
    has_strays: bool = False
    needed_bytes: int = 0
    """If the task had too little memory, how much it needs."""


def assemble_all(samples: Sequence[Sample], scratch: Scratch, runner: Runner) -> list[Assembly]:
    """Fewer tasks run at a time if the genomes turn out to be large."""
    items = [
        replace(sample, sources=tuple(portable(sample.sources, scratch, runner)))
        for sample in samples
    ]
    assemblies = [Assembly(needed_bytes=_USUAL_BYTES)] * len(items)
    runner.make_room(_USUAL_BYTES)
    while waiting := [place for place, one in enumerate(assemblies) if one.needed_bytes]:
        task = partial(_assemble, scratch, runner.task_memory)
        results = runner.map("Assembling", task, [items[place] for place in waiting])
        for place, assembly in zip(waiting, results, strict=True):
            assemblies[place] = assembly
            if assembly.needed_bytes and not runner.make_room(assembly.needed_bytes):
                raise OptionError(
                    f"assembling {items[place].name} takes {assembly.needed_bytes / 1e6:,.0f} MB, "
                    f"and a task can have {runner.task_memory / 1e6:,.0f} MB; raise --memory, or "
                    "give workers fewer threads"
                )
    return assemblies


def _assemble(scratch: Scratch, memory: int, sample: Sample) -> Assembly:
    runner = InlineRunner(memory, scratch)
    read_length = Head.of(sample.sources[0]).mean_length
    k = k_for(read_length or _USUAL_READ_LENGTH)
    while True:
        with runner.scratch() as own_scratch:
            try:
                table = count_samples(SampleFiles([sample]), Counting(k), own_scratch, runner)
            except InputError as error:
                return Assembly(refusal=str(error), is_damaged=True)
            depth = Depth.of(table.spectrum, k)
            if depth.better_k < k:
                k = depth.better_k
                continue
            if depth.refusal:
                return Assembly(refusal=depth.refusal, has_no_overlaps=are_single(table.spectrum))
            # The table can take an eighth of the memory.
            if (needed := graph_bytes(table, depth.of_kmers) * 8 // 7) > memory:
                return Assembly(needed_bytes=needed)
            unitigs = spell_unitigs(table, depth.of_kmers)
        break
    found = Assembly(
        mixed=unitigs.mixed,
        has_strays=depth.has_strays,
    )
    if unitigs.bubbles * _BASES_A_BUBBLE > unitigs.bases:
        cause = (
            f"its reads disagree at {unitigs.bubbles:,} places, so they are of a mixture of strains"
        )
        return found._replace(refusal=cause)
    return found._replace(unitigs=scratch.put("unitigs", unitigs.text))
