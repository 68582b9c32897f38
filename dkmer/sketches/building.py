"""Build and merge a collection: its sketches, and its whole genomes if it keeps them."""

import contextlib
from dataclasses import replace

from dkmer.alignment.building import read_genomes
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.inputs.samples import SampleFiles
from dkmer.options import SketchOptions
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.store.scratch import ArrayWriter


def build_collection(
    method: SketchMethod,
    files: SampleFiles,
    options: SketchOptions,
    writer: ArrayWriter | None,
    runner: Runner,
) -> Sketches:
    """Sketch samples as one segment, whose arrays go to `writer` or else stay in scratch space."""
    min_count = int(options.min_count or 1)
    if not options.sequences:
        sketches = method.build(files, options, writer or runner.scratch(), runner)
        return replace(sketches, min_count=min_count)
    if min_count > 1:
        raise OptionError(
            "--min-count is for reads, and only assemblies can be aligned or kept with --sequences"
        )
    scratch = runner.scratch()
    with contextlib.ExitStack() as ending:
        if writer is not None:
            ending.enter_context(scratch)
        # The genomes come first, so that reads are refused before they are sketched.
        files, genomes = read_genomes(files, scratch, runner)
        sketches = method.build(files._replace(skip_bad=False), options, writer or scratch, runner)
        if writer is not None:
            genomes = genomes.rewrite(writer, runner)
    samples = replace(sketches.samples, bases=genomes.bases)
    return replace(sketches, samples=samples, genomes=genomes, min_count=min_count)


def merge_collection(sketches: Sketches, writer: ArrayWriter, runner: Runner) -> Sketches:
    """Write the same samples again as one segment."""
    merged = sketches.scheme.merge(sketches, writer, runner)
    return replace(
        merged,
        samples=replace(sketches.samples, totals=merged.samples.totals),
        genomes=sketches.genomes and sketches.genomes.rewrite(writer, runner),
        min_count=sketches.min_count,
    )
