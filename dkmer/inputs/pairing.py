"""Tell, by their names, the files that hold the mates and the lanes of one set of reads."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from dkmer.inputs.names import format_by_name, naming_path, without_endings

_END_OF_WORD = r"(?=[._-]|$)"
_LETTERED_MATE = re.compile(rf"(.+)[._-](?:R|read)([12]){_END_OF_WORD}(.*)", re.IGNORECASE)
_NUMBERED_MATE = re.compile(rf"(.+)[._-]([12])P?{_END_OF_WORD}(.*)")
_LANE = re.compile(r"_L\d{3}$")
_ILLUMINA_PART = re.compile(r"^_\d{3}")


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
    groups: dict[str, list[int]] = defaultdict(list)
    mates = defaultdict(set)
    for place, location in enumerate(locations):
        folder, name = os.path.split(naming_path(location))
        are_reads = holds_reads(name)
        stem = without_endings(name)
        match = _LETTERED_MATE.fullmatch(stem) if are_reads or not only_reads else None
        # Bins and strains are numbered too, so in FASTA a bare number is no mate.
        match = match or (_NUMBERED_MATE.fullmatch(stem) if are_reads else None)
        if match:
            path = os.path.join(folder, _LANE.sub("", match[1]) + _ILLUMINA_PART.sub("", match[3]))
            groups[path].append(place)
            mates[path].add(match[2])
    return {path: places for path, places in groups.items() if len(mates[path]) == 2}
