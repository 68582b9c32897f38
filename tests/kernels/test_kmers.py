import mmh3
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmer.kernels import kmers
from dkmer.kernels.jit import kernel
from dkmer.kernels.murmur import murmur3
from tests.plain import dna, reverse_complement


def letters_of(strings):
    return np.array(strings, "S").view(np.uint8).reshape(len(strings), -1)


def test_every_length_packs_spells_and_mixes_back():
    for k in range(1, 65):
        strings = ["A" * k, "T" * k, *(dna(k, seed) for seed in range(20))]
        numbers, wrong = kmers.pack(letters_of(strings), canonical=False)
        values = [sum(word << 64 * n for n, word in enumerate(row)) for row in numbers.tolist()]
        assert values == [int(one.translate(str.maketrans("ACGT", "0123")), 4) for one in strings]
        assert (kmers.strings(kmers.to_letters(numbers, k)).tolist(), wrong) == (strings, -1)
        keys = kmers.pack(letters_of([s.lower().replace("t", "u") for s in strings]), True)[0]
        kmers.to_keys(keys, k)
        canonical = [min(one, reverse_complement(one)) for one in strings]
        assert kmers.strings(kmers.letters_of_keys(keys, k)).tolist() == canonical


@given(st.integers(1, 64), st.data())
def test_any_other_letter_is_noticed(k, data):
    letters = letters_of([dna(k, seed) for seed in range(3)])
    letter = data.draw(st.integers(0, 255).filter(lambda byte: byte not in b"ACGTUacgtu"))
    letters[1, data.draw(st.integers(0, k - 1))] = letter
    assert kmers.pack(letters, canonical=True)[1] == 1


def test_murmur3_equals_mmh3_at_every_length():
    ours = kernel(lambda data, length, seed: murmur3(data, 3, length, seed))
    generator = np.random.default_rng(0)
    for length in range(100):
        for seed in (0, 1, 42, 2**32 - 1):
            data = generator.integers(0, 256, 3 + length + 16, np.uint8)
            wanted = mmh3.hash64(data[3:-16].tobytes(), seed, signed=False)[0]
            assert ours(data, length, seed) == wanted
