"""The plain, slow versions that the fast ones must equal, and ways to make input."""

import functools
import itertools
import math
import random
import re
import struct
import zlib
from collections import Counter

import mmh3
from hypothesis import strategies as st

COMPLEMENT = str.maketrans("ACGT", "TGCA")


def reverse_complement(sequence):
    return sequence.translate(COMPLEMENT)[::-1]


def occurrences(records, k):
    """How often each k-mer occurs, as written."""
    runs = [run for r in records for run in re.findall("[ACGT]+", r.upper().replace("U", "T"))]
    return Counter(run[i : i + k] for run in runs for i in range(len(run) - k + 1))


def counts(records, k, forward=False):
    found = Counter()
    for kmer, count in occurrences(records, k).items():
        found[kmer if forward else min(kmer, reverse_complement(kmer))] += count
    return dict(found)


def dumped(table):
    """A table as a dict, which must lose nothing."""
    frame = table.dump()
    assert len(frame) == len(table) == frame["kmer"].nunique()
    return dict(zip(frame["kmer"].tolist(), frame["count"].tolist(), strict=True))


def reads(genome, count, length=100, seed=0):
    """Reads from both strands, one in three with an error."""
    generator, found = random.Random(seed), []
    for number in range(count):
        start = generator.randrange(len(genome) - length)
        read = mutated(genome[start : start + length], number % 3 == 0, number)
        found.append(reverse_complement(read) if number % 2 else read)
    return found


@functools.lru_cache(1 << 18)
def mmer_hash(mmer):
    """As docs/format.md gives it."""
    value = min(
        sum("ACGT".index(base) * 4**place for place, base in enumerate(strand))
        for strand in (mmer, reverse_complement(mmer))
    )
    value = (value ^ 0x3C6EF372) * 0x7FEB352D % 2**32
    return (value ^ value >> 16) * 0x846CA68B % 2**32


def kmers(records, k, m=15, scaled=1):
    """The canonical k-mers that a sketch holds."""
    found = {min(kmer, reverse_complement(kmer)) for kmer in occurrences(records, k)}
    if scaled == 1:
        return found
    threshold = int((1 - (1 - 1 / scaled) ** (1 / (k - m + 1))) * 2**32)
    small = {mmer for mmer in occurrences(found, m) if mmer_hash(mmer) < threshold}
    return {kmer for kmer in found if any(kmer[i : i + m] in small for i in range(k - m + 1))}


def own_scaled(records, k, least_kmers=(380_000, 200_000, 70_000, 20_000, 0)):
    """The density that a sample gets by default, as docs/format.md gives it."""
    count = occurrences(records, k).total()
    steps = zip((100, 30, 10, 3, 1), least_kmers, strict=True)
    return next(scaled for scaled, least in steps if count >= least)


def is_decycling(mmer):
    """As docs/format.md gives it."""
    m, across, along = len(mmer), 0, 0
    for place, base in enumerate(mmer):
        angle, value = math.pi * (2 * place - m + 1) / m, 2 * "ACGT".index(base) - 3
        across += value * round(2**20 * math.cos(angle))
        along += value * round(2**20 * math.tan(math.pi / m) * math.sin(angle))
    return abs(across) <= abs(along)


def sketch(records, method="superkmer", k=31, scaled=1, min_count=1):
    """The abundance of each k-mer that a sketch holds, or of each hash."""
    found = {kmer: count for kmer, count in counts(records, k).items() if count >= min_count}
    if method == "superkmer":
        return {kmer: found[kmer] for kmer in kmers(found, k, min(k, 15), scaled)}
    hashes = {mmh3.hash64(kmer, 42, signed=False)[0]: count for kmer, count in found.items()}
    return {one: count for one, count in hashes.items() if one <= int(2.0**64 / scaled)}


def sketches_in(collection):
    """The same for each sample of a collection, with None for the abundances if it has none."""
    dumps = {name: collection.dump(name) for name in collection.names}
    assert [len(one) for one in dumps.values()] == collection.sizes.tolist()
    if collection.abundance:
        return {n: dict(zip(x["kmer"].tolist(), x["count"], strict=True)) for n, x in dumps.items()}
    return {name: dict.fromkeys(one.tolist()) for name, one in dumps.items()}


def weighted(name, a, b):
    if not a or not b:
        return math.nan
    columns = [(a.get(kmer, 0), b.get(kmer, 0)) for kmer in a.keys() | b.keys()]
    least, most = sum(map(min, columns)), sum(map(max, columns))
    norms = math.prod(sum(count**2 for count in one.values()) for one in (a, b))
    cosine = min(sum(x * y for x, y in columns) / math.sqrt(norms), 1)
    return {
        "weighted-jaccard": least / most,
        "bray-curtis": 1 - 2 * least / (least + most),
        "angular": 1 - 2 * math.acos(cosine) / math.pi,
    }[name]


def gather(query, genomes, least=1):
    """(name, k-mers shared, the abundances of those it takes) for each match."""
    left, found = dict(query), []
    while True:
        name = min(genomes, key=lambda n: (-len(left.keys() & genomes[n]), len(genomes[n]), n))
        taken = left.keys() & genomes[name]
        if len(taken) < least:
            return found
        found.append((name, len(query.keys() & genomes[name]), [left.pop(one) for one in taken]))


