"""Genomes at two bits a base, in a store or in scratch space. docs/format.md has the layout.

A genome is its bases end to end, and from the next word on an *entry* for each run of bases:
``gap << 32 | length``, where the gap is the number of other letters, such as N, before the run.
Each record ends with an entry of no length, whose gap is the letters after its last run.
Then come the names of the records, a line each, and zeros up to the end of a word.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import DamageError
from dkmer.inputs.names import printable_text
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter, Stored, gather_from_parts

PART, START, BASES, ENTRIES, DIGEST, NAME_WORDS = _COLUMNS = range(6)
"""The columns of the table of genomes. A genome starts at a word of a part."""
PART_BYTES = 1 << 23
_TITLE_WORDS = 128
_UNREAD = -1


def lengths_of(entries: Array) -> Array:
    return (entries & LOW_HALF).view(int64)


def gaps_of(entries: Array) -> Array:
    return (entries >> uint64(32)).view(int64)


def words_of(table: Array) -> Array:
    """How many words each genome of a table takes."""
    return (table[:, BASES] + 31) // 32 + table[:, ENTRIES] + table[:, NAME_WORDS]


class PackedGenomes(NamedTuple):
    """Some genomes in memory."""

    words: Array
    starts: Array
    bases: Array
    entry_counts: Array
    name_words: Array

    @classmethod
    def of(cls, words: Array, starts: Array, table: Array) -> "PackedGenomes":
        return cls(words, starts, table[:, BASES], table[:, ENTRIES], table[:, NAME_WORDS])

    def entries(self) -> tuple[Array, Array]:
        """The entries of all the genomes in turn, and the genome of each."""
        return self._after_bases(0, self.entry_counts)

    def names(self) -> tuple[Array, Array]:
        """The words of the names of all the genomes in turn, and the genome of each."""
        return self._after_bases(self.entry_counts, self.name_words)

    def genomes_of_contigs(self) -> Array:
        """The genome of each contig of all the genomes in turn."""
        entries, genomes = self.entries()
        return genomes[lengths_of(entries) == 0]

    def contig_lengths(self) -> Array:
        """The letters of all the genomes' contigs in turn, Ns included."""
        entries, _ = self.entries()
        letters = np.cumsum(lengths_of(entries) + gaps_of(entries))
        return np.diff(letters[lengths_of(entries) == 0], prepend=0)

    def contig_names(self) -> Array:
        """The names of all the genomes' contigs in turn. One without a name gets its number."""
        genomes = self.genomes_of_contigs()
        numbers = np.arange(len(genomes)) - genomes.searchsorted(genomes) + 1
        text = self.names()[0].tobytes().replace(b"\0", b"").decode(errors="backslashreplace")
        lines = text.split("\n")[:-1]
        given = np.array([printable_text(line.partition("\t")[0]) for line in lines], object)
        have_lines = self.name_words[genomes] > 0
        if len(given) != np.count_nonzero(have_lines):
            raise DamageError("a store is damaged: the names of its contigs do not decode")
        names = np.full(len(genomes), "", object)
        names[have_lines] = given
        return np.where(names == "", numbers.astype(str).astype(object), names)

    def _after_bases(self, skipped: Array | int, counts: Array) -> tuple[Array, Array]:
        genomes = np.repeat(np.arange(len(self.starts)), counts)
        firsts = self.starts + (self.bases + 31) // 32 + skipped
        earlier = np.cumsum(counts) - counts
        return self.words[(firsts - earlier)[genomes] + np.arange(len(genomes))], genomes


