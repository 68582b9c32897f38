"""What samples are called."""

import operator
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise, takewhile

from dkmer.errors import warn
from dkmer.messages import abbreviate, plural
from dkmer.sequences.formats import FORMATS, Format

_COMPRESSED = r"(?:\.(?:gz|gzip|bgz|bgzf|bz2|xz|zst|zstd))"
_FORMAT_ENDINGS = "|".join(ending for format in FORMATS.values() for ending in format.endings)
_SEQUENCE = rf"\.(?:{_FORMAT_ENDINGS})"
_ENDINGS = re.compile(rf"(?<=.)(?:{_SEQUENCE})?{_COMPRESSED}*$", re.IGNORECASE)
COMPRESSED_NAME = re.compile(rf"{_COMPRESSED}$", re.IGNORECASE)
SEQUENCE_NAME = re.compile(rf"{_SEQUENCE}{_COMPRESSED}*$", re.IGNORECASE)
SIDECAR_NAME = re.compile(rf"\.(?:faa|pep|tbl|dict|clstr|md){_COMPRESSED}*$", re.IGNORECASE)
"""Such files can start as FASTA or SAM does, and hold no nucleotides."""
PROTEIN_NAME = re.compile(r"(?:^|[/._-])(?:pep|prot|proteins?|aa)[._-][^/]*$", re.IGNORECASE)
"""A file of such a name may well hold protein, whatever its ending."""
_FORMAT_BY_ENDING = {ending: format for format in FORMATS.values() for ending in format.endings}
# Control characters, line separators, and the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA = re.compile(r"^(?=\s*[=+\-@])")  # A spreadsheet would run a name that starts so.


def format_by_name(path: str) -> Format | None:
    """The format that a file's ending stands for. It is read by its content all the same."""
    ending = SEQUENCE_NAME.search(path)
    return _FORMAT_BY_ENDING[ending[0].split(".")[1].casefold()] if ending else None


def naming_path(location: str) -> str:
    """The path by which a file is named. An archive stands for the folder that it holds."""
    if member := re.fullmatch(r"(?:zip|tar)://(.*?)::(.+)", location, re.DOTALL):
        return f"{without_query(member[2])}/{member[1]}"
    return without_query(location)


def without_query(location: str) -> str:
    return location.partition("?")[0] if "://" in location else location


def possible_names(location: str) -> list[str]:
    """All that a file could be called, whichever other files were named along with it."""
    parts = _parts(location)
    tails = ["/".join(parts[-depth:]) for depth in range(1, len(parts) + 1)]
    return [safe_text(name) for tail in tails for name in (without_endings(tail), tail)]


def file_names(paths: Sequence[str]) -> list[str]:
    """Each file's name less its endings, with as much of the path as tells it from the others."""
    parts = [_parts(path) for path in paths]
    names = [without_endings(path[-1]) for path in parts]
    for places in _collisions(names):
        full_paths = [parts[place] for place in places]
        bare_paths = [(*parts[place][:-1], names[place]) for place in places]
        endings_matter = len(set(bare_paths)) != len(set(full_paths))
        tails = _distinct_tails(full_paths if endings_matter else bare_paths)
        for place, tail in zip(places, tails, strict=True):
            names[place] = tail
    return names


def _distinct_tails(paths: list[tuple[str, ...]]) -> list[str]:
    """The last parts of each path, as few as tell apart all the paths that differ."""
    distinct = len(set(paths))
    depth = 1
    while len({path[-depth:] for path in paths}) < distinct:
        depth += 1
    return ["/".join(path[-depth:]) for path in paths]


def record_names(titles: Sequence[str], files: Sequence[str], whole: bool = False) -> list[str]:
    """Each record's name: its title's first word, or with `whole` all of it.

    Records of one file get as many more words as tell them apart. A name that another file has too
    goes behind its file's.
    """
    names = [
        (" ".join(words_of(title)) if whole else title.partition(" ")[0]) or file
        for title, file in zip(titles, files, strict=True)
    ]
    for places in [] if whole else _collisions(names):
        records = {(files[place], words_of(titles[place])) for place in places}
        if len(records) > len({file for file, _ in records}):
            beginnings = distinct_beginnings([titles[place] for place in places])
            for place, beginning in zip(places, beginnings, strict=True):
                names[place] = beginning or names[place]
    for places in _collisions(names):
        if len({files[place] for place in places}) > 1:
            for place in places:
                names[place] = f"{files[place]}/{names[place]}"
    return names


