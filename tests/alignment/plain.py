"""The plain, slow versions of alignment and dereplication, and genomes with known differences."""

import math
import random

from tests.plain import reverse_complement


def least_cost(first, second, band=None):
    """Gotoh's global alignment. A mismatch costs 1, and an indel 1 more than its length."""
    band = band or max(len(first), len(second))
    best = {(0, 0): 0}
    skipping_first = {}
    skipping_second = {}
    for i in range(len(first) + 1):
        for j in range(max(i - band, 0), min(i + band, len(second)) + 1):
            if i == j == 0:
                continue
            above = i - 1, j
            left = i, j - 1
            skipping_first[i, j] = 1 + min(
                best.get(above, math.inf) + 1, skipping_first.get(above, math.inf)
            )
            skipping_second[i, j] = 1 + min(
                best.get(left, math.inf) + 1, skipping_second.get(left, math.inf)
            )
            paired = best.get((i - 1, j - 1), math.inf) + (first[i - 1 : i] != second[j - 1 : j])
            best[i, j] = min(paired, skipping_first[i, j], skipping_second[i, j])
    return best[len(first), len(second)]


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
