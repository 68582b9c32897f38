"""The commands. Each passes its options, by name, to the function or method that it stands for."""

import json
from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.options import summarise
from dkmer.errors import OptionError, StoreError, counted, some


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(dkmer.__version__, prog_name="dkmer")
@options.debug
def dkmer_command() -> None:
    """Compare genome collections by their k-mers.

    \b
    Try it:          dkmer demo
    All against all: dkmer compare genomes/ -o pairs.tsv
    """


@dkmer_command.command(epilog="Example: dkmer sketch genomes/ -o genomes.zarr")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="STORE", help="The store to write.")
@options.force
@options.sketching
@options.inputs
@options.running
def sketch(**chosen: Any) -> None:
    """Sketch sequence files into a store.

    An INPUT is a FASTA or FASTQ file, compressed or not; a folder of them; a URL; or - for
    standard input.
    """
    made = dkmer.sketch(**chosen)
    kmers = counted(int(made.sizes.sum()), "sampled k-mer")
    summarise(chosen, f"sketched {counted(len(made), 'sample')}, {kmers}, into {chosen['output']}")


@dkmer_command.command(epilog="Example: dkmer compare *.fa.gz --metric ani --threshold 0.95")
@click.argument("inputs", nargs=-1, metavar="STORE|INPUT...")
@options.text_output
@options.reporting
@options.sketching
@options.inputs
@options.running
def compare(**chosen: Any) -> None:
    """Compare all samples against all: Jaccard, containment and ANI.

    Takes stores, sequence files, or both; files are sketched as the stores were. An OUT that
    ends in .zarr stores the comparison, which this command can then write in any format.
    """
    result = dkmer.compare(**chosen)
    rows = result._written if chosen["format"] in ("pairs", "mash") else None
    found = "" if rows is None else f": {counted(rows, 'pair')}"
    settings = f"k={result.k}, scaled {result.scaled}"
    summarise(chosen, f"compared {counted(len(result), 'sample')} at {settings}{found}")


@dkmer_command.command(epilog="Example: dkmer dump genomes.zarr --sample EColi_536")
@click.argument("store")
@click.option("--sample", metavar="NAME", help="Whose k-mers; needed if there are several samples.")
@options.text_output
@options.running
def dump(store: str, sample: str | None, output: str, force: bool, **run: Any) -> None:
    """Print a sample's sampled k-mers, or a stored comparison's pairs."""
    opened = dkmer.open(store)
    if isinstance(opened, dkmer.Collection):
        count = opened.dump(sample, output=output, force=force, **run)
        summarise(run, f"{counted(count, 'k-mer')}{_sampling(opened)}")
    elif sample is None:
        summarise(run, counted(dkmer.compare(store, output, force=force, **run)._written, "pair"))
    else:
        raise OptionError(f"{store} is a comparison, which holds no sample's k-mers")


@dkmer_command.command(epilog="Example: dkmer diff outbreak.zarr case1 case2")
@click.argument("store")
@click.argument("first", metavar="NAME")
@click.argument("second", metavar="NAME")
@options.flag("--shared", "Print the k-mers that both have instead.")
@options.text_output
@options.running
def diff(store: str, **chosen: Any) -> None:
    """Print the sampled k-mers that only one of two samples has."""
    opened = dkmer.open(store)
    if not isinstance(opened, dkmer.Collection):
        raise StoreError(f"{store} is a comparison, which holds no k-mers; give the sketches")
    noun = "shared k-mer" if chosen["shared"] else "differing k-mer"
    summarise(chosen, f"{counted(opened.diff(**chosen), noun)}{_sampling(opened)}")


@dkmer_command.command(epilog="Example: dkmer info genomes.zarr --json")
@click.argument("store")
@options.flag("--json as_json", "Print JSON, with every sample's name and size.")
@options.debug
def info(store: str, as_json: bool) -> None:
    """Describe a store."""
    facts = dkmer.open(store).info()
    if as_json:
        click.echo(json.dumps(facts))
        return
    sizes = facts.pop("sizes")
    facts |= {"names": some(facts["names"]), "sizes": f"{min(sizes):,} to {max(sizes):,} k-mers"}
    for name, value in facts.items():
        if value is not None:
            click.echo(f"{name:<15} {value:{',' if isinstance(value, int) else ''}}")


@dkmer_command.command(epilog="Example: dkmer demo playground")
@click.argument("folder", required=False, metavar="[DIR]")
@options.force
@options.running
def demo(**chosen: Any) -> None:
    """Simulate a few small genomes, then sketch and compare them.

    With DIR, the genomes and their store are left there to try the other commands on.
    """
    dkmer.demo(**chosen).write("-")
    kept = f"; the files are in {chosen['folder']}" if chosen["folder"] else ""
    summarise(chosen, f"alpha_99 is 99% identical to alpha, and so on: see the ani column{kept}")


def _sampling(collection: "dkmer.Collection") -> str:
    return "" if collection.scaled == 1 else f", of the 1 in {collection.scaled} that are sampled"