def words_of(title: str) -> tuple[str, ...]:
    return tuple(filter(None, title.split(" ")))


def distinct_beginnings(titles: Sequence[str]) -> list[str]:
    """The first words of each title, as few as tell it from all the titles that differ from it."""
    words = [words_of(title) for title in titles]
    needed = dict.fromkeys(words, 1)
    # In alphabetical order, the titles most like one are its neighbours.
    for neighbours in pairwise(sorted(needed)):
        shared = len([*takewhile(bool, map(operator.eq, *neighbours))])
        for title in neighbours:
            needed[title] = max(needed[title], shared + 1)
    return [" ".join(title[: needed[title]]) for title in words]


def is_named_as_sequence(name: str) -> bool:
    return bool(SEQUENCE_NAME.search(name) or COMPRESSED_NAME.search(name))


def is_named_as_fasta(name: str) -> bool:
    format = format_by_name(name)
    return format is not None and format.name == "FASTA"


def plain_labels(names: Sequence[str], unwanted: str, where: str) -> list[str]:
    """The names with `_` for what the pattern matches. One that needs no change stays as it is."""
    labels = [re.sub(unwanted, "_", name) for name in names]
    order = sorted(range(len(names)), key=lambda place: labels[place] != names[place])
    renamed = []
    for place, label in zip(order, numbered([labels[place] for place in order]), strict=True):
        if label != labels[place]:
            renamed.append(f"{names[place]!r} is {label}")
        labels[place] = label
    if renamed:
        warn(f"in {where}, to keep the names apart, {abbreviate(renamed)}")
    return labels


def safe_names(names: Sequence[str]) -> list[str]:
    """Names as a store holds them: safe in a spreadsheet and a terminal, and all different."""
    safe = [safe_text(name) for name in names]
    changed = [f"{old!r} is now {new}" for old, new in zip(names, safe, strict=True) if old != new]
    if changed:
        warn(
            f"changed {plural(len(changed), 'name')} that a spreadsheet would run or that "
            f"cannot be printed: {abbreviate(changed)}"
        )
    unique = numbered(safe)
    if repeats := [new for old, new in zip(safe, unique, strict=True) if old != new]:
        warn(
            f"numbered {plural(len(repeats), 'sample')} with a repeated name: {abbreviate(repeats)}"
        )
    return unique


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with #2, #3 and so on after those that come again."""
    taken = set(names)
    copies = Counter[str]()
    unique = list(names)
    for places in _collisions(names):
        for place in places[1:]:
            name = names[place]
            while unique[place] in taken:
                copies[name] += 1
                unique[place] = f"{name}#{copies[name] + 1}"
            taken.add(unique[place])
    return unique


def _parts(path: str) -> tuple[str, ...]:
    path = naming_path(path)
    if "://" in path:
        return tuple(path.split("/"))
    return tuple(os.path.normpath(path).split(os.sep))


def _collisions(names: Sequence[str]) -> list[list[int]]:
    """For each name that comes more than once, the places where it does."""
    if len(set(names)) == len(names):
        return []
    by_name = defaultdict(list)
    for place, name in enumerate(names):
        by_name[name].append(place)
    return [places for places in by_name.values() if len(places) > 1]


def without_endings(path: str) -> str:
    """A file's name or path, less the endings of its format and its compression."""
    return _ENDINGS.sub("", path, count=1)


def composed(text: str) -> str:
    """An accent can be part of its letter or follow it, and both look the same."""
    return unicodedata.normalize("NFC", text)


def safe_text(text: str) -> str:
    """Text that a spreadsheet will not run and that a terminal can show."""
    return _FORMULA.sub("_", printable_text(text)) or "_"


def printable_text(text: str) -> str:
    return _UNPRINTABLE.sub("_", text)
