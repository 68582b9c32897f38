"""sourmash's signature files: JSON, plain or compressed, alone or in a zip with a manifest."""

import contextlib
import csv
import hashlib
import io
import json
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dkmer.errors import InputError
from dkmer.formats.counts import text_of
from dkmer.formats.output import Output
from dkmer.formats.tables import whole_lines
from dkmer.kernels.jit import Array
from dkmer.kernels.murmur import SOURMASH_SEED
from dkmer.limits import MOST_ABUNDANCE, MOST_SCALED, SIGNATURE_BYTES
from dkmer.messages import reason
from dkmer.sequences.decoding import peek
from dkmer.sequences.sources import Source, as_os_errors

SIGNATURE_NAME = re.compile(r"\.(sig|sig\.gz|zip)$", re.IGNORECASE)
_MANIFEST, _MANIFEST_VERSION = "SOURMASH-MANIFEST.csv", "# SOURMASH-MANIFEST-VERSION: 1.0"
_MANIFEST_COLUMNS = (
    "internal_location", "md5", "md5short", "ksize", "moltype", "num", "scaled", "n_hashes",
    "with_abundance", "name", "filename",
)  # fmt: skip
_ZIP, _JSON = b"PK", re.compile(rb"(\xef\xbb\xbf)?\s*[\[{]")


class Signature(NamedTuple):
    """One sketch of one sample."""

    name: str
    k: int
    scaled: int
    hashes: Array
    """In order."""
    abundances: Array | None

    def md5(self) -> str:
        digits = whole_lines(self.hashes[:, None], "", ",").tobytes().replace(b",", b"")
        return hashlib.md5(b"%d" % self.k + digits, usedforsecurity=False).hexdigest()


class Member(NamedTuple):
    """A file in a zip, with the md5 and name of each sketch that the manifest lists in it."""

    path: str
    listed: list[tuple[str, str]] | None


class Census(NamedTuple):
    """What was met besides the wanted sketches."""

    sizes: set[int]
    """The k of every usable sketch."""
    skipped: Counter[str]
    changed: list[str]
    """The samples whose md5 is not that of their hashes."""

    @classmethod
    def empty(cls) -> "Census":
        return cls(set(), Counter(), [])

    def add(self, other: "Census") -> None:
        self.sizes.update(other.sizes)
        self.skipped.update(other.skipped)
        self.changed.extend(other.changed)


def max_hash_for(scaled: int) -> int:
    """The largest hash that is kept. The division is of floats, as sourmash's is."""
    return min(int(2.0**64 / scaled), 2**64 - 1)


def is_signatures(source: Source) -> bool:
    head = peek(text_of(source), 1 << 12)[0]
    return head.startswith(_ZIP) or _JSON.match(head) is not None


def members_of(source: Source, k: int | None, census: Census) -> list[Member] | None:
    """What to read of a zip, or None if this is none."""
    if source.size is None or not peek(source.blocks(), 2)[0].startswith(_ZIP):
        return None
    with _zip(source) as archive:
        paths = archive.namelist()
        if _MANIFEST not in paths:
            found = (
                path for path in paths if re.search(r"\.sig(\.gz)?(_\d+)?$|^\.sbt\..*/\w{32}", path)
            )
            return [Member(path, None) for path in found if not path.startswith("__MACOSX/")]
        text = _member(archive, source, _MANIFEST).decode("utf-8-sig")
        members: dict[str, list[tuple[str, str]]] = {}
        for row in csv.DictReader(io.StringIO(re.sub(r"^#.*\n", "", text), newline="")):
            if _is_wanted(row["moltype"], int(row["scaled"]) > 0, int(row["ksize"]), k, census):
                members.setdefault(row["internal_location"], []).append((row["md5"], row["name"]))
        return [Member(*item) for item in members.items()]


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
    try:
        records = json.loads(text.decode("utf-8-sig"))
        records = [records] if isinstance(records, dict) else records
        sketches = [(record, one) for record in records for one in record["signatures"]]
        if listed is not None:
            sketches = [_listed(label, sketches, *row) for row in listed]
        found = (_signature(*sketch, k, census) for sketch in sketches)
        return [one for one in found if one]
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{label}: its JSON is cut short or corrupt: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{label}: not a sourmash signature: {cause}") from error


def _listed(label: str, sketches: list[Any], md5: str, name: str) -> Any:
    """Samples with the same hashes have the same md5, and then the name tells them apart."""
    same = [(record, sketch) for record, sketch in sketches if sketch["md5sum"] == md5]
    if not same:
        raise InputError(f"{label}: it lacks the sketch {md5}, which the manifest lists")
    return next((one for one in same if one[0].get("name", "") == name), same[0])


