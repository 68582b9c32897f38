"""Every way in which a command may print something other than a release did, with its reason.

A record is never edited. To allow a change, add an `Allowance` to `ALLOWANCES`. For example:

    Allowance(
        "The aligner no longer counts a SNP beside a contig's end twice.",
        releases=["release-2"],
        commands="compare s.zarr --align|search s.zarr .*",
        edit=without_columns("aligned_ani", "snps"),
    )

`without_numbers` does the same for a matrix or a tree, and `printing` pins a whole new output.
An allowance that no command needs fails the test.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from tests.releases.record import Outcome

Edit = Callable[[Outcome, Outcome], tuple[Outcome, Outcome]]


class Allowance(NamedTuple):
    reason: str
    releases: list[str]
    commands: str
    """A regular expression that matches the whole of each command line that it is for."""
    edit: Edit
    """Takes the recorded outcome and the present one, and gives the two that must be equal."""

    def covers(self, release, line):
        return release in self.releases and re.fullmatch(self.commands, line) is not None


def with_added_columns(*names):
    """A table has gained these columns."""
    return lambda old, new: (old, _drop_columns(names, new))


def without_columns(*names):
    """These columns may hold other values. The record must have the whole text, not a digest."""
    return lambda old, new: (_drop_columns(names, old), _drop_columns(names, new))


def without_numbers(old, new):
    """The output may hold other numbers, in the same places."""
    number = re.compile(r"(?<![\w.])\d+(\.\d+)?(e-?\d+)?(?![\w.])")
    return tuple(one._replace(output=number.sub("N", one.output)) for one in (old, new))


def without_last_digits(old, new):
    """A number that is printed in full may differ beyond its twelfth decimal."""
    tail = re.compile(r"(?<=\.\d{12})\d+")
    return tuple(one._replace(output=tail.sub("", one.output)) for one in (old, new))


def printing(output):
    """The output is now exactly this."""
    return lambda old, new: (old._replace(output=output), new)


def with_added_message(pattern):
    """The messages have gained the text that a regular expression matches."""
    return lambda old, new: (old, new._replace(messages=re.sub(pattern, "", new.messages)))


def with_changed_message(old_pattern, new_pattern):
    """The text that one regular expression matches has given way to what another matches."""
    return lambda old, new: (
        old._replace(messages=re.sub(old_pattern, "CHANGED", old.messages)),
        new._replace(messages=re.sub(new_pattern, "CHANGED", new.messages)),
    )


def _drop_columns(names, outcome):
    lines = outcome.output.splitlines()
    delimiter = "\t" if "\t" in outcome.output else ","
    header = lines[0].split(delimiter) if lines else []
    # Only a name at the start of a row can hold the delimiter, so places count from the end.
    places = [place - len(header) for place, name in enumerate(header) if name in names]
    if not places:
        return outcome
    rows = [line.split(delimiter) for line in lines]
    for row in rows:
        for place in places:
            del row[place]
    return outcome._replace(output="".join(delimiter.join(row) + "\n" for row in rows))


ALLOWANCES = [
    Allowance(
        "A table of pairs shows the metric that was chosen.",
        releases=["release-1"],
        commands=".*",
        edit=with_added_columns("max_ani", "max_containment"),
    ),
    Allowance(
        "`sourmash tax` asks for each query's checksum and file.",
        releases=["release-1"],
        commands="gather .*|cat gather.csv",
        edit=with_added_columns("query_md5", "query_filename"),
    ),
    Allowance(
        "Reads that were sketched with their errors get a warning.",
        releases=["release-1"],
        commands=".*",
        edit=with_added_message(r"dkmer: warning: \S+ was sketched without --min-count.*\n"),
    ),
    Allowance(
        "Alignment brought more metrics to choose from.",
        releases=["release-1"],
        commands="compare g --metric nope",
        edit=with_added_message(r"(?<=angular), .*"),
    ),
    Allowance(
        "The entropy was summed by OpenBLAS, whose last bit depends on the processor.",
        releases=["release-1"],
        commands="evaluate setmin.zarr t.zarr",
        edit=without_last_digits,
    ),
    Allowance(
        "PHYLIP had NA for an empty sample, which no program reads. The sample is now left out.",
        releases=["release-1"],
        commands="compare v1-comparison.zarr --format phylip",
        edit=printing(
            "3\n"
            "first\t0\t0.009753858\t0.013131675\n"
            "mutant,_é\t0.009753858\t0\t0.014165367\n"
            "half\t0.013131675\t0.014165367\t0\n"
        ),
    ),
    Allowance(
        "An empty sample is also left out of the PHYLIP of counts.",
        releases=["release-1"],
        commands="compare v2-counts.zarr --format phylip",
        edit=printing(
            "3\n"
            "first\t0\t0.0082967873\t0.026975651\n"
            "mutant,_é\t0.0082967873\t0\t0.030461874\n"
            "half\t0.026975651\t0.030461874\t0\n"
        ),
    ),
    Allowance(
        "A warning names the empty samples that PHYLIP leaves out.",
        releases=["release-1"],
        commands="compare .* --format phylip",
        edit=with_added_message("dkmer: warning: left 1 empty sample out of the matrix: empty\n"),
    ),
    Allowance(
        "The summary of a search names the queries that found nothing.",
        releases=["release-1"],
        commands=r"search \S+ g/close.fa g/other.fa",
        edit=with_added_message("; found nothing for other"),
    ),
    Allowance(
        "A search cannot use a lower --scaled than its store has, so it points to `locate`.",
        releases=["release-1"],
        commands=r"search (v1-collection-k31|v2-abundance|d)\.zarr .*",
        edit=with_changed_message("try --scaled 1", "for genes .* `dkmer locate` .*"),
    ),
    Allowance(
        "A search that was given a higher --scaled than its store has says what the store has.",
        releases=["release-1"],
        commands="search s.zarr .* --scaled 3",
        edit=with_added_message(", which the store has"),
    ),
    Allowance(
        "skani's last two columns have the titles of the first contigs, as skani's own do.",
        releases=["release-2"],
        commands="compare g --scaled 1 --format skani",
        edit=without_columns("Ref_name", "Query_name"),
    ),
    Allowance(
        "A profile had more bases than were read, and took the depth to be even.",
        releases=["release-2"],
        commands="profile s.zarr reads.fq.gz.*",
        edit=without_columns("ani", "coverage", "Eff_cov", "Eff_lambda"),
    ),
    Allowance(
        "The reads of one genome were called unexplained, by the luck of which k-mers are sampled.",
        releases=["release-2"],
        commands="profile s.zarr reads.fq.gz",
        edit=with_changed_message("11%", "0%"),
    ),
]
