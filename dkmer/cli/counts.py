"""The commands on counts."""

import json
import re
from typing import Any

import click

import dkmer
from dkmer.cli.console import Words, command, open_as
from dkmer.cli.stores import summarise_store
from dkmer.errors import OptionError
from dkmer.messages import plural, summarise


@command("INPUT... -o TABLE", "reads_1.fq.gz reads_2.fq.gz -o reads.zarr -k 21")
def count(inputs: Words, **options: Any) -> None:
    """Count k-mers exactly, all inputs together."""
    summarise_store(dkmer.count(inputs, **options), options["output"])


@command("TABLE", "reads.zarr -o reads.histo", of="CountTable.histo")
def histo(table: str, **options: Any) -> None:
    """Print how many k-mers have each count, as GenomeScope reads it."""
    counts = open_as(table, "table")
    counts.histo(**options)
    summarise(f"the spectrum of {plural(len(counts), 'distinct k-mer')}")


@command("TABLE|MAP [KMER]...", "reads.zarr --from-file gene.fa", of="CountTable.query")
def query(store: str, kmers: Words, **options: Any) -> None:
    """Print the counts of k-mers.

    In a table, a k-mer that was not counted gets 0. In a map it gets an arbitrary count, unless the
    map was made with --presence.
    """
    open_as(store, "table", "map").query(kmers or None, **options)


@command("TABLE... -o TABLE", "case1.zarr case2.zarr -o common.zarr")
def intersect(tables: Words, **options: Any) -> None:
    """Keep the k-mers that all the tables have, with their least count."""
    summarise_store(dkmer.intersect(tables, **options), options["output"])


@command("TABLE... -o TABLE", "child.zarr mother.zarr father.zarr -o new.zarr --min-count 5")
def subtract(tables: Words, **options: Any) -> None:
    """Keep the k-mers of the first table that no other has."""
    summarise_store(dkmer.subtract(tables, **options), options["output"])


@command("TABLE...|COLLECTION", "tables/*.zarr --min-samples 2 --presence -o matrix.tsv.gz")
def matrix(stores: Words, **options: Any) -> None:
    """Write each k-mer's count in each sample.

    Each table is a sample. A collection gives its sampled k-mers. An OUT that ends in .zarr is a
    group that xarray opens.
    """
    dkmer.matrix(stores, **options)


@command("INPUT... -o DIR", "reads.fq.gz -o classified --threshold 3")
def classify(inputs: Words, **options: Any) -> None:
    """Sort the k-mers of reads into trustworthy and erroneous (KmerCo).

    Writes distinct.txt, trustworthy.txt, erroneous.txt and filter.zarr in DIR.
    """
    dkmer.classify(inputs, **options)


@command("TABLE -o MAP", "genome.zarr -o counts.zarr --presence 0.01", of="CountTable.compress")
def compress(table: str, layers: str | None, **options: Any) -> None:
    """Keep a table's counts without its k-mers, in a fraction of the space.

    Without --presence, the map's answer for a k-mer that was not counted is arbitrary.
    """
    if layers is not None and not re.fullmatch(r"\d+(,\d+)*", layers):
        raise OptionError(f"--layers takes minimizer lengths such as 15,18, not {layers!r}")
    lengths = layers and [int(m) for m in layers.split(",")]
    open_as(table, "table").compress(layers=lengths, **options)


@command("MAP TABLE", "counts.zarr genome.zarr", of="CountMap.evaluate")
def evaluate(map: str, table: str, **run: Any) -> None:
    """Print a map's size, and its errors against a table, as JSON."""
    click.echo(json.dumps(open_as(map, "map").evaluate(table, **run)))
