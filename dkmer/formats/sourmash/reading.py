"""Read the scaled DNA sketches in signature files, and count what else is there."""

import contextlib
import csv
import io
import json
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dkmer.errors import InputError
from dkmer.formats.counts import text_of
from dkmer.formats.sourmash.signature import MANIFEST, SIGNATURE_NAME, Signature
from dkmer.inputs.archives import ADDRESS, zip_members
from dkmer.inputs.names import naming_path
from dkmer.kernels.jit import Array
from dkmer.kernels.murmur import SOURMASH_SEED
from dkmer.limits import MOST_ABUNDANCE, MOST_SCALED, SIGNATURE_BYTES
from dkmer.messages import reason
from dkmer.sequences.chunks import FIRST_LOOK
from dkmer.sequences.formats import format_of_head
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import peek
from dkmer.transport.urls import as_os_errors

_ZIP = b"PK"
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*[\[{]")
# In a zip without a manifest, these are the signatures, or the leaves of a sequence Bloom tree.
_SIGNATURE_MEMBER = re.compile(r"\.sig(\.gz)?(_\d+)?$|^\.sbt\..*/\w{32}")
_PROTEIN_MOLECULES = ("protein", "dayhoff", "hp")
_Json = dict[str, Any]


class Member(NamedTuple):
    """A file in a zip, with the md5 and name of each sketch that the manifest lists in it."""

    path: str
    listed: list[tuple[str, str]] | None


class Census(NamedTuple):
    """What was met besides the wanted sketches."""

    sizes: set[int]
    """The k of every usable sketch."""
    skipped: Counter[str]
    """How many sketches of each unusable kind there were."""
    changed: list[str]
    """The samples whose md5 is not that of their hashes."""

    @classmethod
    def empty(cls) -> "Census":
        return cls(set(), Counter(), [])

    def add(self, other: "Census") -> None:
        self.sizes.update(other.sizes)
        self.skipped.update(other.skipped)
        self.changed.extend(other.changed)


def is_signatures(source: Source) -> bool:
    """Whether a file is a zip or JSON. It refuses sourmash's other kinds of database by name."""
    head, _ = peek(text_of(source), FIRST_LOOK)
    format = format_of_head(head)
    if format and format.is_sourmash_index:
        raise InputError(f"{source.label}: this is {format.refusal}")
    return head.startswith(_ZIP) or _JSON.match(head) is not None


def is_signature_file(path: str) -> bool:
    """Whether a file is named as sourmash's and, if it is a zip, has no sequence files instead."""
    if not SIGNATURE_NAME.search(path) or ADDRESS.fullmatch(path):
        return bool(SIGNATURE_NAME.search(naming_path(path)))
    try:
        paths = zip_members(Source.at(path)) if path.lower().endswith(".zip") else [MANIFEST]
    except InputError:
        return False  # It is reported, or left out, as any other bad file is.
    return MANIFEST in paths or any(map(_SIGNATURE_MEMBER.search, paths))


def signature_files_below(folder: str) -> list[str]:
    """The signature files in and below a local folder."""
    below = (os.path.join(top, name) for top, _, names in os.walk(folder) for name in names)
    return sorted(path for path in below if "/._" not in path and is_signature_file(path))


def members_of(source: Source, k: int | None, census: Census) -> list[Member] | None:
    """The files to read in a zip, or None if the source is not a zip."""
    if source.size is None or not is_signatures(source):
        return None
    if not peek(source.blocks(), len(_ZIP))[0].startswith(_ZIP):
        return None
    with _zip(source) as archive:
        paths = archive.namelist()
        if MANIFEST not in paths:
            signatures = filter(_SIGNATURE_MEMBER.search, paths)
            return [Member(path, None) for path in signatures if not path.startswith("__MACOSX/")]
        text = _member(archive, source, MANIFEST).decode("utf-8-sig")
        members: dict[str, list[tuple[str, str]]] = {}
        for row in csv.DictReader(io.StringIO(re.sub(r"^#.*\n", "", text), newline="")):
            if _is_wanted(row["moltype"], int(row["scaled"]) > 0, int(row["ksize"]), k, census):
                members.setdefault(row["internal_location"], []).append((row["md5"], row["name"]))
        return [Member(path, listed) for path, listed in members.items()]


def read_signatures(
    source: Source, members: list[Member] | None, k: int | None, census: Census
) -> Iterator[Signature]:
    """The scaled DNA sketches of size k, or of any size."""
    if members is None:
        yield from parse(source.label, _whole(source), None, k, census)
        return
    with _zip(source) as archive:
        for path, listed in members:
            inner = Source(f"{source.label}: {path}", "", 0, data=_member(archive, source, path))
            yield from parse(inner.label, _whole(inner), listed, k, census)


def parse(
    label: str, text: bytes, listed: list[tuple[str, str]] | None, k: int | None, census: Census
) -> list[Signature]:
    """The wanted sketches in one file's JSON: those that a manifest has `listed`, or else all."""
    try:
        records = json.loads(text.decode("utf-8-sig"))
        if isinstance(records, dict):
            records = [records]
        sketches = [(record, sketch) for record in records for sketch in record["signatures"]]
        if listed is not None:
            sketches = [_listed(label, sketches, md5, name) for md5, name in listed]
        signatures = (_signature(record, sketch, k, census) for record, sketch in sketches)
        return [signature for signature in signatures if signature]
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{label}: its JSON is cut short or corrupt: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{label}: not a sourmash signature: {cause}") from error


def _listed(
    label: str, sketches: list[tuple[_Json, _Json]], md5: str, name: str
) -> tuple[_Json, _Json]:
    """Samples with the same hashes have the same md5, and then the name tells them apart."""
    same = [(record, sketch) for record, sketch in sketches if sketch["md5sum"] == md5]
    if not same:
        raise InputError(f"{label}: it lacks the sketch {md5}, which the manifest lists")
    for record, sketch in same:
        if record.get("name", "") == name:
            return record, sketch
    return same[0]


def _is_wanted(molecule: str, is_scaled: bool, size: int, k: int | None, census: Census) -> bool:
    """Whether this is a scaled DNA sketch of size k. The census notes it either way."""
    if molecule.lower() in _PROTEIN_MOLECULES:
        census.skipped["protein"] += 1
    elif molecule.upper() != "DNA":
        census.skipped[f"of the molecule {molecule[:20]!r}"] += 1
    elif not is_scaled:
        census.skipped["fixed-size (num)"] += 1
    else:
        census.sizes.add(size)
        return k in (None, size)
    return False


def _signature(record: _Json, sketch: _Json, k: int | None, census: Census) -> Signature | None:
    """One sketch of a record, or None if it is not wanted."""
    parameters = [sketch["ksize"], sketch.get("max_hash", 0)]
    size, max_hash = _integers(parameters, "ksize and max_hash").tolist()
    if not _is_wanted(str(sketch.get("molecule", "DNA")), max_hash > 0, size, k, census):
        return None
    # Take the finest scaled whose hashes are all there. Old files round max_hash in their own way.
    scaled = max(int(np.ceil(2.0**64 / max_hash * (1 - 1e-12))), 1)
    if sketch.get("seed", SOURMASH_SEED) != SOURMASH_SEED or scaled > MOST_SCALED:
        kind = f"of a seed other than {SOURMASH_SEED} or a scaled above {MOST_SCALED:,}"
        census.skipped[kind] += 1
        return None
    hashes, abundances = _sorted_hashes(sketch)
    signature = Signature("", size, scaled, hashes, abundances)
    md5 = signature.md5()
    filename = None if record.get("filename") == "-" else record.get("filename")
    name = str(record.get("name") or filename or md5[:8])
    if sketch.get("md5sum", md5) != md5:
        census.changed.append(name)
    return signature._replace(name=name, filename=str(filename or ""))


def _sorted_hashes(sketch: _Json) -> tuple[Array, Array | None]:
    """A sketch's hashes in order, and their abundances if it has any."""
    hashes = _integers(sketch["mins"], "mins")
    order = np.argsort(hashes, kind="stable")
    if sketch.get("abundances") is None:
        return hashes[order], None
    abundances = _integers(sketch["abundances"], "abundances")
    if len(abundances) != len(hashes) or ((abundances < 1) | (abundances >= MOST_ABUNDANCE)).any():
        raise ValueError(f"each hash needs an abundance from 1 to {MOST_ABUNDANCE - 1:,}")
    return hashes[order], abundances[order]


def _integers(values: Any, name: str) -> Array:
    if not isinstance(values, list) or not set(map(type, values)) <= {int}:
        raise ValueError(f"{name} must be whole numbers")
    return np.array(values, np.uint64)


def _whole(source: Source) -> bytes:
    text = bytearray()
    for block in text_of(source):
        text += block
        if max(len(text), source.size or 0) > SIGNATURE_BYTES:
            raise InputError(
                f"{source.label}: a signature file can hold {SIGNATURE_BYTES:,} bytes of JSON; "
                "`sourmash sig cat FILE -o OUT.zip` splits it up"
            )
    return bytes(text)


@contextlib.contextmanager
def _zip(source: Source) -> Iterator[zipfile.ZipFile]:
    try:
        with as_os_errors(), source.open() as file, zipfile.ZipFile(file) as archive:
            yield archive
    except OSError as error:
        raise InputError(
            f"{source.label}: cannot read it as a zip of signatures: {reason(error)}"
        ) from error


def _member(archive: zipfile.ZipFile, source: Source, path: str) -> bytes:
    if archive.getinfo(path).file_size > SIGNATURE_BYTES:
        raise InputError(f"{source.label}: {path} has more than {SIGNATURE_BYTES:,} bytes")
    return archive.read(path)


def files_to_import(path: str) -> list[str]:
    """The path itself, or for a folder the signature files in and below it."""
    if not os.path.isdir(path):
        return [path]
    files = signature_files_below(path)
    if not files:
        raise InputError(f"{path}: no .sig, .sig.gz or .zip files are in this folder")
    return files
