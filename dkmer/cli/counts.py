"""The commands on counts."""

import json
import re
from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.console import command, open_as
from dkmer.errors import OptionError
from dkmer.messages import plural, summarise


@command("dkmer count reads_1.fq.gz reads_2.fq.gz -o reads.zarr -k 21")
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


@command("dkmer histo reads.zarr -o reads.histo")
@click.argument("table")
@options.text_output
@options.flag("-q --quiet", "Show no summary.")
@options.debug
def histo(table: str, **chosen: Any) -> None:
    """Print how many k-mers have each count, as GenomeScope reads it."""
    counts = open_as(table, "table")
    counts.histo(chosen["output"], force=chosen["force"])
    summarise(f"the spectrum of {plural(len(counts), 'distinct k-mer')}")


@command("dkmer query reads.zarr --from-file gene.fa")
@click.argument("store", metavar="TABLE|MAP")
@click.argument("kmers", nargs=-1, metavar="[KMER]...")
@options.once(
    "--from-file", "A list of k-mers, or a sequence file to look up every k-mer of.", "FILE"
)
@options.text_output
@options.running
def query(store: str, kmers: tuple[str, ...], **chosen: Any) -> None:
    """Print the counts of k-mers.

    In a table, a k-mer that was not counted gets 0. In a map it gets an arbitrary count, unless the
    map was made with --presence.
    """
    open_as(store, "table", "map").query(kmers or None, **chosen)


@command("dkmer intersect case1.zarr case2.zarr -o common.zarr")
@click.argument("tables", nargs=-1, metavar="TABLE...")
@options.store_output("TABLE")
@options.min_count
@options.max_count
@options.running
def intersect(**chosen: Any) -> None:
    """Keep the k-mers that all the tables have, with their least count."""
    summarise_table(chosen, dkmer.intersect(**chosen))


@command("dkmer subtract child.zarr mother.zarr father.zarr -o new.zarr --min-count 5")
@click.argument("tables", nargs=-1, metavar="TABLE TABLE...")
@options.store_output("TABLE")
@options.min_count
@options.max_count
@options.running
def subtract(**chosen: Any) -> None:
    """Keep the k-mers of the first table that no other has."""
    summarise_table(chosen, dkmer.subtract(**chosen))


@command("dkmer matrix tables/*.zarr --min-samples 2 --presence -o matrix.tsv.gz")
@click.argument("stores", nargs=-1, metavar="TABLE...|COLLECTION")
@options.number("--min-samples", "Keep the k-mers that at least N samples have.", 1)
@options.number("--max-samples", "Keep the k-mers that at most N samples have.")
@options.flag("--presence", "Write 1 in place of any count above 0.")
@options.text_output
@options.running
def matrix(**chosen: Any) -> None:
    """Write each k-mer's count in each sample.

    Each table is a sample. A collection gives its sampled k-mers. An OUT that ends in .zarr is a
    group that xarray opens.
    """
    dkmer.matrix(**chosen)


@command("dkmer classify reads.fq.gz -o classified --threshold 3")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("DIR")
@options.number("-k", "K-mer length, 1 to 64.", 31)
@options.number("--threshold", "A k-mer seen more often than this is trustworthy.", 5)
@options.fraction("--fpp", "The false positive rate that the filter is sized for.", 0.001)
@options.number("--hashes", "How many counters each k-mer has.", 2)
@options.number("--counter-bits", "The width of a counter, 1 to 32.", 8)
@options.inputs
@options.running
def classify(**chosen: Any) -> None:
    """Sort the k-mers of reads into trustworthy and erroneous (KmerCo).

    Writes distinct.txt, trustworthy.txt, erroneous.txt and filter.zarr in DIR.
    """
    facts = dkmer.classify(**chosen).info()
    lists = f"{facts['trustworthy']:,} trustworthy and {facts['erroneous']:,} erroneous"
    summarise(f"listed {lists} k-mers in {chosen['output']}")


def _lengths(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is not None and not re.fullmatch(r"\d+(,\d+)*", text):
        raise OptionError(f"--layers takes minimizer lengths such as 15,18, not {text!r}")
    return text and [int(m) for m in text.split(",")]


@command("dkmer compress genome.zarr -o counts.zarr --presence 0.01")
@click.argument("table")
@options.store_output("MAP")
@click.option(
    "--method",
    type=click.Choice(["amb", "fil", "bcsf", "csf", "setmin", "maxmin", "countmin"]),
    default="amb",
    help="The kind of map. amb, fil, bcsf and csf are exact.  [default: amb]",
)
@options.number("--delta", "For amb, how far below the true count an answer may be.", 0)
@click.option(
    "--layers",
    metavar="M,M",
    callback=_lengths,
    help="For amb and fil, the minimizer length of each layer.  [default: automatic]",
)
@options.fraction(
    "--epsilon",
    "For setmin, maxmin and countmin, the errors as a share of the counts.  [default: 0.01]",
)
@options.number("--collapse", "For setmin, maxmin and countmin, store counts up to N as N.")
@options.fraction(
    "--presence", "Give 0 for k-mers that were not counted. With 0.01, 99% of them get 0."
)
@options.running
def compress(table: str, **chosen: Any) -> None:
    """Keep a table's counts without its k-mers, in a fraction of the space.

    Without --presence, the map's answer for a k-mer that was not counted is arbitrary.
    """
    open_as(table, "table").compress(**chosen)


@command("dkmer evaluate counts.zarr genome.zarr")
@click.argument("map")
@click.argument("table")
@options.running
def evaluate(map: str, table: str, **run: Any) -> None:
    """Print a map's size, and its errors against a table, as JSON."""
    click.echo(json.dumps(open_as(map, "map").evaluate(table, **run)))


def summarise_table(chosen: dict[str, Any], table: "dkmer.CountTable") -> None:
    kmers = plural(len(table), f"distinct {table.k}-mer")
    summarise(f"{kmers}, with counts that add up to {table.total:,}, in {chosen['output']}")
