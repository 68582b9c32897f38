"""Tell which files hold the mates and the lanes of one set of reads."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from dkmer.inputs.first_reads import Head, heads_of
from dkmer.inputs.names import format_by_name, naming_path, without_endings
from dkmer.sequences.sources import Source

_END_OF_WORD = r"(?=[._-]|$)"
_LETTERED_MATE = re.compile(
    rf"(.+(?=[._-])|^)[._-]?(?:R|read)([12]){_END_OF_WORD}(.*)", re.IGNORECASE
)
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
# Beside such a file, 1 and 2 number replicates. A sequencer's third read is R3, or is of a run.
_OF_A_SERIES = re.compile(r"(?:((?<![^/])r)[03]|(?<!RR\d{6})(?<!\d{7})([._-])3)(?=[._-][^/]*$)")
_LANE = re.compile(r"_L\d{3}$")
_ILLUMINA_PART = re.compile(r"^_\d{3}")
# A trimmer puts the reads that lost their mates in files with such names, and fasterq-dump in one
# that is named by the run alone.
_LEFTOVER = re.compile(
    rf"[._-](?:unpaired|unmatched|single(?:ton)?s?|orphans?|[12]U|U[12]){_END_OF_WORD}"
    r"|^[SED]RR\d+$",
    re.IGNORECASE,
)
_LEFTOVERS_MATE = re.compile(
    r"(?<=unpaired|nmatched)[._-][12]$"
    r"|[._-](?:R[12]_\d{3}|[12](?=[._-](?:un|single|orphan|kneaddata)))(?=[^/]*$)"
)
_TRIMMERS_WORD = re.compile(
    r"[._-](?:(?:un)?paired|unmatched|single(?:ton)?s?|orphans?|val|trim(?:med)?|[RU][12]|[12][PU]"
    rf"|L\d{{3}}|{_FIRST_WORDS}|{_SECOND_WORDS}){_END_OF_WORD}",
    re.IGNORECASE,
)


class _Mate(NamedTuple):
    """A file's name, cut at what says which mate it holds."""

    start: str
    is_first: bool
    end: str


def without_mate(stem: str) -> str:
    """A file's name without its mate's number and all that follows, if it has one."""
    match = _LETTERED_MATE.fullmatch(stem)
    match = match or (_NUMBERED_MATE.fullmatch(stem) if stem.endswith(("_1", "_2")) else None)
    return _LANE.sub("", match[1]) if match and match[1] else stem


def holds_reads(name: str) -> bool:
    """Whether a file is named as reads are."""
    format = format_by_name(naming_path(name))
    return format is not None and format.holds_reads


def is_index_of(location: str, samples: Container[str]) -> bool:
    """Whether a file has Illumina's index reads for one of some paths that `find_mates` gave."""
    folder, name = os.path.split(naming_path(location))
    index = re.fullmatch(r"(.+?)(?:_L\d{3})?_I[12](?:_\d{3})?", without_endings(name))
    return index is not None and os.path.join(folder, index[1]) in samples


def may_have_mate(location: str) -> bool:
    name = os.path.basename(naming_path(location))
    return holds_reads(name) or _by_number(name) is not None


def find_mates(sources: Sequence[Source], by_names_alone: bool) -> dict[str, list[int]]:
    """The places of each sample's files, by the path that it would have as a single file.

    A sample has both mates of at least one lane, and then any leftovers. Its reads' names must
    agree, unless `by_names_alone`.
    """
    paths = {place: naming_path(source.location) for place, source in enumerate(sources)}
    stems = {place: without_endings(os.path.basename(path)) for place, path in paths.items()}
    leftovers = {
        one for one, path in paths.items() if holds_reads(path) and _LEFTOVER.search(stems[one])
    }
    pairs = _pairs_among({place: path for place, path in paths.items() if place not in leftovers})
    if not by_names_alone:
        series = {
            _OF_A_SERIES.sub(r"\1\g<2>2", path)
            for path in paths.values()
            if _OF_A_SERIES.search(path)
        }
        pairs = {
            path: mates for path, mates in pairs.items() if series.isdisjoint(map(paths.get, mates))
        }
        heads = heads_of([sources[place] for mates in pairs.values() for place in mates])
        pairs = {
            path: mates
            for path, mates in pairs.items()
            if _are_mates([(heads[sources[place]], is_first) for place, is_first in mates.items()])
        }
    groups = {path: list(mates) for path, mates in pairs.items()}
    owners = defaultdict(list)
    for path in groups:
        owners[_untrimmed(path)].append(path)
    for place in sorted(leftovers, key=paths.__getitem__):
        found = owners[_untrimmed(_LEFTOVERS_MATE.sub("", without_endings(paths[place])))]
        if len(found) == 1:
            groups[found[0]].append(place)
    return groups


def _are_mates(heads: list[tuple[Head, bool]]) -> bool:
    """Whether files hold short reads, half of which have the same names in the two mates."""
    firsts, seconds = (
        set().union(*(head.fragments() for head, is_first in heads if is_first == side))
        for side in (True, False)
    )
    are_reads = all(head.has_short_reads for head, _ in heads if head.titles)
    return are_reads and 2 * len(firsts & seconds) >= min(len(firsts), len(seconds))


def _untrimmed(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, _TRIMMERS_WORD.sub("", name))


def _pairs_among(paths: dict[int, str]) -> dict[str, dict[int, bool]]:
    """For each path that a pair would have, the places of its files and which are first mates."""
    pairs = _pairs_by(_by_number, paths.items())
    for rule in (_by_later_number, _by_word):
        paired = {place for mates in pairs.values() for place in mates}
        others = [both for both in paths.items() if both[0] not in paired and holds_reads(both[1])]
        pairs = _pairs_by(rule, others) | pairs
    return pairs


def _pairs_by(
    rule: Callable[[str], _Mate | None], paths: Iterable[tuple[int, str]]
) -> dict[str, dict[int, bool]]:
    groups: dict[str, dict[int, bool]] = defaultdict(dict)
    for place, path in paths:
        folder, name = os.path.split(path)
        if mate := rule(name):
            joined = _LANE.sub("", mate.start) + _ILLUMINA_PART.sub("", mate.end)
            # Mates that are called just R1 and R2 are named by their folder.
            groups[os.path.join(folder, joined) if joined else os.path.abspath(folder)][place] = (
                mate.is_first
            )
    return {path: mates for path, mates in groups.items() if len(set(mates.values())) == 2}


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
