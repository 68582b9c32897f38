"""The commands that take a store of more than one kind, or that move data in and out."""

import json
from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.collections import sampling
from dkmer.cli.counts import summarise_table
from dkmer.cli.options import opened, summarise
from dkmer.errors import OptionError, counted, some


@click.command(epilog="Example: dkmer info genomes.zarr --json")
@click.argument("store")
@options.flag("--json as_json", "Print JSON, with every sample's name and size.")
@options.debug
def info(store: str, as_json: bool) -> None:
    """Describe a store."""
    facts = dkmer.open(store).info()
    if as_json:
        click.echo(json.dumps(facts))
        return
    if sizes := facts.get("sizes"):
        facts |= {
            "names": some(facts["names"]),
            "sizes": f"{min(sizes):,} to {max(sizes):,} k-mers",
        }
    for name, value in facts.items():
        if value is not None:
            click.echo(f"{name:<19} {f'{value:,}' if type(value) is int else value}")


@click.command(epilog="Example: dkmer dump genomes.zarr --sample EColi_536")
@click.argument("store")
@options.once("--sample", "Whose k-mers, if a collection has several samples.", "NAME")
@options.text_output
@options.running
def dump(store: str, sample: str | None, **chosen: Any) -> None:
    """Print a sample's k-mers, a table's counts or a comparison's pairs."""
    held = opened(store, dkmer.CountTable, dkmer.Collection, dkmer.Comparison)
    if isinstance(held, dkmer.Collection):
        summarise(chosen, f"{counted(held.dump(sample, **chosen), 'k-mer')}{sampling(held)}")
    elif sample is not None:
        raise OptionError(f"--sample needs a collection, and {store} is not one")
    elif isinstance(held, dkmer.CountTable):
        summarise(chosen, counted(held.dump(**chosen), "k-mer"))
    else:
        summarise(chosen, counted(dkmer.compare(held, **chosen)._written, "pair"))


@click.command(epilog="Example: dkmer merge lane1.zarr lane2.zarr -o reads.zarr")
@click.argument("stores", nargs=-1, metavar="TABLE...")
@options.store_output("TABLE")
@options.min_count
@options.running
def merge(**chosen: Any) -> None:
    """Add up count tables."""
    summarise_table(chosen, dkmer.merge(**chosen))


@click.command("import", epilog="Example: dkmer import kmc_dump.txt -o reads.zarr")
@click.argument("files", nargs=-1, metavar="FILE...")
@options.store_output("TABLE")
@options.number("-k", "K-mer length; needed only for a pipe.")
@options.forward
@options.min_count
@options.running
def import_(**chosen: Any) -> None:
    """Make a count table of text from KMC or Jellyfish."""
    summarise_table(chosen, dkmer.import_(**chosen))


@click.command(epilog="Example: dkmer export reads.zarr -o counts.txt.gz --format jellyfish")
@click.argument("store", metavar="TABLE")
@options.text_output
@click.option(
    "--format",
    type=click.Choice(["kmc", "jellyfish", "fasta"]),
    help="As kmc_tools dump, jellyfish dump -c, or jellyfish dump.  [default: kmc; fasta for .fa]",
)
@options.running
def export(store: str, **chosen: Any) -> None:
    """Write a count table as KMC or Jellyfish would dump it."""
    summarise(chosen, counted(opened(store, dkmer.CountTable).export(**chosen), "k-mer"))
