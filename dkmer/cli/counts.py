"""The commands on counts."""

from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.options import opened, summarise
from dkmer.errors import counted


@click.command(epilog="Example: dkmer count reads_1.fq.gz reads_2.fq.gz -o reads.zarr -k 21")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("TABLE")
@options.number("-k", "K-mer length, 1 to 64.", 31)
@options.forward
@options.min_count
@options.flag("--document-frequency", "Count in how many samples each k-mer occurs.")
@options.inputs
@options.running
def count(**chosen: Any) -> None:
    """Count k-mers exactly, all inputs together."""
    summarise_table(chosen, dkmer.count(**chosen))


@click.command(epilog="Example: dkmer histo reads.zarr > reads.histo")
@click.argument("table")
@options.text_output
@options.flag("-q --quiet", "Show no summary.")
@options.debug
def histo(table: str, **chosen: Any) -> None:
    """Print how many k-mers have each count, as GenomeScope reads it."""
    counts = opened(table, dkmer.CountTable)
    counts.histo(chosen["output"], force=chosen["force"])
    summarise(chosen, f"the spectrum of {counted(len(counts), 'distinct k-mer')}")


@click.command(epilog="Example: dkmer query reads.zarr --from-file gene.fa")
@click.argument("store", metavar="TABLE|MAP")
@click.argument("kmers", nargs=-1, metavar="[KMER]...")
@options.once("--from-file", "A list of k-mers, or sequences for all of theirs.", "FILE")
@options.text_output
@options.running
def query(store: str, kmers: tuple[str, ...], **chosen: Any) -> None:
    """Print the counts of k-mers.

    In a table, a k-mer that is absent has the count 0.
    """
    counts = opened(store, dkmer.CountTable, dkmer.CountMap)
    asked = counts.query(kmers or None, **chosen)
    summarise(chosen, f"looked up {counted(asked, 'k-mer')}{counts._caveat()}")


@click.command(epilog="Example: dkmer classify reads.fq.gz -o classified --threshold 3")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("DIR")
@options.number("-k", "K-mer length, 1 to 64.", 31)
@options.number("--threshold", "A k-mer seen more often than this is trustworthy.", 5)
@options.fraction("--fpp", "Sizes the filter; lower is larger, with fewer mistakes.", 0.001)
@options.number("--hashes", "Counters for each k-mer.", 2)
@options.number("--counter-bits", "The width of a counter, 1 to 32.", 8)
@options.inputs
@options.running
def classify(**chosen: Any) -> None:
    """Sort the k-mers of reads into trustworthy and erroneous (KmerCo).

    Writes distinct.txt, trustworthy.txt, erroneous.txt and filter.zarr in DIR.
    """
    facts = dkmer.classify(**chosen).info()
    lists = f"{facts['trustworthy']:,} trustworthy and {facts['erroneous']:,} erroneous"
    summarise(chosen, f"listed {lists} k-mers in {chosen['output']}")


def summarise_table(chosen: dict[str, Any], table: "dkmer.CountTable") -> None:
    kmers = counted(len(table), f"distinct {table.k}-mer")
    summarise(chosen, f"{kmers}, with counts that add up to {table.total:,}, in {chosen['output']}")
