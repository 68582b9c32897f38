"""What users stored with any release opens whole.

`stored_values.json` has what was once read from each fixture in tests/store/fixtures. It is never
made again, and a new fixture adds an entry to it. It has no `ani`, which is estimated anew from
what is stored. `tests/store/test_store.py` holds the fixtures' k-mers, counts and sequences equal
to those of the genomes that they were made from.
"""

import io
import json
from pathlib import Path

import pytest

import dkmer

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
FIXTURES = Path(__file__).parents[1] / "store" / "fixtures"
STORED = json.loads(Path(__file__).with_name("stored_values.json").read_text())


def calls_of(cohort):
    dataset = cohort.dataset()
    return {name: dataset[name].to_numpy().tolist() for name in dataset.variables}


def variants_of(cohort):
    cohort.export(stream := io.StringIO(), indels=True)
    return {"lines": [line for line in stream.getvalue().splitlines() if line[0] != "#"]}


def columns_of(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


READERS = {
    "info": lambda store: store.info(),
    "samples": lambda store: columns_of(store.samples()),
    "overlaps": lambda store: columns_of(store.compare().pairs()),
    "pairs": lambda store: columns_of(store.pairs()),
    "spectrum": lambda store: columns_of(store.histo().reset_index()),
    "calls": calls_of,
    "vcf": variants_of,
}


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.zarr")))
def test_a_fixture_opens_with_its_exact_values(name):
    store = dkmer.open(FIXTURES / f"{name}.zarr")
    for part, values in STORED[name].items():
        found = READERS[part](store)
        for key, wanted in values.items():
            # A logarithm's last bit depends on the C library.
            is_inexact = key in ("mash", "angular")
            assert found[key] == (pytest.approx(wanted, 1e-12) if is_inexact else wanted), (
                part,
                key,
            )
