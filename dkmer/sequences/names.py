"""What samples are called."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from dkmer.errors import warn
from dkmer.messages import abbreviate, plural
from dkmer.sequences.formats import FORMATS

_COMPRESSED = r"(?:\.(?:gz|gzip|bgz|bgzf|bz2|xz|zst|zstd))"
_FORMAT_ENDINGS = "|".join(ending for format in FORMATS.values() for ending in format.endings)
_SEQUENCE = rf"\.(?:{_FORMAT_ENDINGS})"
_ENDINGS = re.compile(rf"(?<=.)(?:{_SEQUENCE})?{_COMPRESSED}*$", re.IGNORECASE)
COMPRESSED_NAME = re.compile(rf"{_COMPRESSED}$", re.IGNORECASE)
SEQUENCE_NAME = re.compile(rf"{_SEQUENCE}{_COMPRESSED}*$", re.IGNORECASE)
PROTEIN_NAME = re.compile(rf"\.faa{_COMPRESSED}*$", re.IGNORECASE)
# Control characters, line separators, and the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA = re.compile(r"^(?=\s*[=+\-@])")  # A spreadsheet would run a name that starts so.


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


def record_names(titles: Sequence[str], files: Sequence[str]) -> list[str]:
    """Each record's own name, behind its file's if another file has that name too."""
    names = [title or file for title, file in zip(titles, files, strict=True)]
    for places in _collisions(names):
        if len({files[place] for place in places}) > 1:
            for place in places:
                names[place] = f"{files[place]}/{names[place]}"
    return names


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
    if "://" in path:
        return tuple(path.partition("?")[0].split("/"))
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


def safe_text(text: str) -> str:
    """Text that a spreadsheet will not run and that a terminal can show."""
    return _FORMULA.sub("_", _UNPRINTABLE.sub("_", text)) or "_"
