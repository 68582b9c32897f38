"""What samples are called."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from dkmer.errors import warn
from dkmer.messages import abbreviate, plural

_COMPRESSED = r"(?:\.(?:gz|gzip|bgz|bgzf|bz2|xz|zst|zstd))"
_SEQUENCE = r"\.(?:fa|fasta|fna|fas|fsa|ffn|frn|mfa|fq|fastq)"
_ENDINGS = re.compile(rf"(?<=.)(?:{_SEQUENCE})?{_COMPRESSED}*$", re.IGNORECASE)
COMPRESSED_NAME = re.compile(rf"{_COMPRESSED}$", re.IGNORECASE)
SEQUENCE_NAME = re.compile(rf"{_SEQUENCE}{_COMPRESSED}*$", re.IGNORECASE)
PROTEIN_NAME = re.compile(rf"\.faa{_COMPRESSED}*$", re.IGNORECASE)
# Control characters, line separators, and the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA = re.compile(r"^(?=\s*[=+\-@])")


def file_names(paths: Sequence[str]) -> list[str]:
    """Each file's name less its endings, with as much of the path as tells it from the others."""
    parts = [_parts(path) for path in paths]
    names = [_ENDINGS.sub("", path[-1], count=1) for path in parts]
    for group in _collisions(names):
        distinct = len({parts[i] for i in group})
        stems = {i: (*parts[i][:-1], names[i]) for i in group}
        choice = stems if len(set(stems.values())) == distinct else {i: parts[i] for i in group}
        depth = 1
        while len({path[-depth:] for path in choice.values()}) < distinct:
            depth += 1
        for i in group:
            names[i] = "/".join(choice[i][-depth:])
    return names


def record_names(titles: Sequence[str], files: Sequence[str]) -> list[str]:
    """Each record's own name, behind its file's if another file has that name too."""
    names = [title or file for title, file in zip(titles, files, strict=True)]
    for group in _collisions(names):
        if len({files[i] for i in group}) > 1:
            for i in group:
                names[i] = f"{files[i]}/{names[i]}"
    return names


def safe_names(names: Sequence[str]) -> list[str]:
    """Names as a store holds them: safe in a spreadsheet and a terminal, and all different."""
    safe = [_FORMULA.sub("_", _UNPRINTABLE.sub("_", name)) or "_" for name in names]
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
    taken, copies, result = set(names), Counter[str](), list(names)
    for group in _collisions(names):
        for i in group[1:]:
            while result[i] in taken:
                copies[names[i]] += 1
                result[i] = f"{names[i]}#{copies[names[i]] + 1}"
            taken.add(result[i])
    return result


def _parts(path: str) -> tuple[str, ...]:
    if "://" in path:
        return tuple(path.partition("?")[0].split("/"))
    return tuple(os.path.normpath(path).split(os.sep))


def _collisions(names: Sequence[str]) -> list[list[int]]:
    if len(set(names)) == len(names):
        return []
    places = defaultdict(list)
    for place, name in enumerate(names):
        places[name].append(place)
    return [group for group in places.values() if len(group) > 1]
