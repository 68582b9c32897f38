"""The options that several functions and commands take, each declared once.

The command line's flags and the entries in `help()` are made from these declarations, and a test
holds the functions' signatures to them. This module must not import NumPy, so that `dkmer --help`
stays quick.
"""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias, Union

from dkmer.checks import check_int
from dkmer.errors import OptionError

if TYPE_CHECKING:
    import pandas

_Path = str | os.PathLike[str]
Table: TypeAlias = Union[_Path, "pandas.DataFrame"]
"""A table's file, or a data frame in its place."""


class Option(NamedTuple):
    """What the command line and `help()` need to know of an option."""

    type: type
    help: str
    choices: tuple[str, ...] = ()
    metavar: str | None = None


def option(
    kind: type, help: str, *, choices: tuple[str, ...] = (), metavar: str | None = None
) -> Any:
    """Declare a field of an `OptionGroup`. A flag is off by default, and any other option None."""
    default = False if kind is bool else None
    return field(default=default, metadata={"option": Option(kind, help, choices, metavar)})


@dataclass(frozen=True)
class OptionGroup:
    """Options that go together."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {one.name: one.metadata["option"] for one in dataclasses.fields(cls)}

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick this group's options out of a function's arguments, as `locals()` gives them.

        Call it before the function has a variable of its own that is named like an option.
        """
        return cls(**{name: arguments[name] for name in cls.declared() if name in arguments})

    @property
    def given(self) -> dict[str, Any]:
        """The options that the user has set."""
        values = {name: getattr(self, name) for name in self.declared()}
        return {
            name: value
            for name, value in values.items()
            if value is not None and value is not False
        }


@dataclass(frozen=True)
class InputOptions(OptionGroup):
    """Where to find more inputs, and how to make samples of them."""

    from_file: Table | None = option(str, "A file that lists inputs, one a line.", metavar="LIST")
    samples: Table | None = option(
        str,
        "A sample sheet, with headings such as sample, fasta and fastq_1. Its other columns are "
        "kept as metadata. Without a header, each row is a name and then its files.",
        metavar="SHEET",
    )
    per_record: bool = option(bool, "Make a sample of each record instead of each file.")
    whole_title: bool = option(bool, "Name each record by all of its title, not its first word.")
    paired: bool = option(
        bool, "Make one sample of mates such as x_R1.fq and x_R2.fq, and of their lanes."
    )
    skip_bad: bool = option(bool, "Leave out, with a warning, the samples that cannot be read.")

    finds_mates: ClassVar[bool] = False


class IsolateOptions(InputOptions):
    """Those of a job whose samples are isolates, so that the mates of reads always go together."""

    finds_mates = True


@dataclass(frozen=True)
class SketchOptions(OptionGroup):
    """How the user asked for samples to be sketched. The method supplies what is not given."""

    method: str | None = option(
        str,
        "The kind of sketch: superkmer, the default; fracminhash, which is sourmash's; or iblt, "
        "for near-identical genomes.",
        choices=("superkmer", "fracminhash", "iblt"),
    )
    k: int | None = option(int, "The length of a k-mer, 1 to 64. The default is 31.")
    scaled: int | None = option(
        int,
        "Keep one k-mer in this many; 1 makes every result exact. The default is 100 for "
        "superkmer, 1000 for fracminhash and 1 for iblt.",
    )
    abundance: bool = option(bool, "Keep how often each k-mer occurs, for the weighted metrics.")
    sequences: bool = option(
        bool, "Also keep each genome whole, at 2 bits a base, so that it can be aligned."
    )
    min_count: int | None = option(
        int, "Leave out the k-mers that a sample has fewer times, such as the errors in reads."
    )
    m: int | None = option(
        int, "For superkmer, the length of a minimizer, 1 to 16. The default is 15, or k if less."
    )
    decycling: bool = option(bool, "For superkmer, draw the minimizers from a decycling set.")
    max_diff: int | None = option(
        int, "For iblt, by how many keys two samples may differ. The default is 2000."
    )
    mutation_rate: float | None = option(
        float, "For iblt, size the tables by the share of bases in which two samples may differ."
    )
    keys: str | None = option(
        str,
        "For iblt, syncmers, the default; or kmers, to recover every k-mer that differs.",
        choices=("syncmers", "kmers"),
    )
    z: int | None = option(
        int, "For iblt, the length of the z-mers that pick syncmers. The default is about k / 4."
    )
    checksum_bits: int | None = option(
        int, "For iblt, the bits of checksum in each cell, 0 to 32. The default is 0."
    )

    def __post_init__(self) -> None:
        if self.min_count is not None:
            check_int("min-count", self.min_count, 1)

    def without(self, names: Iterable[str]) -> Self:
        """The same options, as if these had not been given."""
        dropped = set(names)
        return type(self)(
            **{name: value for name, value in self.given.items() if name not in dropped}
        )


