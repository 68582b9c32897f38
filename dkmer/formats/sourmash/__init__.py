"""sourmash's signature files: JSON, plain or compressed, alone or in a zip with a manifest."""

from dkmer.formats.sourmash.reading import (
    Census,
    Member,
    is_signatures,
    members_of,
    read_signatures,
)
from dkmer.formats.sourmash.signature import SIGNATURE_NAME, Signature, max_hash_for
from dkmer.formats.sourmash.writing import Entry, signature_writer

__all__ = [
    "SIGNATURE_NAME",
    "Census",
    "Entry",
    "Member",
    "Signature",
    "is_signatures",
    "max_hash_for",
    "members_of",
    "read_signatures",
    "signature_writer",
]
