"""Simulated genomes whose differences are known, to measure the aligner against.

`make_genome` gives a genome with repeats, and `make_relative` a changed copy of it. All places
count from 0 along the first genome, and a span is a row of a start and a stop.
"""

from dataclasses import dataclass

import numpy as np

_LETTERS = np.frombuffer(b"ACGT", np.uint8)  # The complement of a code is 3 less the code.
_LONGEST_INDEL = 20
_INDEL_SLOT = 64  # Each indel has a stretch of this many bases to itself.

DISPERSED = ((5000, 3, 0.999), (1300, 6, 0.995), (800, 4, 0.95))
"""The length, copies and identity of each family: an rRNA operon, an IS element and paralogues."""
TANDEM = ((3, 15, 1.0), (12, 20, 1.0), (60, 10, 0.98), (400, 4, 0.99))
"""The length of each array's unit, its copies, and their identity."""


@dataclass(frozen=True)
class Genome:
    codes: np.ndarray
    dispersed: np.ndarray
    """The span of each copy of a dispersed repeat."""
    tandem: np.ndarray
    """The span of each tandem array."""

    def contigs(self, breaks=()):
        return [_text(piece) for piece in np.split(self.codes, breaks)]


@dataclass(frozen=True)
class Relative:
    """A changed copy of a genome, and what was changed."""

    genome: Genome
    contigs: list[str]
    origins: list[np.ndarray]
    """For each contig, the place that each of its bases came from, or -1 for a new base."""
    snps: np.ndarray
    insertions: np.ndarray
    """Rows of a place, and the number of bases that were put in before it."""
    deletions: np.ndarray
    """The span of each short deletion."""
    lost: np.ndarray
    """The span of each island that only the first genome has."""
    gained: np.ndarray
    """Rows like those of `insertions`, for the islands that only the relative has."""
    inversions: np.ndarray
    """The span of each inversion."""
    breaks: np.ndarray
    """The place of each base that a contig was cut off before."""

    @property
    def indels(self):
        return len(self.insertions) + len(self.deletions)

    @property
    def ani(self):
        """As dkmer defines it: each base of an indel is a difference, and islands do not count."""
        columns = len(self.genome.codes) - _total(self.lost) + self.insertions[:, 1].sum()
        differences = len(self.snps) + _total(self.deletions) + self.insertions[:, 1].sum()
        return 1 - differences / columns

    @property
    def genome_aligned(self):
        return 1 - _total(self.lost) / len(self.genome.codes)

    @property
    def relative_aligned(self):
        return 1 - self.gained[:, 1].sum() / sum(map(len, self.contigs))


def make_genome(seed, length=300_000, dispersed=DISPERSED, tandem=TANDEM):
    """Random bases with repeats, which do not overlap. Dispersed copies lie on either strand."""
    rng = np.random.default_rng([seed, 0])
    codes = _random_codes(rng, length)
    repeats = []
    for size, count, identity in dispersed:
        for copy in _copies(rng, size, count, identity):
            repeats.append(copy if rng.random() < 0.5 else 3 - copy[::-1])
    repeats += [np.concatenate(_copies(rng, *array)) for array in tandem]
    spans = _spans_apart(rng, length, [len(repeat) for repeat in repeats])
    for (start, stop), repeat in zip(spans, repeats, strict=True):
        codes[start:stop] = repeat
    return Genome(codes, *np.split(spans, [len(repeats) - len(tandem)]))


