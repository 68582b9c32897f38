"""Map the read sets of a cohort, and call each.

With enough samples to keep the workers busy, one task maps and calls a whole sample, and nothing
large is written. With fewer, each sample's chunks are shared out, and their pileups added.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dkmer.cohorts.calls import Called
from dkmer.cohorts.evidence import Evidence
from dkmer.cohorts.read_calls import ReadFacts, call_pileup
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.engine.inline import InlineRunner
from dkmer.engine.reading import portable
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import Partial
from dkmer.errors import InputError, OptionError
from dkmer.inputs.samples import Sample
from dkmer.kernels.jit import Array
from dkmer.pileups.piling import Pileup, StoredTarget, pile_up
from dkmer.pileups.target import Target
from dkmer.store.scratch import Scratch

_LEAST_COVERED = 0.5


class Mapped(NamedTuple):
    """What became of one read set."""

    calls: Called
    evidence: Evidence
    facts: ReadFacts
    extent: Array

    @property
    def trouble(self) -> str | None:
        """What is wrong with the reads, if anything is."""
        facts = self.facts
        mapped = f"{facts.mapped_share:.0%} of its reads map, at {facts.mean_depth:.2g}x"
        if facts.mapped_share >= 0.5 or not self.extent[0]:
            return (
                f"too little depth: {facts.mean_depth:.2g}x, where 8x is needed"
                if facts.depth < 6
                else None
            )
        # Reads of the reference's own species cover it about as evenly as chance would.
        is_even = facts.covered_share > _LEAST_COVERED * (1 - math.exp(-facts.mean_depth))
        if is_even and facts.mapped_share * facts.mean_depth > 0.001:
            return f"a metagenome, or much of a host: only {mapped}"
        return f"another species: {mapped}"


def map_read_sets(
    samples: list[Sample], reference: Reference, skip_bad: bool, runner: Runner
) -> list[Mapped | str]:
    """With `skip_bad`, a sample that cannot be read gives its error's message."""
    with runner.scratch() as scratch:
        whole = Target.of(reference.codes(), reference.contig_starts)
        target, islands = StoredTarget.put(whole, scratch), Regions.of(*whole.islands())
        del whole
        if not runner.make_room(target.task_bytes):
            raise OptionError(
                f"mapping reads to {reference.name} takes {target.task_bytes / 1e6:,.0f} MB, and a "
                f"task can have {runner.task_memory / 1e6:,.0f} MB; raise --memory, or give "
                "workers fewer threads"
            )
        mapper = _Mapper(
            target, reference.contig_starts, islands, skip_bad, scratch, runner.task_memory
        )
        if len(samples) < runner.workers:
            return [mapper.on(runner, sample) for sample in samples]
        items = [
            replace(one, sources=tuple(portable(one.sources, scratch, runner))) for one in samples
        ]
        return runner.map("Mapping", mapper.alone, items)


class _Mapper(NamedTuple):
    target: StoredTarget
    contig_starts: Array
    islands: Regions
    skip_bad: bool
    scratch: Scratch
    memory: int

    def alone(self, sample: Sample) -> Mapped | str:
        return self.on(InlineRunner(self.memory, self.scratch), sample)

    def on(self, runner: Runner, sample: Sample) -> Mapped | str:
        with runner.scratch() as scratch:
            try:
                partials, extent = pile_up(sample, self.target, scratch, runner)
            except InputError as error:
                if not self.skip_bad:
                    raise
                return str(error)
            return runner.map("Calling", partial(self._call, extent), [partials])[0]

    def _call(self, extent: Array, partials: list[Partial]) -> Mapped:
        packed = self.target.packed.read()
        pileup = Pileup.of(partials, 4 * len(packed))
        return Mapped(*call_pileup(pileup, packed, self.contig_starts, self.islands), extent)
