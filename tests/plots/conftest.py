"""A few genomes whose names and metadata look like markup."""

import csv

import pytest

import dkmer
from tests import plain

ODD = ["</script><script>alert(1)</script>", "$x$ $$y$$", "a@{y} <b>c"]
ANCESTOR = plain.dna(6000)
GENOMES = {
    ODD[0]: ANCESTOR,
    ODD[1]: plain.mutated(ANCESTOR, 4, 1),
    ODD[2]: plain.mutated(ANCESTOR, 60, 2),
    "near": plain.mutated(ANCESTOR, 2, 3),
    "far": plain.dna(6000, 4),
}
WARD = "<i>ward</i> $$w$$"


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with open(folder / "sheet.csv", "w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["sample", "fasta", WARD])
        for number, (name, genome) in enumerate(GENOMES.items()):
            (folder / f"{number}.fa").write_text(plain.fasta([genome]))
            rows.writerow([name, f"{number}.fa", "=<u>north" if number < 3 else "south"])
    return dkmer.sketch(samples=folder / "sheet.csv", scaled=1, sequences=True)