@dataclass(frozen=True, eq=False)
class GenomeSet:
    """Where each sample's genome is kept."""

    table: Array
    parts: list[Stored]
    writers: list[ArrayWriter] = field(default_factory=list)
    """If parts are in scratch space, these references keep them there."""

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "GenomeSet":
        parts: list[Any] = [manifest.array(part) for part in record["parts"]]
        table = manifest.array(record["genomes"]).read()
        if table.shape[1] == NAME_WORDS:  # Format version 3 has no names.
            table = np.pad(table, [(0, 0), (0, 1)])
        sizes = np.array([part.shape[0] for part in parts], int64)
        is_sound = (
            (table.dtype, table.shape[1]) == (int64, len(_COLUMNS))
            and all(part.dtype == "uint64" and len(part.shape) == 1 for part in parts)
            and (np.delete(table, DIGEST, axis=1) >= 0).all()
            and (table[:, START] + words_of(table) <= sizes[table[:, PART]]).all()
        )
        if not is_sound:
            raise ValueError("its table of genomes does not fit its parts")
        return cls(table, parts)

    @classmethod
    def unread(cls, count: int) -> "GenomeSet":
        """Genomes that count as empty until `fill` puts them in."""
        table = np.zeros((count, len(_COLUMNS)), int64)
        table[:, START] = _UNREAD
        return cls(table, [], [])

    @classmethod
    def concatenate(cls, sets: Sequence["GenomeSet"]) -> "GenomeSet":
        tables = []
        parts: list[Stored] = []
        for genomes in sets:
            tables.append(genomes.table.copy())
            tables[-1][:, PART] += len(parts)
            parts += genomes.parts
        writers = [writer for genomes in sets for writer in genomes.writers]
        return cls(np.concatenate(tables), parts, writers)

    def record(self, draft: Draft) -> dict[str, Any]:
        """Put the table in the draft that has the parts, and return the manifest's fields."""
        return {
            "genomes": draft.put("genomes", self.table).record(),
            "parts": records_of(self.parts),
        }

    @property
    def bases(self) -> Array:
        """The number of A, C, G and T in each genome."""
        return self.table[:, BASES]

    @property
    def digests(self) -> Array:
        """For each genome, a number that tells it from any other."""
        return self.table[:, DIGEST]

    @property
    def entry_counts(self) -> Array:
        """For each genome, the number of its contigs and of its runs of bases together."""
        return self.table[:, ENTRIES]

    @property
    def have_names(self) -> Array:
        return self.table[:, NAME_WORDS] > 0

    @property
    def are_unread(self) -> Array:
        return self.table[:, START] == _UNREAD

    def fill(self, ids: Array, read: "GenomeSet") -> None:
        """Put genomes in the places of unread ones."""
        self.table[ids] = read.table
        self.table[ids, PART] += len(self.parts)
        self.parts.extend(read.parts)
        self.writers.extend(read.writers)

    def select(self, ids: Array) -> "GenomeSet":
        return GenomeSet(self.table[ids], self.parts, self.writers)

    def read(self, ids: Array) -> PackedGenomes:
        """Read some genomes. Each chunk of a part is read once."""
        table = self.table[ids]
        words, starts = gather_from_parts(
            self.parts, table[:, PART], table[:, START], words_of(table)
        )
        packed = PackedGenomes.of(words, starts, table)
        self._check(packed)
        return packed

    def first_titles(self, ids: Array) -> list[str]:
        """The title of each one's first contig, or an empty string if it was not kept."""
        table = self.table[ids]
        counts = np.minimum(table[:, NAME_WORDS], _TITLE_WORDS)
        starts = table[:, START] + words_of(table) - table[:, NAME_WORDS]
        words, places = gather_from_parts(self.parts, table[:, PART], starts, counts)
        texts = (words[at : at + count].tobytes() for at, count in zip(places, counts, strict=True))
        lines = (text.partition(b"\n")[0].replace(b"\t", b" ") for text in texts)
        return [line.decode(errors="backslashreplace") for line in lines]

    def rewrite(self, writer: ArrayWriter, runner: Runner) -> "GenomeSet":
        """Copy the genomes into new parts, which go to `writer`."""
        ranges = split_by_cost(8 * words_of(self.table), PART_BYTES, 1, PART_BYTES)
        results = runner.map("Writing", partial(_write_part, self, writer), list(enumerate(ranges)))
        table = self.table.copy()
        table[:, PART] = np.repeat(np.arange(len(ranges)), [stop - first for first, stop in ranges])
        table[:, START] = np.concatenate([starts for _, starts in results])
        return GenomeSet(table, [part for part, _ in results], [writer])

    def _check(self, packed: PackedGenomes) -> None:
        """Checksums find accidents but can be forged, and the kernels trust the entries."""
        entries, genomes = packed.entries()
        bases = np.bincount(genomes, lengths_of(entries), len(packed.bases))
        last_entries = np.cumsum(packed.entry_counts)[packed.entry_counts > 0] - 1
        if (bases != packed.bases).any() or lengths_of(entries[last_entries]).any():
            store = getattr(self.parts[0], "store", "scratch data")
            raise DamageError(f"{store} is damaged: its genomes do not decode")


def _write_part(
    genomes: GenomeSet, writer: ArrayWriter, item: tuple[int, tuple[int, int]]
) -> tuple[Stored, Array]:
    number, ids = item
    packed = genomes.read(np.arange(*ids))
    return writer.put(f"bases-{number}", packed.words), packed.starts
