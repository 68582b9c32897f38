import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmer.formats.line_writer import Labels, format_table


def written(numbers):
    names = np.zeros((len(numbers), 1), int)
    text = format_table(Labels.of([""]), names, np.array(numbers, float)[:, None], " \n")
    return text.tobytes().decode().split()


def test_numbers_are_written_plainly():
    examples = {
        "0": -0.0, "1": 1 - 1e-10, "0.5": 0.5, "0.1": 0.099999999999, "0.33333333": 1 / 3,
        "0.000000000125": 1.25e-10, "1e-11": 1e-11, "1.2345679e-300": 1.23456789e-300,
        "NA": np.nan, "10": 10, "9007199254740991": 2**53 - 1,
    }  # fmt: skip
    assert written(list(examples.values())) == list(examples)


def test_fractions_have_the_digits_that_python_gives():
    fractions = 10 ** np.random.default_rng(0).uniform(-14, 0, 20_000)
    assert [float(text) for text in written(fractions)] == [float(f"{x:.8g}") for x in fractions]


@given(st.floats(0, 1))
def test_any_fraction_reads_back(value):
    assert float(written([value])[0]) == pytest.approx(value, rel=6e-8, abs=0)
