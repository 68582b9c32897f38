"""What a converter found in a file that gives no k-mers, though a user would expect some."""

from dataclasses import dataclass

NO_LINK = 1 << 40


@dataclass
class Losses:
    bare_reads: int = 0
    least_overlap: int = NO_LINK
    """By how many bases the segments of a graph's loosest link overlap."""

    def notes(self, k: int) -> list[str]:
        notes = []
        if self.bare_reads:
            notes.append("passed over the reads that have no sequence, or have = for their bases")
        if self.least_overlap < k - 1:
            notes.append(
                f"some linked segments overlap by under {k - 1} bases, so the k-mers across those "
                "links are lost; the assembly's contigs have more of them"
            )
        return notes