def _is_wanted(molecule: str, is_scaled: bool, size: int, k: int | None, census: Census) -> bool:
    if molecule.upper() != "DNA" or not is_scaled:
        kinds = {
            "dna": "fixed-size (num)",
            **dict.fromkeys(["protein", "dayhoff", "hp"], "protein"),
        }
        census.skipped[kinds.get(molecule.lower(), f"of the molecule {molecule[:20]!r}")] += 1
        return False
    census.sizes.add(size)
    return k in (None, size)


def _signature(record: Any, sketch: Any, k: int | None, census: Census) -> Any:
    size, most = _integers(
        [sketch["ksize"], sketch.get("max_hash", 0)], "ksize and max_hash"
    ).tolist()
    if not _is_wanted(str(sketch.get("molecule", "DNA")), most > 0, size, k, census):
        return None
    # The finest scaled whose hashes are all there; old files round max_hash in their own way.
    scaled = max(int(np.ceil(2.0**64 / most * (1 - 1e-12))), 1)
    if sketch.get("seed", SOURMASH_SEED) != SOURMASH_SEED or scaled > MOST_SCALED:
        census.skipped[
            f"of a seed other than {SOURMASH_SEED} or a scaled above {MOST_SCALED:,}"
        ] += 1
        return None
    hashes = _integers(sketch["mins"], "mins")
    order, counts = np.argsort(hashes, kind="stable"), sketch.get("abundances")
    if counts is not None:
        counts = _integers(counts, "abundances")
        if len(counts) != len(hashes) or ((counts < 1) | (counts >= MOST_ABUNDANCE)).any():
            raise ValueError(f"each hash needs an abundance from 1 to {MOST_ABUNDANCE - 1:,}")
    signature = Signature(
        "", size, scaled, hashes[order], None if counts is None else counts[order]
    )
    md5, filename = signature.md5(), record.get("filename")
    name = str(record.get("name") or (filename != "-" and filename) or md5[:8])
    if sketch.get("md5sum", md5) != md5:
        census.changed.append(name)
    return signature._replace(name=name)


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


class Entry(NamedTuple):
    """A signature as JSON, with its row of a manifest after the location."""

    text: bytes
    row: list[Any]

    @classmethod
    def of(cls, signature: Signature, for_zip: bool) -> "Entry":
        from isal import igzip

        name, k, scaled, hashes, abundances = signature
        md5, lists = signature.md5(), {"mins": hashes, "abundances": abundances}
        sketch = {"num": 0, "ksize": k, "seed": SOURMASH_SEED, "max_hash": max_hash_for(scaled)}
        record = {
            "class": "sourmash_signature", "email": "", "hash_function": "0.murmur64",
            "filename": "", "name": name, "license": "CC0", "version": 0.4,
            "signatures": [sketch | {"md5sum": md5, "molecule": "DNA"}],
        }  # fmt: skip
        text = json.dumps(record, separators=(",", ":")).encode().removesuffix(b"}]}")
        for key, values in lists.items():
            if values is not None:
                numbers = whole_lines(values[:, None], "", ",")[:-1].tobytes()
                text += b',"%s":[%s]' % (key.encode(), numbers)
        text += b"}]}"
        row = [
            md5,
            md5[:8],
            k,
            "DNA",
            0,
            scaled,
            len(hashes),
            int(abundances is not None),
            name,
            "",
        ]
        return cls(igzip.compress(b"[%s]" % text, 1, mtime=0) if for_zip else text, row)


@contextlib.contextmanager
def signature_writer(output: Output, as_zip: bool) -> Iterator[Any]:
    """Yields a function that takes entries."""
    if not as_zip:

        def write(entries: Iterable[Entry]) -> None:
            for entry in entries:
                output.write(output.pack((b"," if output.rows else b"[") + entry.text), 1)

        yield write
        output.write(output.pack(b"]\n"))
        return
    manifest, copies = io.StringIO(), Counter[str]()
    rows = csv.writer(manifest)
    rows.writerows([[_MANIFEST_VERSION], _MANIFEST_COLUMNS])
    with zipfile.ZipFile(output.stream, "w") as archive:

        def add(entries: Iterable[Entry]) -> None:
            for text, row in entries:
                copy = f"_{copies[row[0]]}" if copies[row[0]] else ""
                copies[row[0]] += 1
                archive.writestr(_file(path := f"signatures/{row[0]}{copy}.sig.gz"), text)
                rows.writerow([path, *row])
                output.rows += 1

        yield add
        archive.writestr(_file(_MANIFEST), manifest.getvalue(), zipfile.ZIP_DEFLATED)


def _file(path: str) -> zipfile.ZipInfo:
    """With a fixed date, so that the same samples give the same bytes."""
    file = zipfile.ZipInfo(path)
    file.external_attr = 0o644 << 16
    return file
