"""Lists of names and quality reports, as people save them."""

from pathlib import Path

import pytest

from dkmer import InputError
from dkmer.formats.quality import QualityReport
from dkmer.inputs.name_lists import read_names

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    "text",
    [
        "Müller\nb\n",
        "Mu\u0308ller\nb\n",
        "# picked today\nsample\nMüller\nb\n",
        "Isolates to keep,\n\nhost,name\npig,Müller\ncow,b\n",
    ],
)
def test_a_list_of_names(text):
    Path("names").write_text(text)
    assert read_names("names", {"Müller", "b", "c"}) == ["Müller", "b"]


def test_a_mistyped_name_below_a_known_one_is_never_taken_for_a_header():
    Path("names").write_text("b\nsample\nc\n")
    assert read_names("names", {"b", "c"}) == ["b", "sample", "c"]


def test_decimal_commas_that_split_the_cells_of_a_report_are_refused():
    Path("report").write_text("genome,completeness,contamination\na,96,5,0,25\n")
    with pytest.raises(InputError, match="report: line 2: it has more numbers than the header"):
        QualityReport("report").values(["a"], [None])