def is_syncmer(kmer, z):
    hashes = [mmer_hash(kmer[i : i + z]) for i in range(len(kmer) - z + 1)]
    return min(hashes) in (hashes[0], hashes[-1])


def syncmers(records, k, z):
    """The canonical closed syncmers, with their counts."""
    return {kmer: count for kmer, count in counts(records, k).items() if is_syncmer(kmer, z)}


def extended_syncmers(records, k, z):
    """Each one's bases, and whether it starts and ends its run."""
    found = set()
    for run in re.findall(f"[ACGT]{{{k},}}", "N".join(records)):
        last = len(run) - k
        cuts = [0, *(i for i in range(1, last) if is_syncmer(run[i : i + k], z)), last]
        for start, stop in itertools.pairwise(cuts):
            bases, ends = run[start : stop + k], (start == 0, stop == last)
            found.add(min((bases, ends), (reverse_complement(bases), ends[::-1])))
    return found


UNWEIGHTED = ["jaccard", "containment", "max-containment", "ani", "max-ani", "mash"]
WEIGHTED = ["weighted-jaccard", "bray-curtis", "angular"]


def metric(name, a, b, k):
    if not a or not b:
        return math.nan
    shared = len(a & b)
    jaccard, of_a, of_b = shared / len(a | b), shared / len(a), shared / len(b)
    return {
        "jaccard": jaccard,
        "containment": of_a,
        "max-containment": max(of_a, of_b),
        "ani": (of_a ** (1 / k) + of_b ** (1 / k)) / 2,
        "max-ani": max(of_a, of_b) ** (1 / k),
        "mash": min(-math.log(2 * jaccard / (1 + jaccard)) / k, 1) if shared else 1,
    }[name]


def pairs(sets):
    """(query, match, shared, query's size, match's size) of each pair that shares a k-mer."""
    names = list(sets)
    return [
        (a, b, len(sets[a] & sets[b]), len(sets[a]), len(sets[b]))
        for i, a in enumerate(names)
        for b in names[i + 1 :]
        if sets[a] & sets[b]
    ]


def counts_in(frame):
    """The same from a frame of pairs."""
    return [tuple(row[:5]) for row in frame.itertuples(index=False)]


def parse(text):
    """The (title, sequence) records of valid FASTA or FASTQ."""
    lines, records = iter(re.split("\r\n|\r|\n", text)), []
    for line in lines:
        if line.startswith("@"):
            sequence = quality = ""
            while not (more := next(lines)).startswith("+"):
                sequence += more
            while len(quality) < len(sequence):
                quality += next(lines)
            records.append([line[1:], "".join(sequence.split())])
        elif line.startswith(">"):
            records.append([line[1:], ""])
        elif line.strip() and line[0] not in ";#":
            records[-1][1] += "".join(line.split())
    return [tuple(record) for record in records]


def dna(length, seed=0):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def mutated(sequence, changes, seed=0):
    generator, bases = random.Random(seed), list(sequence)
    for site in generator.sample(range(len(bases)), min(changes, len(bases))):
        bases[site] = generator.choice("ACGT".replace(bases[site], ""))
    return "".join(bases)


def wrapped(text, width):
    return [text[i : i + width] for i in range(0, len(text), width)]


def fasta(records, width=60):
    lines = ([f">r{n} a title", *wrapped(record, width)] for n, record in enumerate(records))
    return "".join(line + "\n" for record in lines for line in record)


def fastq(records, width=10**9, quality="I"):
    text = ""
    for number, record in enumerate(records):
        scores = (quality * len(record))[: len(record)]
        lines = [*(wrapped(record, width) or [""]), "+", *(wrapped(scores, width) or [""])]
        text += "\n".join([f"@r{number} a title", *lines, ""])
    return text


def bgzf(data, block=200):
    packed = b""
    for piece in [*wrapped(data, block), b""]:
        body = zlib.compress(piece, wbits=-15)
        packed += b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack(
            "<H", len(body) + 25
        )
        packed += body + struct.pack("<II", zlib.crc32(piece), len(piece))
    return packed


@st.composite
def related_samples(draw, most=4):
    """Samples made of the same few motifs: random, repeated, palindromic or broken by N."""
    seeds = st.integers(0, 999)
    unique = st.builds(dna, st.integers(0, 200), seeds)
    repeat = st.builds(
        lambda n, seed, times: dna(n, seed) * times, st.integers(1, 20), seeds, st.integers(2, 80)
    )
    hairpin = unique.map(lambda stem: stem + reverse_complement(stem))
    motifs = draw(st.lists(unique | repeat | hairpin, min_size=1, max_size=4))
    piece = st.sampled_from(motifs)
    piece |= piece.map(reverse_complement) | st.builds(mutated, piece, st.integers(1, 3), seeds)
    piece |= st.builds(lambda one, cut: one[cut:], piece, st.integers(1, 90)) | st.just("N")
    record = st.lists(piece, max_size=3).map("".join)
    samples = draw(st.lists(st.lists(record, max_size=3), min_size=1, max_size=most))
    return {f"s{number}": records for number, records in enumerate(samples)}
