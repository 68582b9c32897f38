"""The commands on collections."""

from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.console import command, open_as
from dkmer.messages import plural, summarise
from dkmer.options import ClusterOptions, CohortOptions, InputOptions, SketchOptions

_taxonomy = click.option(
    "--taxonomy", metavar="LINEAGES", multiple=True,
    help="sourmash's or GTDB's file of lineages, or one of names and species; or the word "
    "metadata, or a column of it.",
)  # fmt: skip


@command("dkmer sketch genomes/ -o genomes.zarr")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("STORE")
@options.flag("--append", "Add to the store, with the options that it was sketched with.")
@options.declared(SketchOptions)
@options.inputs
@options.running
def sketch(**chosen: Any) -> None:
    """Sketch sequence files into a store.

    An INPUT is a FASTA, FASTQ, GenBank, EMBL, GFF3, GFA, SAM or BAM file, compressed or not; a
    folder, a zip or a tar of them; a URL; or - for standard input.
    """
    dkmer.sketch(**chosen)


@command("dkmer compare *.fa.gz --metric ani --threshold 0.95")
@click.argument("inputs", nargs=-1, metavar="STORE|INPUT...")
@options.text_output
@options.reporting
@options.declared(CohortOptions)
@options.once("--kmers", "For count maps: a table of all the samples' k-mers.", "TABLE")
@options.sketching
@options.inputs
@options.running
def compare(**chosen: Any) -> None:
    """Compare all samples against all: Jaccard, containment, ANI and SNPs.

    It takes any mix of collections, sourmash signatures and sequence files. The files are sketched
    as the collections were. It also takes count tables or count maps, each as one sample.
    Of a cohort, it prints the SNPs between each pair.

    An OUT that ends in .zarr stores the comparison. This command can then write it in any format.
    """
    dkmer.compare(**chosen)


@command("dkmer search genomes.zarr isolate.fa --metric ani --top 5")
@click.argument("store")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.text_output
@options.reporting
@_taxonomy
@options.querying
@options.running
def search(store: str, **chosen: Any) -> None:
    """Find the samples of a store that are closest to each query.

    A QUERY is a sequence file, which is sketched as the store was; a signature; or a collection.
    """
    open_as(store, "collection").search(**chosen)


@command("dkmer locate genomes.zarr genes.fa --best --format matrix")
@click.argument("store", metavar="STORE|FOLDER")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.fraction("--min-identity", "The least share of equal bases in a copy.", 0.8)
@options.fraction("--min-coverage", "The least share of the query that a copy must cover.", 0.8)
@options.flag("--best", "Where several queries hit one place, as alleles do, keep the best.")
@click.option(
    "--format", type=click.Choice(["table", "matrix", "bed", "fasta"]),
    help="How the result is written.  [default: table; bed for .bed; fasta for .fa]",
)  # fmt: skip
@options.text_output
@options.declared(InputOptions, "from_file", "samples", "per_record", "whole_title", "skip_bad")
@options.running
def locate(**chosen: Any) -> None:
    """Find genes in genomes: which have them, and where.

    Each record of each QUERY file is looked for. The genomes are a store that was sketched with
    --sequences, a folder or a sequence file; with --from-file or --samples, leave them out. The
    options of input are for the genomes, and --whole-title is for the queries too.
    """
    if chosen["from_file"] or chosen["samples"]:  # Those give the genomes.
        chosen |= {"store": None, "queries": [chosen["store"], *chosen["queries"]]}
    dkmer.locate(**chosen)


@command("dkmer snps isolates/ --reference reference.gbk -o cohort.zarr")
@click.argument("inputs", nargs=-1, metavar="STORE|INPUT...")
@options.store_output("COHORT")
@options.once(
    "--reference",
    "A sequence file, or a sample's name.  [default: a central, contiguous sample]",
    "FILE|NAME",
)
@options.once("--mask", "The sites of the reference that are never called.", "BED")
@options.flag("--append", "Add to the cohort, with its reference and its mask.")
@options.inputs
@options.running
def snps(**chosen: Any) -> None:
    """Find the SNPs of an outbreak's isolates, from reads or assemblies.

    Each sample is aligned once to one reference. The mates of reads are paired by their names.
    compare, cluster, tree, plot and export then take the cohort.
    """
    dkmer.snps(**chosen)


@command("dkmer gather genomes.zarr metagenome.fq.gz -o found.csv")
@click.argument("store")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.number("--threshold-bp", "Stop when no sample shares N more bases with the query.", 50_000)
@options.format("table", "sourmash")
@options.text_output
@options.querying
@options.running
def gather(store: str, **chosen: Any) -> None:
    """Say which samples of a store a metagenome is made of.

    Each QUERY is a metagenome of its own; for paired reads, use --paired or --samples.
    """
    matches = open_as(store, "collection").gather(**chosen)
    summary = f"found {plural(matches['name'].nunique(), 'sample')}"
    if matches["query_name"].nunique() == 1:
        summary += f", with {matches['f_unique_weighted'].sum():.1%} of the query"
    if matches.empty and chosen["threshold_bp"] > 0:
        summary += "; a lower --threshold-bp finds smaller overlaps"
    summarise(summary)


