"""Tell, by their names, the files that hold the mates and the lanes of one set of reads."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from dkmer.inputs.names import format_by_name, naming_path, without_endings

_END_OF_WORD = r"(?=[._-]|$)"
_LETTERED_MATE = re.compile(rf"(.+)[._-](?:R|read)([12]){_END_OF_WORD}(.*)", re.IGNORECASE)
_NUMBERED_MATE = re.compile(rf"(.+)[._-]([12])P?{_END_OF_WORD}(.*)")
# A trimmer or cleaner can keep the name that it was given, and number its own outputs after that.
_RENUMBERED_MATE = re.compile(
    r"(.+?)[._-](?:R[12](?:_\d{3})?(?=[._-])|[12](?=[._-](?:val|clean|kneaddata|trim|paired)))"
    r"(.*)[._-]R?([12])P?"
)
_FIRST_WORDS, _SECOND_WORDS = "f|fwd|forward|pair1|pe1", "r|rev|reverse|pair2|pe2"
_WORDED_MATE = re.compile(
    rf"(.+)[._-](?:({_FIRST_WORDS})|{_SECOND_WORDS}){_END_OF_WORD}(.*)", re.IGNORECASE
)
_LANE = re.compile(r"_L\d{3}$")
_ILLUMINA_PART = re.compile(r"^_\d{3}")


class _Mate(NamedTuple):
    """A file's name, cut at what says which mate it holds."""

    start: str
    is_first: bool
    end: str


def without_mate(stem: str) -> str:
    """A file's name without its mate's number and all that follows, if it has one."""
    match = _LETTERED_MATE.fullmatch(stem)
    match = match or (_NUMBERED_MATE.fullmatch(stem) if stem.endswith(("_1", "_2")) else None)
    return _LANE.sub("", match[1]) if match else stem


def holds_reads(name: str) -> bool:
    """Whether a file is named as reads are."""
    format = format_by_name(name)
    return format is not None and format.holds_reads


def find_mates(locations: Sequence[str], only_reads: bool = False) -> dict[str, list[int]]:
    """The places of each sample's files, by the path that it would have as a single file.

    A sample has both mates of at least one lane. With `only_reads`, FASTA files are not looked at.
    """
    reads = [(place, one) for place, one in enumerate(locations) if holds_reads(naming_path(one))]
    pairs = _pairs_by(_by_number, reads if only_reads else enumerate(locations))
    for rule in (_by_later_number, _by_word):
        paired = {place for places in pairs.values() for place in places}
        others = [(place, one) for place, one in reads if place not in paired]
        pairs = _pairs_by(rule, others) | pairs
    return pairs


def _pairs_by(
    rule: Callable[[str], _Mate | None], locations: Iterable[tuple[int, str]]
) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = defaultdict(list)
    mates = defaultdict(set)
    for place, location in locations:
        folder, name = os.path.split(naming_path(location))
        if mate := rule(name):
            path = os.path.join(
                folder, _LANE.sub("", mate.start) + _ILLUMINA_PART.sub("", mate.end)
            )
            groups[path].append(place)
            mates[path].add(mate.is_first)
    return {path: places for path, places in groups.items() if len(mates[path]) == 2}


def _by_number(name: str) -> _Mate | None:
    stem = without_endings(name)
    match = _LETTERED_MATE.fullmatch(stem)
    # Bins and strains are numbered too, so in FASTA a bare number is no mate.
    match = match or (_NUMBERED_MATE.fullmatch(stem) if holds_reads(name) else None)
    return _Mate(match[1], match[2] == "1", match[3]) if match else None


def _by_later_number(name: str) -> _Mate | None:
    match = _RENUMBERED_MATE.fullmatch(without_endings(name))
    return _Mate(match[1], match[3] == "1", match[2]) if match else None


def _by_word(name: str) -> _Mate | None:
    match = _WORDED_MATE.fullmatch(without_endings(name))
    return _Mate(match[1], bool(match[2]), match[3]) if match else None