DEFAULT_SCREEN = 0.8
SENSITIVE_SCREEN = 0.66
DEFAULT_MIN_ALIGNED = 0.15


@dataclass(frozen=True)
class AlignOptions(OptionGroup):
    """Whether pairs of genomes are aligned, and which."""

    align: bool = option(
        bool,
        "Align the pairs that pass the screen, for their aligned ANI, aligned fractions and SNPs. "
        "It needs sequence files, or a store that keeps them. An aligned metric implies it.",
    )
    sensitive: bool = option(
        bool,
        "Align, and also find the pairs from an ANI of 0.70 up, and their total ANI. Sequence "
        "files are sketched to suit that and their size, so viruses need no other option.",
    )
    screen: float | None = option(
        float,
        f"Align only the pairs whose sketches give this max-ani. The default is {DEFAULT_SCREEN}, "
        f"or {SENSITIVE_SCREEN} if sensitive.",
    )
    min_aligned: float | None = option(
        float,
        "Count a pair as aligned only if this share of either genome is. The default is "
        f"{DEFAULT_MIN_ALIGNED}.",
    )
    both_aligned: bool = option(
        bool, "Ask that share of both genomes, so that a plasmid does not join one that holds it."
    )

    def check_unused_for_cohort(self) -> None:
        if others := self.given.keys() - {"align"}:
            raise OptionError(
                f"a cohort is aligned already, so it takes no --{flag_name(min(others))}"
            )


@dataclass(frozen=True)
class CohortOptions(OptionGroup):
    """Which of a cohort's sites are used."""

    core: float | None = option(
        float, "For a cohort, use only the sites that are called in this share of the samples."
    )
    mask_recombination: bool = option(
        bool, "For a cohort, leave out the stretches in which a pair's SNPs lie close together."
    )

    def check_unused(self) -> None:
        """Refuse them for anything but a cohort."""
        if self.given:
            raise OptionError(
                f"--{flag_name(min(self.given))} is for a cohort; `dkmer snps` makes one"
            )


LINKAGES = ("greedy", "single", "complete", "average")


@dataclass(frozen=True)
class ClusterOptions(OptionGroup):
    """How clusters are made and numbered, and how their representatives are chosen."""

    linkage: str | None = option(
        str,
        "greedy, the default, keeps each sample close to its representative. single follows chains "
        "of close pairs. complete keeps every pair of a cluster close, and average their mean.",
        choices=LINKAGES,
    )
    previous: Table | None = option(
        str,
        "An earlier table of clusters, whose numbers are kept. Only new samples are compared.",
        metavar="TABLE",
    )
    quality: Table | None = option(
        str,
        "CheckM's table, CheckM2's report, or the columns genome,completeness,contamination. The "
        "genome with the best completeness less 5 times contamination is taken first, then the "
        "one with the higher N50.",
        metavar="REPORT",
    )
    min_completeness: float | None = option(
        float, "With a report of quality, put no less complete genome in a cluster. In percent."
    )
    max_contamination: float | None = option(
        float, "With a report of quality, put no more contaminated genome in a cluster. In percent."
    )
    representatives: Any = option(
        str, "Also write the representatives' files here, one a line.", metavar="LIST"
    )


class Unchosen(str):
    """The name of a metric that is a default, and that the user has not given."""


DEFAULT_CLUSTER_METRIC = Unchosen("ani")
DEFAULT_TREE_METRIC = Unchosen("mash")


def flag_name(name: str) -> str:
    """An option's name as the command line and the messages spell it, without the dashes."""
    return name.replace("_", "-")