def make_relative(genome, seed, identity, *, lost=(), gained=(), inversions=(), breaks=0):
    """A copy with about this identity, which has one indel for every ten SNPs.

    `lost`, `gained` and `inversions` are the lengths of such events, which do not overlap. The
    copy is cut at `breaks` random places, and its contigs come in any order and on either strand.
    """
    rng = np.random.default_rng([seed, 1])
    length = len(genome.codes)
    events = _spans_apart(rng, length, [*lost, *gained, *inversions])
    lost, gained, inversions = np.split(events, np.cumsum([len(lost), len(gained)]))
    gained = np.column_stack([gained[:, 0], gained[:, 1] - gained[:, 0]])

    # An indel has 2.5 bases on average, so with its ten SNPs it makes 12.5 differences.
    snp_count = round((1 - identity) * (length - _total(lost)) * 10 / 12.5)
    insertions, deletions = _choose_indels(rng, length, snp_count // 10, events, lost)
    is_kept = ~is_within(np.arange(length), np.concatenate([lost, deletions]))
    snps = np.sort(rng.choice(np.flatnonzero(is_kept), snp_count, replace=False))
    changed = _substituted(rng, genome.codes, snps)

    kept = np.flatnonzero(is_kept)
    places, sizes = np.concatenate([insertions, gained]).T
    origins = np.insert(kept, np.repeat(kept.searchsorted(places), sizes), -1)
    codes = np.where(origins >= 0, changed[origins], _random_codes(rng, len(origins)))
    for start, stop in np.maximum.accumulate(origins).searchsorted(inversions):
        codes[start:stop] = 3 - codes[start:stop][::-1]
        origins[start:stop] = origins[start:stop][::-1]

    cuts = np.sort(rng.choice(np.flatnonzero(origins >= 0)[1:], breaks, replace=False))
    contigs, contig_origins = _shuffled_contigs(rng, codes, origins, cuts)
    return Relative(
        genome=genome,
        contigs=contigs,
        origins=contig_origins,
        snps=snps,
        insertions=insertions,
        deletions=deletions,
        lost=lost,
        gained=gained,
        inversions=inversions,
        breaks=np.sort(origins[cuts]),
    )


def is_within(places, spans):
    """Which places lie in any of the spans."""
    started = np.sort(spans[:, 0]).searchsorted(places, side="right")
    stopped = np.sort(spans[:, 1]).searchsorted(places, side="right")
    return started > stopped


def _choose_indels(rng, length, count, events, lost):
    """Insertions and deletions that touch neither each other, an island nor an inversion's end."""
    slots = np.arange(_INDEL_SLOT, length - _INDEL_SLOT, _INDEL_SLOT)
    ends = events.reshape(-1, 1) + np.array([-_INDEL_SLOT, _INDEL_SLOT])
    slots = slots[~is_within(slots, np.concatenate([ends, lost]))]
    places = np.sort(rng.choice(slots, count, replace=False))
    places += rng.integers(_INDEL_SLOT - _LONGEST_INDEL, size=count)
    sizes = np.minimum(rng.geometric(0.4, count), _LONGEST_INDEL)
    is_insertion = rng.random(count) < 0.5
    insertions = np.column_stack([places, sizes])[is_insertion]
    deletions = np.column_stack([places, places + sizes])[~is_insertion]
    return insertions, deletions


def _shuffled_contigs(rng, codes, origins, cuts):
    pieces = np.split(np.arange(len(codes)), cuts)
    contigs = []
    contig_origins = []
    for number in rng.permutation(len(pieces)):
        is_turned = len(pieces) > 1 and rng.random() < 0.5
        piece = pieces[number][::-1] if is_turned else pieces[number]
        contigs.append(_text(3 - codes[piece] if is_turned else codes[piece]))
        contig_origins.append(origins[piece])
    return contigs, contig_origins


def _spans_apart(rng, length, sizes):
    """Spans of these sizes, at random places, that do not overlap."""
    sizes = np.array(sizes, np.int64)
    order = rng.permutation(len(sizes))
    free_before = np.sort(rng.integers(length - sizes.sum(), size=len(sizes)))
    stops = np.empty_like(sizes)
    stops[order] = free_before + np.cumsum(sizes[order])
    return np.column_stack([stops - sizes, stops])


def _copies(rng, size, count, identity):
    """Copies of one random unit, any two of which have about this identity."""
    unit = _random_codes(rng, size)
    changes = rng.random((count, size)) < (1 - identity) / 2
    return [_substituted(rng, unit, np.flatnonzero(own)) for own in changes]


def _substituted(rng, codes, places):
    changed = codes.copy()
    changed[places] = (codes[places] + rng.integers(1, 4, len(places))) % 4
    return changed


def _random_codes(rng, length):
    return rng.integers(4, size=length).astype(np.uint8)


def _total(spans):
    return (spans[:, 1] - spans[:, 0]).sum()


def _text(codes):
    return _LETTERS[codes].tobytes().decode()
