"""The commands that take a store of more than one kind, or that move data in and out."""

import json
from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.console import command, open_as, say
from dkmer.cli.counts import summarise_table
from dkmer.errors import DamageError, OptionError
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import CohortOptions


@command("dkmer info genomes.zarr --json")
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
        facts["sizes"] = (
            f"{min(sizes):,} to {max(sizes):,} {'k-mers' if 'kmers' in facts else 'sites'}"
        )
    facts |= {name: abbreviate(facts[name]) for name in ("names", "queries") if name in facts}
    for name, value in facts.items():
        if value is not None:
            shown = f"{value:,}" if type(value) is int else value
            click.echo(f"{name:<19} {shown}")


@command("dkmer dump genomes.zarr --sample EColi_536")
@click.argument("store")
@options.once("--sample", "The sample of a collection whose k-mers are printed.", "NAME")
@options.text_output
@options.running
def dump(store: str, sample: str | None, **chosen: Any) -> None:
    """Print a sample's k-mers, a table's counts or a comparison's pairs."""
    result = open_as(store, "table", "collection", "comparison")
    if isinstance(result, dkmer.Collection):
        result.dump(sample, **chosen)
    elif sample is not None:
        raise OptionError(f"--sample needs a collection, and {store} is not one")
    elif isinstance(result, dkmer.CountTable):
        summarise(plural(result.dump(**chosen), "k-mer"))
    else:
        output = chosen.pop("output")
        force = chosen.pop("force")
        summarise(plural(dkmer.compare(result, **chosen).write(output, force=force), "pair"))


@command("dkmer verify genomes.zarr")
@click.argument("store")
@options.running
def verify(store: str, **chosen: Any) -> None:
    """Read all of a store, and name each object that is damaged or missing."""
    if faults := dkmer.verify(store, **chosen):
        for fault in faults:
            say(f"{store}: {fault}")
        raise DamageError(f"{store} is damaged; restore it from a copy, or make it again")
    summarise(f"{store} is whole")


_KINDS = [
    "heatmap", "tree", "network", "histogram", "ordination", "aligned", "dot", "gather", "spectrum",
    "loglog", "maps",
]  # fmt: skip


@command("dkmer plot genomes.zarr -o tree.png --kind tree")
@click.argument("store")
@click.argument("genomes", nargs=-1, metavar="[GENOME]...")
@options.store_output("FIGURE")
@click.option(
    "--kind",
    type=click.Choice(_KINDS),
    help="What to draw.  [default: heatmap for samples; spectrum for a count table]",
)
@click.option("--metric", metavar="M", help="As for compare.  [default: ani; mash for a tree]")
@options.once("--query", "Draw what gather finds of a collection in this metagenome.", "FILE")
@options.once("--table", "For a count map, the table that it was made from.", "TABLE")
@options.once("--color-by", "Colour the samples by this column of their metadata.", "COLUMN")
@options.once("--range", "The values that the colours or a histogram span.", "LOW,HIGH")
@options.once("--rank", "For a profile, the rank of its taxa.  [default: species]", "RANK")
@options.declared(CohortOptions)
@options.running
def plot(**chosen: Any) -> None:
    """Draw a heat map, a tree, a network, a profile or a spectrum.

    The kind network is the minimum spanning tree by SNPs. The kind aligned draws each pair's
    aligned ANI against its aligned fraction. The kind dot draws the alignments of two genomes:
    give two files, or a store and two of its samples.
    STORE can also be a table that gather, profile or cluster wrote. FIGURE ends in .png, .svg
    or .pdf; or in .html, for a page on which to explore samples.
    """
    if genomes := chosen.pop("genomes"):
        chosen["store"] = [chosen["store"], *genomes]
    dkmer.plot(**chosen)
    summarise(f"drew {chosen['output']}")


@command("dkmer merge week1.zarr week2.zarr -o all.zarr")
@click.argument("stores", nargs=-1, metavar="STORE...")
@options.store_output("STORE")
@options.number("--scaled", "For collections, keep one k-mer in N.  [default: their largest]")
@options.min_count
@options.running
def merge(**chosen: Any) -> None:
    """Join and compact collections or cohorts, or add up count tables.

    With --force, a collection can be compacted in its own place.
    """
    _summarise_store(chosen, dkmer.merge(**chosen))


@command("dkmer import gtdb.sig.zip -k 31 -o gtdb.zarr", name="import")
@click.argument("files", nargs=-1, metavar="FILE...")
@options.store_output("STORE")
@options.number("-k", "The k of the signatures to read. Counts need it only from a pipe.")
@options.forward
@options.min_count
@options.running
def import_(**chosen: Any) -> None:
    """Read sourmash's signatures, or text from KMC or Jellyfish.

    A FILE is a .sig, .sig.gz or .zip, or a folder of them. Or it is text with k-mers and counts.
    """
    _summarise_store(chosen, dkmer.import_(**chosen))


def _summarise_store(chosen: dict[str, Any], made: Any) -> None:
    if isinstance(made, dkmer.CountTable):
        summarise_table(chosen, made)
    elif isinstance(made, dkmer.Cohort):
        summarise(f"{plural(len(made), 'sample')} against {made.reference}, in {chosen['output']}")
    else:
        samples = plural(len(made), "sample")
        summarise(f"{samples}, k={made.k}, scaled={made.scaled}, in {chosen['output']}")


@command("dkmer export genomes.zarr -o genomes.sig.zip")
@click.argument("store")
@options.text_output
@click.option(
    "--format",
    type=click.Choice(["kmc", "jellyfish", "fasta", "vcf"]),
    help="For a table, write as kmc_tools dump, jellyfish dump -c or jellyfish dump does. For a "
    "cohort, write fasta or vcf.  [default: by the output's name, or else kmc or vcf]",
)
@options.flag("--all-sites", "For a cohort, write the whole alignment, as Gubbins takes it.")
@options.declared(CohortOptions)
@options.running
def export(store: str, format: str | None, all_sites: bool, **chosen: Any) -> None:
    """Write a cohort's VCF or alignment, signatures for sourmash, or counts.

    A cohort goes to a .vcf, a .vcf.gz or a .fasta. A fracminhash collection goes to a .sig,
    .sig.gz or .zip. A count table is written as KMC or Jellyfish would.
    """
    result = open_as(store, "table", "collection", "cohort")
    if isinstance(result, dkmer.Cohort):
        result.export(format=format, all_sites=all_sites, **chosen)
        return
    CohortOptions(chosen.pop("core"), chosen.pop("mask_recombination")).check_unused()
    if all_sites:
        raise OptionError("--all-sites is for a cohort; `dkmer snps` makes one")
    if isinstance(result, dkmer.CountTable):
        summarise(plural(result.export(format=format, **chosen), "k-mer"))
    elif format:
        raise OptionError(f"--format is for count tables, and {store} is a collection")
    else:
        summarise(plural(result.export(**chosen), "signature"))
