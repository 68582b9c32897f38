"""The options that several jobs take, each declared once.

A declaration is an option's type, its help, and perhaps what the command line calls its value. A
switch that can be None leaves the choice to dkmer, and names the flag that turns it off. The
keywords of a function, its `help()` and its command's flags are all made from it. A group holds
only the options that the user has set. This module must not import NumPy.
"""

import os
from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, TypeVar, Union

from dkmer.errors import OptionError

if TYPE_CHECKING:
    import distributed
    import pandas

Path: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = str | bytes | os.PathLike[str]
InputsLike: TypeAlias = Path | Iterable[Path] | Mapping[str, Content | Iterable[Content]]
Table: TypeAlias = Union[Path, "pandas.DataFrame"]
"""A table's file, or a data frame in its place."""
Destination: TypeAlias = Path | IO[Any]
"""Where text goes: a file's path, an open file, or "-" for standard output."""
Colours: TypeAlias = Union[Table, Mapping[str, Any], "pandas.Series"]
"""A heading of the samples' metadata, a table of clusters, or a value for each sample's name."""
Metric: TypeAlias = str | Literal[
    "jaccard", "containment", "ani", "mash", "max-containment", "max-ani", "weighted-jaccard",
    "bray-curtis", "angular", "aligned-ani", "aligned-fraction", "max-aligned-fraction", "snps",
    "total-ani",
]  # fmt: skip
"""Editors and shells offer these. Other modules can add metrics."""
PairFormat: TypeAlias = Literal["pairs", "matrix", "phylip", "mash", "skani", "paf"]
Linkage: TypeAlias = Literal["greedy", "single", "complete", "average"]

SPECIES_ANI = 0.95
DEFAULT_SCREEN = 0.8
SENSITIVE_SCREEN = 0.66
DEFAULT_MIN_ALIGNED = 0.15

_Group = TypeVar("_Group", bound=Mapping[str, Any])


def only(group: type[_Group], options: Any) -> _Group:
    """Those of some options that belong to a group."""
    make: Any = group
    return make({name: value for name, value in options.items() if name in group.__annotations__})


def without(options: _Group, names: Iterable[str]) -> _Group:
    """The same options, as if these had not been given."""
    dropped = set(names)
    kept: Any = {name: value for name, value in options.items() if name not in dropped}
    return kept


def flag_name(name: str) -> str:
    """An option's name as the command line and the messages spell it, without the dashes."""
    return name.replace("_", "-")


class RunOptions(TypedDict, total=False):
    """Where a job runs and what it may use. None of these changes a result."""

    threads: Annotated[int | None, "How many threads to use. The default is every allowed core."]
    memory: Annotated[
        int | str | None, "The memory budget, such as 4GB. On a cluster, each worker's.", "SIZE"
    ]
    scratch: Annotated[
        Path | None, "A folder for data that does not fit in memory, which all workers see.", "DIR"
    ]
    scheduler: Annotated[
        Union[str, "distributed.Client", None],
        "A Dask scheduler's address, or threads to ignore an active Client.",
        "ADDRESS",
    ]
    scheduler_file: Annotated[Path | None, "The file that a Dask scheduler wrote, for its address."]
    chunk_size: Annotated[
        int | str | None, "How much text one task reads. By default that suits the input.", "SIZE"
    ]
    quiet: Annotated[bool, "Show no progress and no summary."]


class FileOptions(TypedDict, total=False):
    """Where to find more inputs, and which files make a sample."""

    from_file: Annotated[Table | None, "A file that lists inputs, one a line.", "LIST"]
    samples: Annotated[
        Table | None,
        "A sample sheet, with headings such as sample, fasta and fastq_1. Its other columns are "
        "kept as metadata. Without a header, each row is a name and then its files.",
        "SHEET",
    ]
    paired: Annotated[
        bool | None,
        "Join mates such as x_R1.fq and x_R2.fq by their files' names alone, or never. By default "
        "they are joined if their reads' names agree too.",
        "--unpaired",
    ]
    skip_bad: Annotated[bool, "Leave out, with a warning, the samples that cannot be read."]


class InputOptions(FileOptions, total=False):
    """The same, for a job whose samples can be records."""

    per_record: Annotated[
        bool | None,
        "Make a sample of each record, or of each file. By default it is each file, unless a job "
        "that needs several samples is given only one.",
        "--per-file",
    ]
    whole_title: Annotated[bool, "Name each record by all of its title, not its first word."]


class ReadOptions(InputOptions, RunOptions):
    """Those of any job that reads sequences."""


class KmerOptions(TypedDict, total=False):
    """Which k-mers of a sample are kept."""

    k: Annotated[int | None, "The length of a k-mer, 1 to 64. The default is a store's, or 31."]
    scaled: Annotated[
        int | None,
        "Keep one k-mer in this many, in every sample; 1 leaves nothing to chance. The default is "
        "a store's; or else for superkmer 100, and less for a sample below 380 kbp; 1000 for "
        "fracminhash; and 1 for iblt.",
    ]
    min_count: Annotated[
        int | None,
        "Leave out the k-mers that a sample has fewer times; 1 keeps all. By default, superkmer "
        "leaves out the errors in the reads of an isolate, and all else keeps every k-mer.",
    ]


class MethodOptions(KmerOptions, total=False):
    """How samples are sketched. The method supplies what is not given."""

    method: Annotated[
        str | Literal["superkmer", "fracminhash", "iblt"] | None,
        "The kind of sketch: superkmer, the default; fracminhash, which is sourmash's; or iblt, "
        "for near-identical genomes.",
    ]
    abundance: Annotated[bool, "Keep how often each k-mer occurs, for the weighted metrics."]


