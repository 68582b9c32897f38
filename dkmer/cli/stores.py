"""The commands that take a store of more than one kind, or that move data in and out."""

import json
from typing import Any

import click

import dkmer
from dkmer.cli.console import Words, command, open_as, options_for, say
from dkmer.errors import DamageError, OptionError
from dkmer.messages import abbreviate, plural, summarise


@command("STORE", "genomes.zarr --json", of="")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every name and size.")
def info(store: str, as_json: bool) -> None:
    """Describe a store."""
    facts = dkmer.open(store).info()
    if as_json:
        click.echo(json.dumps(facts))
        return
    if sizes := facts.get("sizes"):
        facts["sizes"] = (
            f"{min(sizes):,} to {max(sizes):,} {'k-mers' if 'kmers' in facts else 'sites'}"
        )
    facts |= {name: abbreviate(facts[name]) for name in ("names", "queries") if name in facts}
    for name, value in facts.items():
        if value is not None:
            shown = f"{value:,}" if type(value) is int else value
            click.echo(f"{name:<19} {shown}")


@command("STORE", "genomes.zarr --sample EColi_536", of="Collection.dump")
def dump(store: str, sample: str | None, **options: Any) -> None:
    """Print a sample's k-mers, a table's counts or a comparison's pairs."""
    result = open_as(store, "table", "collection", "comparison")
    if isinstance(result, dkmer.Collection):
        result.dump(sample, **options)
    elif sample is not None:
        raise OptionError(f"--sample needs a collection, and {store} is not one")
    elif isinstance(result, dkmer.CountTable):
        summarise(plural(result.dump(**options), "k-mer"))
    else:
        result.compare(**options)


@command("STORE", "genomes.zarr")
def verify(store: str, **options: Any) -> None:
    """Read all of a store, and name each object that is damaged or missing."""
    if faults := dkmer.verify(store, **options):
        for fault in faults:
            say(f"{store}: {fault}")
        raise DamageError(f"{store} is damaged; restore it from a copy, or make it again")
    summarise(f"{store} is whole")


@command("STORE|INPUT... -o FIGURE", "genomes/ -o heatmap.png")
def plot(inputs: Words, **options: Any) -> None:
    """Draw a heat map, a tree, a network, a profile or a spectrum.

    It takes the same inputs as compare, any store, or a table that gather, profile or cluster
    wrote. FIGURE ends in .png, .svg or .pdf; or in .html, for a page on which to explore samples.

    The kind network is the minimum spanning tree by SNPs. The kind aligned draws each pair's
    aligned ANI against its aligned fraction. The kind dot draws the alignments of two genomes:
    give two files, or a store and two of its samples.
    """
    dkmer.plot(inputs, **options)


@command("STORE... -o STORE", "week1.zarr week2.zarr -o all.zarr")
def merge(stores: Words, **options: Any) -> None:
    """Join and compact collections or cohorts, or add up count tables.

    With --force, a collection can be compacted in its own place.
    """
    summarise_store(dkmer.merge(stores, **options), options["output"])


@command("FILE... -o STORE", "gtdb.sig.zip -k 31 -o gtdb.zarr")
def import_(files: Words, **options: Any) -> None:
    """Read sourmash's signatures, or text from KMC or Jellyfish.

    A FILE is a .sig, .sig.gz or .zip, or a folder of them. Or it is text with k-mers and counts.
    """
    summarise_store(dkmer.import_(files, **options), options["output"])


@command("STORE", "genomes.zarr -o genomes.sig.zip", of="CountTable.export Cohort.export")
def export(store: str, **options: Any) -> None:
    """Write a cohort's VCF or alignment, signatures for sourmash, or counts.

    A cohort goes to a .vcf, a .vcf.gz or a .fasta. A fracminhash collection goes to a .sig,
    .sig.gz or .zip. A count table is written as KMC or Jellyfish would.
    """
    result = open_as(store, "table", "collection", "cohort")
    count = result.export(**options_for(result.export, options, store))
    if not isinstance(result, dkmer.Cohort):
        summarise(plural(count, "k-mer" if isinstance(result, dkmer.CountTable) else "signature"))


def summarise_store(made: Any, output: str) -> None:
    if hasattr(made, "total"):
        kmers = plural(len(made), f"distinct {made.k}-mer")
        summarise(f"{kmers}, with counts that add up to {made.total:,}, in {output}")
    elif hasattr(made, "reference"):
        summarise(f"{plural(len(made), 'sample')} against {made.reference}, in {output}")
    else:
        summarise(f"{made._headline()}, in {output}")
