"""The commands on collections."""

from typing import Any

import dkmer
from dkmer.cli.console import Words, command, open_as
from dkmer.messages import plural, summarise


@command("INPUT... -o STORE", "genomes/ -o genomes.zarr")
def sketch(inputs: Words, **options: Any) -> None:
    """Sketch sequence files into a store.

    An INPUT is a FASTA, FASTQ, GenBank, EMBL, GFF3, GFA, SAM or BAM file, compressed or not; a
    folder, a zip or a tar of them; a URL; or - for standard input.
    """
    dkmer.sketch(inputs, **options)


@command("STORE|INPUT...", "*.fa.gz --metric ani --threshold 0.95")
def compare(inputs: Words, **options: Any) -> None:
    """Compare all samples against all: Jaccard, containment, ANI and SNPs.

    It takes any mix of collections, sourmash signatures and sequence files. The files are sketched
    as the collections were. It also takes count tables or count maps, each as one sample.
    Of a cohort, it prints the SNPs between each pair.

    An OUT that ends in .zarr stores the comparison. This command can then write it in any format.
    """
    dkmer.compare(inputs, **options)


@command("STORE QUERY...", "genomes.zarr isolate.fa --metric ani --top 5")
def search(store: str, queries: Words, **options: Any) -> None:
    """Find the samples of a store that are closest to each query.

    A QUERY is a sequence file, which is sketched as the store was; a signature; or a collection.
    """
    dkmer.search(store, queries, **options)


@command("STORE|FOLDER QUERY...", "genomes.zarr genes.fa --best --format matrix")
def locate(store: str, queries: Words, **options: Any) -> None:
    """Find genes in genomes: which have them, and where.

    Each record of each QUERY file is looked for. The genomes are a store that was sketched with
    --sequences, a folder or a sequence file; with --from-file or --samples, leave them out. The
    options of input are for the genomes, and --whole-title is for the queries too.
    """
    if options["from_file"] or options["samples"]:  # Those give the genomes.
        dkmer.locate(None, [store, *queries], **options)
    else:
        dkmer.locate(store, queries, **options)


@command("STORE|INPUT... -o COHORT", "isolates/ --reference reference.gbk -o cohort.zarr")
def snps(inputs: Words, **options: Any) -> None:
    """Find the SNPs of an outbreak's isolates, from reads or assemblies.

    Each sample is aligned once to one reference. The mates of reads are paired by their names.
    compare, cluster, tree, plot and export then take the cohort.
    """
    dkmer.snps(inputs, **options)


@command("STORE QUERY...", "genomes.zarr metagenome.fq.gz -o found.csv")
def gather(store: str, queries: Words, **options: Any) -> None:
    """Say which samples of a store a metagenome is made of.

    Each QUERY is a metagenome of its own; for paired reads, use --paired or --samples.
    """
    dkmer.gather(store, queries, **options)


@command("STORE QUERY...", "genomes.zarr gut_1.fq.gz gut_2.fq.gz --paired --taxonomy lineages.csv")
def profile(store: str, queries: Words, **options: Any) -> None:
    """Say which genomes are in read sets, with their ANI, coverage and abundance.

    Each QUERY is a read set of its own; for paired reads, use --paired or --samples. For the
    kreports of several read sets, OUT is a folder.
    """
    dkmer.profile(store, queries, **options)


@command("STORE|INPUT...", "bins/ --align --threshold 0.95 --quality quality_report.tsv")
def cluster(inputs: Words, **options: Any) -> None:
    """Dereplicate genomes, or find the clusters of an outbreak.

    It takes the same inputs as compare, or a stored comparison. For MAGs, use --align, with which
    the default metric is aligned-ani. For chains of infection, use --linkage single.
    """
    dkmer.cluster(inputs, **options)


@command("STORE|INPUT...", "genomes.zarr -o genomes.nwk")
def tree(inputs: Words, **options: Any) -> None:
    """Write the neighbour-joining tree of the samples, as Newick."""
    dkmer.tree(inputs, **options)


@command("STORE", "genomes.zarr -o samples.csv", of="Collection.samples")
def samples(store: str, **options: Any) -> None:
    """List the samples of a store, with their files, sizes and metadata."""
    listed = open_as(store, "collection", "comparison", "cohort").samples(**options)
    summarise(plural(len(listed), "sample"))


@command(
    "STORE [NAME...] -o STORE",
    "genomes.zarr bin.7 bin.9 --exclude -o clean.zarr",
    of="Collection.select",
)
def select(store: str, names: Words, **options: Any) -> None:
    """Store some of the samples of a store, or all but some.

    With --force, the output can be the store itself.
    """
    open_as(store, "collection", "cohort").select(names, **options)


@command("STORE NAME NAME", "outbreak.zarr case1 case2", of="Collection.diff")
def diff(store: str, first: str, second: str, **options: Any) -> None:
    """Print the sampled k-mers that only one of two samples has."""
    open_as(store, "collection").diff(first, second, **options)


@command("[DIR]", "playground --examples")
def demo(folder: str | None, **options: Any) -> None:
    """Simulate a few small genomes, then sketch and compare them.

    With DIR, the genomes and their store are left there to try the other commands on.
    """
    dkmer.demo(folder, **options).write("-")
    kept = f"; the files are in {folder}" if folder else ""
    summarise(f"alpha_99 is 99% identical to alpha, and so on: see the ani column{kept}")
