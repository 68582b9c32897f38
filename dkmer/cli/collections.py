"""The commands on collections."""

from typing import Any

import dkmer
from dkmer.cli import terminal
from dkmer.cli.console import Words, command, open_as, options_for
from dkmer.messages import plural, summarise


@command("INPUT... -o STORE", "genomes/ -o genomes.zarr")
def sketch(inputs: Words, **options: Any) -> None:
    """Sketch genomes into a store, which is quick to ask again.

    An INPUT is a FASTA, FASTQ, GenBank, EMBL, GFF3, GFA, SAM or BAM file, compressed or not; a
    folder, a zip or a tar of them; a URL; or - for standard input.
    """
    dkmer.sketch(inputs, **options)


@command("STORE|INPUT...", "genomes/ -o pairs.tsv", view=terminal.PAIRS)
def compare(inputs: Words, **options: Any) -> None:
    """Compare all genomes against all, by their ANI.

    An INPUT is a folder, a sequence file, a sample sheet, a store or sourmash's signatures, in any
    mix. Of a cohort, it prints the SNPs between each pair. It also takes count tables or count
    maps, each as one sample.

    An OUT that ends in .zarr stores the comparison. This command can then write it in any format.
    """
    dkmer.compare(inputs, **options)


@command("GENOMES QUERY...", "genomes/ isolate.fa", view=terminal.PAIRS)
def search(store: str, queries: Words, **options: Any) -> None:
    """Find the genomes that are closest to each query, and say what it is.

    GENOMES is a folder, a store, a sample sheet or one file. A QUERY is an assembly, reads, a
    folder of them, a signature or a store. The options of input are for the queries.
    """
    dkmer.search(store, queries, **options)


@command("GENOMES QUERY...", "genomes/ genes.fa", view=terminal.COPIES)
def locate(store: str, queries: Words, **options: Any) -> None:
    """Find genes, alleles and sequence types in genomes.

    Each record of each QUERY file is looked for, and a PubMLST scheme's folder gives types.
    GENOMES is a folder, a store, a sample sheet or one file; with --from-file or --samples, leave
    it out. The options of input are for the genomes, and --whole-title is for the queries too.
    """
    if options["from_file"] or options["samples"]:  # Those give the genomes.
        dkmer.locate(None, [store, *queries], **options)
    else:
        dkmer.locate(store, queries, **options)


@command("STORE|INPUT... -o COHORT", "isolates/ -o cohort.zarr")
def snps(inputs: Words, **options: Any) -> None:
    """Find the SNPs of an outbreak's isolates, from reads or assemblies.

    Each sample is aligned once to one reference. compare, cluster, tree, plot and export then take
    the cohort.
    """
    dkmer.snps(inputs, **options)


@command("GENOMES QUERY...", "genomes/ metagenome.fq.gz", view=terminal.GATHER)
def gather(store: str, queries: Words, **options: Any) -> None:
    """Say which genomes a metagenome is made of, as sourmash does.

    GENOMES is a folder, a store, a sample sheet or one file. Each QUERY, or each pair of mates, is
    a metagenome of its own.
    """
    dkmer.gather(store, queries, **options)


@command("GENOMES QUERY...", "genomes/ reads/", view=terminal.PROFILE)
def profile(store: str, queries: Words, **options: Any) -> None:
    """Say which genomes are in read sets, with their ANI, coverage and abundance.

    GENOMES is a folder, a store, a sample sheet or one file. Each QUERY, or each pair of mates, is
    a read set of its own. For the kreports of several read sets, OUT is a folder.
    """
    dkmer.profile(store, queries, **options)


@command("STORE|INPUT...", "bins/ -o species.tsv", view=terminal.CLUSTERS)
def cluster(inputs: Words, **options: Any) -> None:
    """Group genomes into species or strains, or cases into outbreaks.

    It takes the same inputs as compare, or a stored comparison. Without --threshold, the clusters
    are species, and each has its best genome as its representative.
    """
    dkmer.cluster(inputs, **options)


@command("STORE|INPUT...", "genomes/ -o genomes.nwk")
def tree(inputs: Words, **options: Any) -> None:
    """Write the neighbour-joining tree of genomes, as Newick."""
    dkmer.tree(inputs, **options)


@command("STORE", "genomes.zarr -o samples.csv", of="Collection.samples", view=terminal.PLAIN)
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


@command(
    "STORE NAME NAME",
    "outbreak.zarr case1 case2",
    of="Cohort.diff Collection.diff",
    view=terminal.PLAIN,
)
def diff(store: str, first: str, second: str, **options: Any) -> None:
    """Print the sites or the k-mers in which two samples differ.

    Of a cohort it prints the sites, with their genes if the reference has features. Of a
    collection it prints the sampled k-mers that only one of the two has.
    """
    result = open_as(store, "collection", "cohort")
    result.diff(first, second, **options_for(result.diff, options, store))


@command("[DIR]", "playground --examples")
def demo(folder: str | None, **options: Any) -> None:
    """Simulate a few small genomes, then sketch and compare them.

    With DIR, the genomes and their store are left there to try the other commands on.
    """
    dkmer.demo(folder, **options).write("-")
    kept = f"; the files are in {folder}" if folder else ""
    summarise(f"alpha_99 is 99% identical to alpha, and so on: see the ani column{kept}")
