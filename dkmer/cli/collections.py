"""The commands on collections."""

from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.options import opened, summarise
from dkmer.errors import counted


@click.command(epilog="Example: dkmer sketch genomes/ -o genomes.zarr")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("STORE")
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


@click.command(epilog="Example: dkmer compare *.fa.gz --metric ani --threshold 0.95")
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
    found = "" if rows is None else f": {counted(rows, 'pair')}{result._overlaps.selection}"
    found += "; to compare the records of one file, use --per-record" * (len(result) == 1)
    settings = f"k={result.k}, " + (
        "by IBLT" if result.method == "iblt" else f"scaled {result.scaled}"
    )
    summarise(chosen, f"compared {counted(len(result), 'sample')} at {settings}{found}")


@click.command(epilog="Example: dkmer diff outbreak.zarr case1 case2")
@click.argument("store")
@click.argument("first", metavar="NAME")
@click.argument("second", metavar="NAME")
@options.flag("--shared", "Print the k-mers that both have instead.")
@options.text_output
@options.running
def diff(store: str, **chosen: Any) -> None:
    """Print the sampled k-mers that only one of two samples has."""
    held = opened(store, dkmer.Collection)
    noun = "shared k-mer" if chosen["shared"] else "differing k-mer"
    summarise(chosen, f"{counted(held.diff(**chosen), noun)}{sampling(held)}")


@click.command(epilog="Example: dkmer demo playground")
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


def sampling(collection: "dkmer.Collection") -> str:
    if getattr(collection._scheme, "keys", None) == "syncmers":
        return ", of the syncmers; --keys kmers keeps them all"
    return "" if collection.scaled == 1 else f", of the 1 in {collection.scaled} that are sampled"
