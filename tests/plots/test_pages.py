"""Pages, driven in Chromium as a person would. What they show must be what the commands give."""

import io
import json
import os
import random
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pandas
import pytest
from playwright.sync_api import expect, sync_playwright

import dkmer
from tests import plain
from tests.alignment.plain import edited
from tests.assembly.test_unitigs import sequenced, write_reads
from tests.plots.conftest import GENOMES, ODD, WARD

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        options = {"args": flags, "chromium_sandbox": os.getuid() != 0}
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), **options)


@pytest.fixture(params=[(1280, 720), (1440, 790)], ids=str)
def visit(browser, here, request):
    """Open a file. It may ask for nothing else, and cause no error and no dialog."""
    tab = browser.new_page(viewport=dict(zip(("width", "height"), request.param, strict=True)))
    faults = []
    own = Path("page.html").absolute().as_uri(), "blob:"  # A blob is a file that is being saved.
    tab.on("console", lambda one: one.type == "error" and faults.append(one.text))
    tab.on("pageerror", lambda one: faults.append(one))
    tab.on("dialog", lambda one: (faults.append(one.message), one.dismiss()))
    tab.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))

    def go():
        tab.goto(own[0])
        tab.locator("#heat-map image").wait_for()
        tab.get_by_text("by single linkage").wait_for()
        return tab

    yield go
    tab.close()
    assert faults == []


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Two outbreaks, a mixture of both, two partial genomes, and one that has failed."""
    folder = tmp_path_factory.mktemp("outbreak")
    generator = random.Random(0)
    first = plain.dna(20_000)
    second = edited(first, 20, 0, spacing=700)
    genomes = [first, second]
    for seed in range(10):
        genomes.append(edited(generator.choice(genomes), 1 + seed % 3, 0, seed, 97))
    samples = {f"case{number}": one for number, one in enumerate(genomes)}
    samples |= {"left": first[:12_000], "right": second[8000:], "poor": first[:3000]}
    samples["both"] = write_reads(folder / "r.fq", sequenced(first, 40) + sequenced(second, 40, 1))
    return dkmer.snps(samples, folder / "c.zarr", reference="case0")


def column(tab, number):
    return tab.locator(f"#scroller td:nth-child({number})").all_inner_texts()


def row_of(tab, name):
    return tab.locator("#scroller td:first-child").get_by_text(name, exact=True)


def saved(tab, button, within=None):
    with tab.expect_download() as download:
        (within or tab).get_by_role("button", name=button).click()
    return Path(download.value.path()).read_text()


def table_in(text):
    return pandas.read_table(io.StringIO(text), dtype=str, keep_default_na=False)


def point_at(tab, row, other=None):
    """Move to the heat map's cell of two samples, or to one's colour. Returns the text there."""
    order = [
        one.text_content() for one in tab.locator("#heat-map svg svg").first.locator("text").all()
    ]
    box = tab.locator("#heat-map image").bounding_box()
    x = -10 if other is None else (order.index(other) + 0.5) / len(order) * box["width"]
    tab.mouse.move(box["x"] + x, box["y"] + (order.index(row) + 0.5) / len(order) * box["height"])
    return tab.locator("#tip").inner_text().splitlines()


def assert_clusters_are_the_commands(tab, cli):
    tab.get_by_role("button", name="What this rests on").click()
    status, output, messages = cli(*shlex.split(tab.locator("code").text_content())[1:])
    assert status == 0, messages
    found = table_in(saved(tab, "Save clusters"))
    assert found.equals(table_in(output)[found.columns])
    assert column(tab, 2) == found["cluster"].tolist()


def test_an_outbreaks_clusters_and_neighbours_are_the_commands(cohort, visit, cli):
    cohort.explore("page.html")
    tab = visit()
    assert tab.title() == "16 isolates, by SNPs, with each import counted once"
    expect(tab.locator("#troubles")).to_have_text("1 failed, 1 mixed")
    expect(tab.locator("#panel")).to_contain_text(
        "poor has failed, since only 15% of the reference"
    )
    for threshold in (2, 14):
        tab.get_by_label("Threshold of SNPs").fill(str(threshold))
        assert_clusters_are_the_commands(tab, cli)
        pairs = cohort.compare(threshold=threshold).pairs()
        for name in ("case1", "left"):
            row_of(tab, name).click()
            own = pairs[(pairs[["query", "match"]] == name).any(axis=1)]
            wanted = {
                f"{({one, other} - {name}).pop()}\t{snps:.0f}"
                for one, other, snps, *_ in own.values
            }
            assert set(tab.locator("#panel .listed tr").all_inner_texts()) == wanted
    snps = cohort.compare().matrix()
    assert point_at(tab, "left", "case1")[2] == f"SNPs: {snps.loc['left', 'case1']:.0f}"
    assert point_at(tab, "left", "right")[2] == "NA: too few sites in common"
    assert point_at(tab, "poor", "case1")[2] == "NA, since poor has failed"
    assert "case" in tab.locator("#points svg").first.text_content()
    tab.get_by_text("list its").click()
    clusters = cohort.cluster(threshold=14).set_index("name")["cluster"]
    assert column(tab, 1) == clusters.index[clusters == clusters["left"]].tolist()


def test_the_keyboard_works_and_a_reload_keeps_the_threshold(cohort, visit, cli):
    cohort.explore("page.html", mask_recombination=False)
    tab = visit()
    assert "every SNP counted" in tab.title()
    row_of(tab, "case3").click()
    tab.keyboard.press("ArrowDown")
    expect(tab.locator("#panel h2")).to_have_text("case4")
    tab.get_by_label("Search").click()
    tab.keyboard.type("case1 ")
    assert column(tab, 1) == ["case1", "case10", "case11"]
    tab.keyboard.press("Enter")
    expect(tab.locator("#count")).to_have_text("3 of 16 samples; 3 selected")
    assert table_in(saved(tab, "Save selection"))["name"].tolist() == column(tab, 1)
    tab.get_by_label("Search").fill("nobody")
    expect(tab.locator("#count")).to_contain_text("Nothing matches")
    tab.get_by_label("Move the threshold").focus()
    for _ in range(3):
        tab.keyboard.press("ArrowLeft")
    tab.reload()
    expect(tab.get_by_label("Threshold of SNPs")).to_have_value("7")
    assert_clusters_are_the_commands(tab, cli)
    tab.get_by_label("Threshold of SNPs").fill("0.95")
    expect(tab.locator("#summary")).to_contain_text("The threshold is still 7")


def test_it_fits_the_window_and_users_text_stays_text(genomes, visit):
    genomes.plot("page.html", color_by=WARD)
    tab = visit()
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    for part in ("#search", "#scroller", "#panel", "#heat-map"):
        expect(tab.locator(part)).to_be_in_viewport(ratio=1)
    assert (column(tab, 1), tab.locator("th").all_inner_texts()[2]) == (list(GENOMES), WARD)
    expect(tab.locator("#legend")).to_contain_text("=<u>north (3)")
    assert point_at(tab, "near") == ["near", "south"]
    ani = genomes.compare().matrix().loc["near", ODD[2]]
    assert point_at(tab, "near", ODD[2]) == ["near", ODD[2], f"ANI: {ani:.5f}"]
    assert table_in(saved(tab, "Save rows"))[WARD].tolist() == ["_=<u>north"] * 3 + ["south"] * 2
    for figure in ("heat map", "points", "histogram"):
        picture = ElementTree.fromstring(saved(tab, f"Save the {figure}"))
        assert (ODD[2] in picture.itertext()) or figure != "heat map"
        assert not picture.findall(".//{*}script")
    tab.get_by_role("button", name="ANI to closest").click()
    *values, missing = column(tab, 4)
    assert (values, missing) == (sorted(values, key=float), "NA")


@pytest.mark.parametrize("options", [[], ["--align"], ["--metric", "snps"], ["--metric", "mash"]])
def test_a_folders_page_gives_the_command_for_its_clusters(visit, cli, options):
    host = plain.dna(30_000)
    records = [host, plain.mutated(host, 150), plain.mutated(host, 900, 1), host[:5000]]
    Path("my genomes.fa").write_text(plain.fasta(records))
    assert cli("plot", "my genomes.fa", *options, "-o", "page.html")[0] == 0
    tab = visit()
    assert_clusters_are_the_commands(tab, cli)
    tab.locator("#threshold").fill({"snps": "200", "mash": "0.01"}.get("".join(options[1:]), "99"))
    assert_clusters_are_the_commands(tab, cli)


def test_a_large_collection_is_shown_by_groups_that_hide_no_colour(genomes, visit, monkeypatch):
    monkeypatch.setattr("dkmer.plots.survey.MOST_CELLS", 4)
    monkeypatch.setattr("dkmer.plots.survey.MOST_GROUPS", 3)
    genomes.explore("page.html", color_by=WARD)
    tab = visit()
    tab.get_by_text("3 groups that hold 5 samples").wait_for()
    assert tab.locator(".strip rect").count() == 4
    (group,) = tab.locator("#heat-map text", has_text="+2").all_text_contents()
    assert point_at(tab, group) == ["3 samples", "=<u>north: 2", "south: 1"]
    tab.mouse.down()
    tab.mouse.up()
    expect(tab.locator("#count")).to_contain_text("3 selected")
    row_of(tab, "near").click()
    values = genomes.compare().matrix()["near"][ODD].sort_values(ascending=False)
    wanted = [f"{name}\t{value:.5f}" for name, value in values.items()]
    assert tab.locator("#panel .listed tr").all_inner_texts() == wanted


@pytest.fixture
def jupyter(here):
    """The address of a JupyterLab that serves this folder."""
    pytest.importorskip("jupyterlab")
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    options = (
        "--ip=127.0.0.1 --port=0 --no-browser --allow-root --LabApp.extension_manager=readonly"
    )
    options += " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    environment = os.environ | dict.fromkeys(folders, str(here / "jupyter"))
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as server:
        try:
            while not (
                found := [one for one in here.glob("jupyter/jpserver-*.json") if one.stat().st_size]
            ):
                assert server.poll() is None
                time.sleep(0.1)
            facts = json.loads(found[0].read_text())
            yield f"{facts['url']}doc/tree/page.ipynb?token={facts['token']}"
        finally:
            server.terminate()


def test_a_page_works_in_jupyter(cohort, browser, jupyter):
    from nbformat import sign, v4, write

    output = v4.new_output("display_data", {"text/html": cohort.explore()._repr_html_()})
    notebook = v4.new_notebook(cells=[v4.new_code_cell("cohort.explore()", outputs=[output])])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    sign.NotebookNotary(data_dir="jupyter").sign(notebook)  # Jupyter then trusts it.
    write(notebook, "page.ipynb")
    tab = browser.new_page(viewport={"width": 1280, "height": 720})
    tab.set_default_timeout(60_000)
    tab.goto(jupyter)
    page = tab.frame_locator(".jp-OutputArea iframe")
    page.get_by_text("by single linkage").wait_for()
    page.get_by_label("Threshold of SNPs").fill("")
    page.get_by_label("Threshold of SNPs").press_sequentially("2")
    wanted = cohort.cluster(threshold=2)["cluster"].astype(str).tolist()
    assert table_in(saved(tab, "Save clusters", page))["cluster"].tolist() == wanted
    assert page.locator("html").evaluate("(node) => node.scrollWidth <= innerWidth")
    tab.close()
