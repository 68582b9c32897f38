"""The plain, slow versions of alignment and dereplication, and genomes with known differences."""

import math
import random
import re

from tests.plain import reverse_complement


def least_cost(first, second, diagonals=None, costs=(1, 1, 1)):
    """Gotoh's global alignment, with the costs of a mismatch, an indel and each base of that."""
    mismatch, indel, indel_base = costs
    diagonals = diagonals or range(-len(first), len(second) + 1)
    best = {(0, 0): 0}
    skipping_first = {}
    skipping_second = {}
    for i in range(len(first) + 1):
        for j in range(max(i + diagonals[0], 0), min(i + diagonals[-1], len(second)) + 1):
            if i == j == 0:
                continue
            above = i - 1, j
            left = i, j - 1
            skipping_first[i, j] = indel_base + min(
                best.get(above, math.inf) + indel, skipping_first.get(above, math.inf)
            )
            skipping_second[i, j] = indel_base + min(
                best.get(left, math.inf) + indel, skipping_second.get(left, math.inf)
            )
            is_unequal = first[i - 1 : i] != second[j - 1 : j]
            paired = best.get((i - 1, j - 1), math.inf) + mismatch * is_unequal
            best[i, j] = min(paired, skipping_first[i, j], skipping_second[i, j])
    return best.get((len(first), len(second)), math.inf)


def best_local_score(first, second):
    """Smith and Waterman's local alignment, with the scores of blastn."""
    best = 0
    above = [0] * (len(second) + 1)
    skipping_first = [-math.inf] * (len(second) + 1)
    for base in first:
        row = [0]
        skipping_second = -math.inf
        for j, other in enumerate(second, 1):
            skipping_first[j] = max(above[j] - 5, skipping_first[j]) - 2
            skipping_second = max(row[-1] - 5, skipping_second) - 2
            paired = above[j - 1] + (2 if base == other else -3)
            row.append(max(0, paired, skipping_first[j], skipping_second))
        best = max(best, *row)
        above = row
    return best


def score_of_cigar(cigar):
    scores = {"=": lambda n: 2 * n, "X": lambda n: -3 * n}
    edits = re.findall(r"(\d+)([=XID])", cigar)
    return sum(scores.get(kind, lambda n: -5 - 2 * n)(int(count)) for count, kind in edits)


def replay(row, query, match):
    """Follow a row's edits along the match, and check them against the bases of the two contigs.

    Returns the places in the match of its SNPs, and the number of its indels that are called.
    """
    bases = query[row.query_start : row.query_end].upper()
    bases = bases if row.strand == "+" else reverse_complement(bases)
    uncalled = [tuple(map(int, one.split("-"))) for one in row.uncalled.split(",") if one]
    made = ""
    snps = []
    indels = equal = columns = 0
    for count, kind in re.findall(r"(\d+)([=XID])", row.cigar):
        count = int(count)
        place = row.match_start + len(made)
        theirs = match[place : place + count].upper() if kind != "I" else ""
        ours, bases = (bases[:count], bases[count:]) if kind != "D" else ("", bases)
        made += ours if kind == "=" else theirs
        equal += count * (kind == "=")
        columns += count
        if kind == "X":
            assert all(a != b and {a, b} <= set("ACGT") for a, b in zip(ours, theirs, strict=True))
            sites = range(place, place + count)
            snps += [one for one in sites if not any(a <= one < b for a, b in uncalled)]
        elif kind != "=":
            indels += not any(a <= place <= b for a, b in uncalled)
    assert (bases, made) == ("", match[row.match_start : row.match_end].upper())
    assert (row.query_length, row.match_length) == (len(query), len(match))
    assert (row.equal, row.columns) == (equal, columns)
    return snps, indels


def edited(sequence, snps, indels, seed=0, spacing=40, longest=8):
    """A copy with so many SNPs and indels, at least `spacing` bases apart and from the ends."""
    generator = random.Random(seed)
    sites = generator.sample(range(spacing, len(sequence) - spacing, spacing), snps + indels)
    pieces = list(sequence)
    for site in sites[:snps]:
        pieces[site] = generator.choice("ACGT".replace(sequence[site].upper(), ""))
    for site in sites[snps:]:
        length = generator.randint(1, longest)
        if generator.random() < 0.5:
            pieces[site] += "".join(generator.choices("ACGT", k=length))
        else:
            pieces[site : site + length] = [""] * length
    return "".join(pieces)


def cut(sequence, size):
    return [sequence[start : start + size] for start in range(0, len(sequence), size)]


def shuffled(contigs, seed=0):
    """The same contigs in another order, and half of them on the other strand."""
    generator = random.Random(seed)
    contigs = generator.sample(contigs, len(contigs))
    return [reverse_complement(one) if generator.random() < 0.5 else one for one in contigs]


def representatives(order, closeness):
    """Each name's representative. `closeness` has the close pairs, both ways; higher is closer."""
    chosen = []
    for name in order:
        if not any((name, other) in closeness for other in chosen):
            chosen.append(name)
    return {
        name: name
        if name in chosen
        else max(chosen, key=lambda other: closeness.get((name, other), -math.inf))
        for name in order
    }
