"""The still pictures that share their numbers with a page."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import dkmer
from tests import plain
from tests.plots.conftest import ANCESTOR, ODD, WARD


def test_a_large_heat_map_has_the_means_of_its_pixels(genomes, monkeypatch):
    related = genomes.select([ODD[0], ODD[2], ODD[1], "near"])
    values = related.compare().matrix("ani").to_numpy()
    monkeypatch.setattr("dkmer.plots.survey.MOST_CELLS", 2)
    pixels = related.plot().axes[0].images[0].get_array()
    assert (pixels.shape, pixels.mean()) == ((2, 2), pytest.approx(values.mean()))
    assert pixels.max() == pytest.approx(values[np.ix_([0, 3], [0, 3])].mean())


def test_the_colours_tell_the_close_pairs_apart():
    species = [ANCESTOR, plain.mutated(ANCESTOR, 600, 9)]
    strains = {f"s{one}": plain.mutated(species[one % 2], 10, one) for one in range(12)}
    genomes = dkmer.sketch(strains, scaled=1)
    low, high = genomes.plot().axes[1].images[0].get_clim()
    assert (0.995 < low < 0.998, high) == (True, 1)
    assert genomes.plot(range=(0.8, 0.99)).axes[1].images[0].get_clim() == (0.8, 0.99)


def test_a_histogram_and_an_ordination_go_on_given_axes(genomes):
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    related = genomes.select([*ODD, "near"])
    assert dkmer.plot(genomes, kind="histogram", ax=left) is figure
    assert left.patches[0].get_data().values.sum() == 6
    related.plot(kind="ordination", ax=middle, color_by=WARD)
    points = middle.collections[0].get_offsets()
    farthest = 1 - related.compare().matrix("ani").to_numpy().min()
    assert np.ptp(points[:, 0]) == pytest.approx(farthest, rel=0.05)
    related.plot(ax=right)
    assert right.images[0].get_array().shape == (4, 4)
    with pytest.raises(dkmer.OptionError, match="several panels"):
        dkmer.plot(related.cluster(threshold=0.95), ax=left)


def test_a_failed_sample_has_no_place_in_an_ordination():
    genome = plain.dna(30_000)
    samples = {"a": genome, "b": genome[:900] + plain.mutated(genome[900:-900], 7) + genome[-900:]}
    with pytest.warns(dkmer.DkmerWarning, match="under half"):
        cohort = dkmer.snps(samples | {"failed": genome[:3000]}, reference="a")
    with pytest.warns(dkmer.DkmerWarning) as warnings:
        points = cohort.plot(kind="ordination").axes[0].collections[0].get_offsets()
    assert str(warnings[-1].message).endswith("no distances: failed")
    assert sorted(points[:, 0].compressed()) == pytest.approx([-3.5, 3.5])


def test_an_ordination_of_samples_that_are_all_unrelated_has_two_axes():
    genomes = dkmer.sketch({f"g{one}": plain.dna(200, one) for one in range(1000)}, scaled=1)
    assert genomes.plot(kind="ordination").axes[0].collections[0].get_offsets().shape == (1000, 2)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("output", ["histogram.png", "ordination.png", "page.html"])
def test_samples_without_a_related_pair_are_drawn(genomes, count, output, here):
    kind = None if output == "page.html" else Path(output).stem
    genomes.select(["near", "far"][:count]).plot(output, kind=kind)
    assert Path(output).stat().st_size > 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "p.html", "kind": "tree"}, "takes no --kind"),
        ({"range": "0.9"}, "two different values"),
        ({"range": (0, 1), "kind": "tree"}, "--range is for"),
        ({"ax": "left"}, "must be Matplotlib's Axes"),
    ],
)
def test_a_mistake_gets_its_message(genomes, options, message, here):
    with pytest.raises(dkmer.OptionError, match=message):
        genomes.plot(**options)


def test_a_picture_keeps_its_text_and_its_longest_label(here):
    long = "W" * 40
    genomes = dkmer.sketch({long: plain.mutated(ANCESTOR, 200), "a": ANCESTOR, "b": ANCESTOR})
    genomes.plot("tree.svg", kind="tree")
    genomes.plot("tree.pdf", kind="tree")
    genomes.plot("tree.png", kind="tree")
    assert f"{long}</text>" in Path("tree.svg").read_text()
    assert (b"/FontFile2" in (pdf := Path("tree.pdf").read_bytes()), b"/Type3" in pdf) == (
        True,
        False,
    )
    assert (imread("tree.png")[:, -3:] == 1).all()


def test_a_figure_that_outgrows_the_memory_is_refused():
    genomes = dkmer.sketch({f"g{one}": plain.dna(50, one) for one in range(2000)}, scaled=1)
    with pytest.raises(dkmer.OptionError, match=r"this figure takes 520 MB.*raise --memory"):
        genomes.plot(memory="300MB")
