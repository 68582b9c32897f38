"""Pages, driven in Chromium; and the still pictures that share their numbers."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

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

# It gives the place in the window of a point of a plot.
_LOCATE = """([name, x, y]) => {
  const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name));
  const box = view.el.getBoundingClientRect();
  return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with open(folder / "sheet.csv", "w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["sample", "fasta", WARD])
        for number, (name, genome) in enumerate(GENOMES.items()):
            (folder / f"{number}.fa").write_text(plain.fasta([genome]))
            rows.writerow([name, f"{number}.fa", "<u>north" if number < 3 else "south"])
    return dkmer.sketch(samples=folder / "sheet.csv", scaled=1, sequences=True)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        options = {"args": flags, "chromium_sandbox": os.getuid() != 0}
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), **options)


@pytest.fixture
def visit(browser, here):
    """Open a file. It may ask for nothing else, and cause no error and no dialog."""
    tab = browser.new_page(viewport={"width": 1400, "height": 1400})
    faults = []
    own = Path("page.html").absolute().as_uri(), "blob:"  # A blob is a script in memory.
    tab.on("console", lambda one: one.type == "error" and faults.append(one.text))
    tab.on("pageerror", lambda one: faults.append(one))
    tab.on("dialog", lambda one: (faults.append(one.message), one.dismiss()))
    tab.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))

    def go():
        tab.goto(Path("page.html").absolute().as_uri())
        tab.frames[-1].get_by_text("by single linkage").wait_for()
        return tab

    yield go
    tab.close()
    assert faults == []


def of_samples(tab, expression):
    return tab.evaluate(f"Array.from(Bokeh.documents[0].get_model_by_name('samples').{expression})")


def test_a_page_answers_to_the_pointer_and_names_stay_text(genomes, visit):
    genomes.plot("page.html")
    tab = visit()
    rows = tab.locator(".slick-row")
    assert rows.locator(".l0").all_inner_texts() == list(GENOMES)
    assert tab.locator(".slick-column-name").all_inner_texts()[-1] == WARD

    places = of_samples(tab, "data.place")
    cell = tab.evaluate(_LOCATE, ["heat map", places[2], places[0]])
    tab.mouse.move(*cell)
    tooltip = tab.locator(".bk-tooltip-content")
    tooltip.wait_for()
    ani = genomes.compare().matrix("ani").iloc[0, 2]
    row, column, value = tooltip.locator(".bk-tooltip-row-value").all_inner_texts()
    assert (row, column, float(value)) == (ODD[0], ODD[2], pytest.approx(ani, abs=2e-5))
    tab.mouse.click(*cell)
    rows.nth(2).locator(".selected").first.wait_for()
    assert sorted(of_samples(tab, "selected.indices")) == [0, 2]
    rows.nth(4).click()
    assert of_samples(tab, "selected.indices") == [4]

    moves = {
        (0.9999, 5): lambda: tab.locator(".noUi-handle").press("End"),
        (0.995, 3): lambda: tab.mouse.click(*tab.evaluate(_LOCATE, ["histogram", 0.995, 2])),
    }
    for (threshold, clusters), move in moves.items():
        move()
        tab.get_by_text(f"{clusters} clusters").wait_for()
        wanted = genomes.cluster(threshold=threshold, linkage="single")["cluster"]
        listed = rows.locator(".l1").all_inner_texts()
        assert len({*zip(wanted, listed, strict=True)}) == len({*listed}) == clusters

    tab.locator("select").select_option(label=WARD)
    tab.get_by_text("● <u>north").wait_for()
    colours = of_samples(tab, "data.colour")
    assert colours[0] == colours[2] != colours[3] == colours[4]
    tab.get_by_placeholder("Search").fill("SOUTH")
    rows.nth(2).wait_for(state="detached")
    assert rows.locator(".l0").all_inner_texts() == ["near", "far"]


def test_a_cohort_shows_its_network_in_a_notebook(genomes, visit):
    cohort = dkmer.snps(genomes.select([*ODD, "near"]), reference="near")
    page = cohort.explore(color_by=WARD.upper())
    Path("page.html").write_text('<link rel="icon" href="data:,">' + page._repr_html_())
    frame = visit().frames[-1]
    frame.get_by_text("2 clusters").wait_for()
    assert frame.locator(".slick-row .l4").all_inner_texts() == ["2", "4", "60", "2"]
    assert "Minimum spanning tree" in page.html


def test_a_large_collection_is_shown_by_cluster(genomes, visit, monkeypatch):
    monkeypatch.setattr("dkmer.plots.survey.MOST_CELLS", 4)
    monkeypatch.setattr("dkmer.plots.survey._MOST_CLUSTERS", 3)
    genomes.explore("page.html")
    tab = visit()
    tab.get_by_text("3 clusters that hold 5 samples").wait_for()
    places = of_samples(tab, "data.place")
    assert (places[0] == places[1] == places[3], len({*places})) == (True, 3)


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
