"""Simulated reads."""

import random

from tests.plain import dna, reverse_complement


def changed(sequence, rate, seed=0):
    chance, letters = random.Random(seed), list(sequence)
    for at in chance.sample(range(len(letters)), int(rate * len(letters) + chance.random())):
        letters[at] = chance.choice("ACGT".replace(letters[at], ""))
    return "".join(letters)


def reads_of(genome, coverage, length=150, error_rate=0.0, seed=0):
    chance = random.Random(seed)
    reads = []
    for _ in range(round(coverage * len(genome) / length)):
        start = chance.randrange(len(genome) - length)
        read = changed(genome[start : start + length], error_rate, chance.random())
        reads.append(read if chance.random() < 0.5 else reverse_complement(read))
    return reads


def fastq(reads, names=None, quality="?"):
    names = names or range(len(reads))
    records = zip(names, reads, strict=True)
    return "".join(f"@{name}\n{read}\n+\n{quality * len(read)}\n" for name, read in records)


GENOMES = {name: dna(200_000, seed) for seed, name in enumerate("abcd")}