class TuningOptions(TypedDict, total=False):
    """The parameters that only one method has."""

    m: Annotated[
        int | None,
        "For superkmer, the length of a minimizer, 1 to 16. The default is 15, or k if less.",
    ]
    decycling: Annotated[bool, "For superkmer, draw the minimizers from a decycling set."]
    max_diff: Annotated[
        int | None, "For iblt, by how many keys two samples may differ. The default is 2000."
    ]
    mutation_rate: Annotated[
        float | None, "For iblt, size the tables by the share of bases in which samples may differ."
    ]
    keys: Annotated[  # type: ignore[misc]
        Literal["syncmers", "kmers"] | None,
        "For iblt, syncmers, the default; or kmers, to recover every k-mer that differs.",
    ]
    z: Annotated[
        int | None,
        "For iblt, the length of the z-mers that pick syncmers. The default is about k/4.",
    ]
    checksum_bits: Annotated[
        int | None, "For iblt, the bits of checksum in each cell, 0 to 32. The default is 0."
    ]


class SketchOptions(MethodOptions, TuningOptions, total=False):
    """The same, for a store. Other jobs read whole genomes if they need them."""

    sequences: Annotated[bool, "Also keep each genome whole, at 2 bits a base, to be aligned."]


class MetricOption(TypedDict, total=False):
    metric: Annotated[
        Metric | None,
        "How closeness is measured: ani, max-ani, mash, jaccard, containment or max-containment; "
        "with abundances weighted-jaccard, bray-curtis or angular; by alignment aligned-ani, "
        "aligned-fraction, max-aligned-fraction, snps or total-ani. The default is a comparison's "
        "own; snps for a cohort; jaccard for counts and IBLTs; and otherwise ani.",
        "M",
    ]


class SelectionOptions(MetricOption, total=False):
    """Which pairs are wanted."""

    threshold: Annotated[
        float | None, "Keep only the pairs at least this close, such as an ANI of 0.95, or 10 SNPs."
    ]
    top: Annotated[int | None, "Keep only this many of each sample's closest matches."]


class AlignOptions(TypedDict, total=False):
    """Whether pairs of genomes are aligned, and which."""

    align: Annotated[
        bool | None,
        "Align related genomes, for their exact ANI and their SNPs. By default only cluster "
        "aligns, if it is given sequences.",
        "--no-align",
    ]
    sensitive: Annotated[
        bool,
        "Align, and also find the pairs from an ANI of 0.70 up, and their total ANI.",
    ]
    screen: Annotated[
        float | None,
        f"Align only the pairs whose sketches give this max-ani. The default is {DEFAULT_SCREEN}, "
        f"or {SENSITIVE_SCREEN} if sensitive.",
    ]
    min_aligned: Annotated[
        float | None,
        "Give a pair an ANI only if this share of either genome aligns, or is estimated to. The "
        f"default is {DEFAULT_MIN_ALIGNED}, and cluster asks more.",
    ]
    both_aligned: Annotated[bool, "Ask that share of both genomes."]


class TableOptions(TypedDict, total=False):
    columns: Annotated[
        str | Iterable[str] | None,
        "Write only these columns, in this order. On a terminal, all shows every one.",
        "A,B...",
    ]


class ReportOptions(SelectionOptions, AlignOptions, TableOptions, RunOptions, total=False):
    """What `compare` and `search` report, and how."""

    format: Annotated[PairFormat | None, "How the comparison is written. The default is pairs."]


class LinkageOptions(MetricOption, total=False):
    """How clusters are made and numbered, and how their representatives are chosen."""

    threshold: Annotated[
        float | Iterable[float] | None,
        "How close samples must be, such as an ANI of 0.99, or 10 SNPs. Several give nested "
        f"clusters. The default for ANI is {SPECIES_ANI}.",
        "X[,Y...]",
    ]
    linkage: Annotated[
        Linkage | None,
        "greedy keeps each sample close to its representative. single follows chains of close "
        "pairs. complete keeps every pair of a cluster close, and average their mean. The default "
        "is single for SNPs, and otherwise greedy.",
    ]
    previous: Annotated[
        Table | None,
        "An earlier table of clusters, whose numbers and rule are kept. Give its samples too, "
        "though only new ones are compared.",
        "TABLE",
    ]
    quality: Annotated[
        Table | None,
        "CheckM's table, CheckM2's report, or the columns genome,completeness,contamination. The "
        "genome with the best completeness less 5 times contamination is taken first, then the "
        "one with the higher N50.",
        "REPORT",
    ]
    min_completeness: Annotated[
        float | None, "With a report of quality, cluster no less complete genome. In percent."
    ]
    max_contamination: Annotated[
        float | None, "With a report of quality, cluster no more contaminated genome. In percent."
    ]
    representatives: Annotated[
        Destination | None, "Also write the representatives' files here, one a line.", "LIST"
    ]


class ClusterOptions(LinkageOptions, AlignOptions, TableOptions, RunOptions, total=False):
    """All that a clustering is asked, apart from how its inputs are read."""


class CohortOptions(TypedDict, total=False):
    """Which of a cohort's sites are used."""

    core: Annotated[
        float | None, "For a cohort, use only the sites that are called in this share of samples."
    ]
    mask_recombination: Annotated[
        bool | None,
        "For a cohort, count a stretch of close SNPs as one import, or count each. By default "
        "distances count it once, and exports keep every site.",
        "--keep-recombination",
    ]


def check_no_cohort_options(options: Any) -> None:
    """Refuse them for anything but a cohort."""
    if given := [name for name, value in only(CohortOptions, options).items() if value]:
        raise OptionError(f"--{flag_name(min(given))} is for a cohort; `dkmer snps` makes one")