@command("dkmer profile genomes.zarr gut_1.fq.gz gut_2.fq.gz --paired --taxonomy lineages.csv")
@click.argument("store")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.fraction("--min-ani", "List the genomes that are at least this close.", 0.95)
@_taxonomy
@options.format("table", "kreport", "cami", "sylph")
@options.fraction("--error-rate", "The share of wrong bases in the reads.  [default: measured]")
@options.text_output
@options.declared(InputOptions, "from_file", "samples", "paired", "skip_bad")
@options.running
def profile(store: str, **chosen: Any) -> None:
    """Say which genomes are in read sets, with their ANI, coverage and abundance.

    Each QUERY is a read set of its own; for paired reads, use --paired or --samples. For the
    kreports of several read sets, OUT is a folder.
    """
    open_as(store, "collection").profile(**chosen)


@command("dkmer cluster bins/ --align --threshold 0.95 --quality quality_report.tsv")
@click.argument("inputs", nargs=-1, metavar="STORE|INPUT...")
@click.option(
    "--threshold", required=True, metavar="X[,Y...]",
    help="How close samples must be: 0 to 1, or a number of SNPs. Several give nested clusters.",
)  # fmt: skip
@options.metric("ani")
@options.aligning
@options.declared(ClusterOptions)
@options.declared(CohortOptions)
@options.text_output
@options.sketching
@options.inputs
@options.running
def cluster(**chosen: Any) -> None:
    """Dereplicate genomes, or find the clusters of an outbreak.

    It takes the same inputs as compare, or a stored comparison. For MAGs, use --align, with which
    the default metric is aligned-ani. For chains of infection, use --linkage single.
    """
    dkmer.cluster(**chosen)


@command("dkmer tree genomes.zarr -o genomes.nwk")
@click.argument("store")
@options.metric("mash")
@options.flag("--bare-names", "Write names without quotes, as ete3 reads them by default.")
@options.declared(CohortOptions)
@options.text_output
@options.running
def tree(store: str, metric: str, bare_names: bool, output: str, force: bool, **run: Any) -> None:
    """Write the neighbour-joining tree of the samples, as Newick."""
    result = open_as(store, "collection", "comparison", "cohort")
    if isinstance(result, dkmer.Collection):
        CohortOptions(run.pop("core"), run.pop("mask_recombination")).check_unused()
        result.tree(output, metric=metric, bare_names=bare_names, force=force, **run)
    else:  # A comparison is given its run options when it is made.
        result = dkmer.compare(result, **run)
        result.tree(output, metric=metric, bare_names=bare_names, force=force)
    summarise(f"an unrooted tree by {'snps' if result.method == 'cohort' else metric}")


@command("dkmer samples genomes.zarr -o samples.csv")
@click.argument("store")
@options.text_output
@options.flag("-q --quiet", "Show no summary.")
@options.debug
def samples(store: str, output: str, force: bool, quiet: bool) -> None:
    """List the samples of a store, with their files, sizes and metadata."""
    listed = open_as(store, "collection", "comparison", "cohort").samples(output, force=force)
    summarise(plural(len(listed), "sample"))


@command("dkmer select genomes.zarr bin.7 bin.9 --exclude -o clean.zarr")
@click.argument("store")
@click.argument("names", nargs=-1, metavar="[NAME...]")
@options.store_output("STORE")
@options.once("--from-file", "A file with more names, one a line.", "NAMES")
@options.flag("--exclude", "Keep all the samples except these.")
@options.running
def select(store: str, **chosen: Any) -> None:
    """Store some of the samples of a store, or all but some.

    With --force, the output can be the store itself.
    """
    open_as(store, "collection", "cohort").select(**chosen)


@command("dkmer diff outbreak.zarr case1 case2")
@click.argument("store")
@click.argument("first", metavar="NAME")
@click.argument("second", metavar="NAME")
@options.flag("--shared", "Print the k-mers that both have instead.")
@options.text_output
@options.running
def diff(store: str, **chosen: Any) -> None:
    """Print the sampled k-mers that only one of two samples has."""
    open_as(store, "collection").diff(**chosen)


@command("dkmer demo playground --examples")
@click.argument("folder", required=False, metavar="[DIR]")
@options.flag("--examples", "Also write the MAGs, outbreak, reads and sheets that the manual uses.")
@options.force
@options.running
def demo(**chosen: Any) -> None:
    """Simulate a few small genomes, then sketch and compare them.

    With DIR, the genomes and their store are left there to try the other commands on.
    """
    dkmer.demo(**chosen).write("-")
    kept = f"; the files are in {chosen['folder']}" if chosen["folder"] else ""
    summarise(f"alpha_99 is 99% identical to alpha, and so on: see the ani column{kept}")
