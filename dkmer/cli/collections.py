"""The commands on collections."""

from typing import Any

import click

import dkmer
from dkmer.cli import options
from dkmer.cli.options import opened, summarise
from dkmer.messages import plural


@click.command(epilog="Example: dkmer sketch genomes/ -o genomes.zarr")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@options.store_output("STORE")
@options.flag("--append", "Add to the store, as it was sketched.")
@options.sketching
@options.inputs
@options.running
def sketch(**chosen: Any) -> None:
    """Sketch sequence files into a store.

    An INPUT is a FASTA or FASTQ file, compressed or not; a folder of them; a URL; or - for
    standard input.
    """
    made = dkmer.sketch(**chosen)
    new, store = len(made) - made._earlier, chosen["output"]
    kmers = plural(int(made.sizes[made._earlier :].sum()), "sampled k-mer")
    if made._earlier:
        summarise(chosen, f"added {plural(new, 'sample')} to {store}, which has {len(made):,}")
    else:
        summarise(chosen, f"sketched {plural(new, 'sample')}, {kmers}, into {store}")


@click.command(epilog="Example: dkmer compare *.fa.gz --metric ani --threshold 0.95")
@click.argument("inputs", nargs=-1, metavar="STORE|INPUT...")
@options.text_output
@options.reporting
@options.once("--kmers", "For count maps: a table of all the samples' k-mers.", "TABLE")
@options.sketching
@options.inputs
@options.running
def compare(**chosen: Any) -> None:
    """Compare all samples against all: Jaccard, containment and ANI.

    Takes collections, sourmash signatures and sequence files, which are sketched as the
    collections were; or count tables or maps, one a sample. An OUT that ends in .zarr stores the
    comparison, which this command can then write in any format.
    """
    result = dkmer.compare(**chosen)
    is_one_file = len(result) == 1 and result.method != "counts"
    hint = "; to compare the records of one file, use --per-record" * is_one_file
    summarise(chosen, f"compared {plural(len(result), 'sample')}{_found(result, chosen)}{hint}")


@click.command(epilog="Example: dkmer search genomes.zarr isolate.fa --metric ani --top 5")
@click.argument("store")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.text_output
@options.reporting
@options.querying
@options.running
def search(store: str, **chosen: Any) -> None:
    """Find the samples of a store that are closest to each query.

    A QUERY is a sequence file, which is sketched as the store was; a signature; or a collection.
    """
    result = opened(store, dkmer.Collection).search(**chosen)
    asked = f"{plural(len(result), 'sample')} for {len(result.queries):,}"
    summarise(chosen, f"searched {asked}{_found(result, chosen)}")


def _found(result: "dkmer.Comparison", chosen: dict[str, Any]) -> str:
    how = {"iblt": "by IBLT", "counts": "by counts"}.get(result.method, f"scaled {result.scaled}")
    pairs = f": {plural(result._written, 'pair')}{result._overlaps.selection}"
    return f" at k={result.k}, {how}" + pairs * (chosen["format"] in ("pairs", "mash"))


@click.command(epilog="Example: dkmer gather genomes.zarr metagenome.fq.gz -o found.csv")
@click.argument("store")
@click.argument("queries", nargs=-1, metavar="QUERY...")
@options.number("--threshold-bp", "Stop when no sample shares so many more bases.", 50_000)
@options.text_output
@options.querying
@options.running
def gather(store: str, **chosen: Any) -> None:
    """Say which samples of a store a metagenome is made of.

    Each QUERY is a metagenome of its own; for paired reads, use --samples.
    """
    found = opened(store, dkmer.Collection).gather(**chosen)
    shares = found.groupby("query_name")["f_unique_weighted"].sum()
    explained = f", with {shares.iloc[0]:.1%} of the query" if len(shares) == 1 else ""
    hint = "; a lower --threshold-bp finds smaller overlaps" * (
        found.empty and chosen["threshold_bp"] > 0
    )
    summarise(chosen, f"found {plural(len(found), 'sample')}{explained}{hint}")


@click.command(epilog="Example: dkmer cluster genomes.zarr --threshold 0.95")
@click.argument("store")
@click.option(
    "--threshold", type=float, required=True, metavar="X",
    help="How close a sample must be to its representative, 0 to 1.",
)  # fmt: skip
@options.metric("ani")
@options.text_output
@options.running
def cluster(store: str, threshold: float, metric: str, **chosen: Any) -> None:
    """Dereplicate: put each sample with a representative that is close to it."""
    found = _answer(store, "cluster", chosen, threshold=threshold, metric=metric)
    clusters = plural(int(found["cluster"].max()), "cluster")
    summarise(chosen, f"{plural(len(found), 'sample')} in {clusters} by {metric} at {threshold}")


@click.command(epilog="Example: dkmer tree genomes.zarr -o genomes.nwk")
@click.argument("store")
@options.metric("mash")
@options.text_output
@options.running
def tree(store: str, metric: str, **chosen: Any) -> None:
    """Write the neighbour-joining tree of the samples, as Newick."""
    _answer(store, "tree", chosen, metric=metric)
    summarise(chosen, f"an unrooted tree by {metric}")


def _answer(store: str, question: str, chosen: dict[str, Any], **asked: Any) -> Any:
    """From a collection or a stored comparison."""
    held, run = opened(store, dkmer.Collection, dkmer.Comparison), dict(chosen)
    asked |= {name: run.pop(name) for name in ("output", "force")}
    if isinstance(held, dkmer.Comparison):
        held, run = dkmer.compare(held, **run), {}
    return getattr(held, question)(**asked, **run)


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
    summarise(chosen, f"{plural(held.diff(**chosen), noun)}{sampling(held)}")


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
