"""Write signatures as one JSON list, or as a zip with a manifest."""

import contextlib
import csv
import io
import json
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from dkmer.formats.line_writer import whole_lines
from dkmer.formats.output import Output
from dkmer.formats.sourmash.signature import MANIFEST, Signature, max_hash_for
from dkmer.kernels.murmur import SOURMASH_SEED

_MANIFEST_VERSION = "# SOURMASH-MANIFEST-VERSION: 1.0"
_MANIFEST_COLUMNS = (
    "internal_location", "md5", "md5short", "ksize", "moltype", "num", "scaled", "n_hashes",
    "with_abundance", "name", "filename",
)  # fmt: skip


class Entry(NamedTuple):
    """A signature that is ready to be written."""

    text: bytes
    """Its JSON, or for a zip a whole compressed file."""
    row: dict[str, str | int]
    """Its row of a zip's manifest, less the location."""

    @classmethod
    def of(cls, signature: Signature, for_zip: bool) -> "Entry":
        from isal import igzip

        md5 = signature.md5()
        text = _json_of(signature, md5)
        if for_zip:
            text = igzip.compress(b"[%s]" % text, 1, mtime=0)
        row: dict[str, str | int] = {
            "md5": md5,
            "md5short": md5[:8],
            "ksize": signature.k,
            "moltype": "DNA",
            "num": 0,
            "scaled": signature.scaled,
            "n_hashes": len(signature.hashes),
            "with_abundance": int(signature.abundances is not None),
            "name": signature.name,
            "filename": "",
        }
        return cls(text, row)


def _json_of(signature: Signature, md5: str) -> bytes:
    sketch = {
        "num": 0, "ksize": signature.k, "seed": SOURMASH_SEED,
        "max_hash": max_hash_for(signature.scaled), "md5sum": md5, "molecule": "DNA",
    }  # fmt: skip
    record = {
        "class": "sourmash_signature", "email": "", "hash_function": "0.murmur64",
        "filename": "", "name": signature.name, "license": "CC0", "version": 0.4,
        "signatures": [sketch],
    }  # fmt: skip
    # A kernel writes the long lists much faster, so they are added to the end of the sketch.
    closing = b"}]}"
    text = json.dumps(record, separators=(",", ":")).encode().removesuffix(closing)
    for key, values in {b"mins": signature.hashes, b"abundances": signature.abundances}.items():
        if values is not None:
            numbers = whole_lines(values[:, None], "", ",")[:-1].tobytes()
            text += b',"%s":[%s]' % (key, numbers)
    return text + closing


_Write = Callable[[Iterable[Entry]], None]


@contextlib.contextmanager
def json_writer(output: Output) -> Iterator[_Write]:
    """Gives a function to write entries with, and closes the list at its end."""

    def write(entries: Iterable[Entry]) -> None:
        for entry in entries:
            opening = b"," if output.rows else b"["
            output.write(output.pack(opening + entry.text), rows=1)

    yield write
    output.write(output.pack(b"]\n"))


@contextlib.contextmanager
def zip_writer(output: Output) -> Iterator[_Write]:
    """Gives a function to write entries with, and adds the manifest at its end."""
    manifest = io.StringIO()
    csv.writer(manifest).writerow([_MANIFEST_VERSION])
    rows = csv.DictWriter(manifest, _MANIFEST_COLUMNS)
    rows.writeheader()
    copies = Counter[str | int]()  # Samples with the same hashes have the same md5.
    with zipfile.ZipFile(output.stream, "w") as archive:

        def write(entries: Iterable[Entry]) -> None:
            for entry in entries:
                md5 = entry.row["md5"]
                suffix = f"_{copies[md5]}" if copies[md5] else ""
                copies[md5] += 1
                path = f"signatures/{md5}{suffix}.sig.gz"
                archive.writestr(_zip_info(path), entry.text)
                rows.writerow({"internal_location": path, **entry.row})
                output.rows += 1

        yield write
        archive.writestr(_zip_info(MANIFEST), manifest.getvalue(), zipfile.ZIP_DEFLATED)


def _zip_info(path: str) -> zipfile.ZipInfo:
    """A member with a fixed date, so that the same samples give the same bytes."""
    info = zipfile.ZipInfo(path)
    info.external_attr = 0o644 << 16
    return info
