"""The gene that a query is an allele of, by the ways in which databases name their records."""

import re

from dkmer.inputs.names import safe_text

_PATTERNS = (
    r"[^~]*~~~([^~]+?)(?:_\d+)?~~~",  # abricate
    r"(?:VFG\d+\S*|\S+\(\S+\|\S+\)) \((\S+)\)(?: |$)",  # VFDB
    r"\S*\|ARO:\d+\|(\S+)",  # CARD
    r"\d+__\S+?__(\S+)__\d+(?: |$)",  # SRST2
    r"(\S+?)_\d+_\S*[A-Za-z]",  # ResFinder and PlasmidFinder
    r"(?![A-Z]{2}_\d{6})(\S+)_\d+(?: |$)",  # PubMLST, but not an accession of RefSeq
)


def gene_of(name: str, title: str | None) -> str:
    """A query's name, less its allele's number and its accession."""
    matches = (re.match(pattern, title or name) for pattern in _PATTERNS)
    return safe_text(next((match[1] for match in matches if match), name))
