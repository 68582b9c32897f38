import gzip
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from tests import plain
from tests.kernels import needs_quick_loader
from tests.plain import dna, fasta, fastq, mutated

GENOME = dna(4000)
SAMPLES = {"a": [GENOME], "b": [mutated(GENOME, 5)], "c": [GENOME[:2000]]}
SETS = {name: plain.kmers(records, 31) for name, records in SAMPLES.items()}
HEADER = (
    "query match shared query_kmers match_kmers jaccard "
    "query_containment match_containment ani mash query_aligned match_aligned"
)


@pytest.fixture(autouse=True)
def genomes(here):
    (here / "g").mkdir()
    for name, records in SAMPLES.items():
        (here / f"g/{name}.fa.gz").write_bytes(gzip.compress(fasta(records).encode()))
    (here / "protein.fa").write_text(">p\nMEFILPQ\n")


def counts_in(text):
    header, *rows = (line.split("\t") for line in text.splitlines())
    assert header == HEADER.split()
    return [(*row[:2], *map(int, row[2:5])) for row in rows]


def test_compare_files_or_sketch_first(cli):
    status, direct, summary = cli("compare", "g", "--scaled", 1)
    assert (status, counts_in(direct)) == (0, plain.pairs(SETS))
    assert summary.startswith("dkmer: compared 3 samples at k=31, scaled 1: 3 pairs")
    assert cli("sketch", "g", "-o", "s.zarr", "--scaled", 1, "--quiet") == (0, "", "")
    assert cli("compare", "s.zarr")[1] == direct
    assert "3 pairs" in cli("compare", "s.zarr", "-o", "c.zarr")[2]
    assert cli("compare", "c.zarr")[1] == cli("dump", "c.zarr")[1] == direct


def test_a_stored_comparison_keeps_its_metric(cli):
    cli("compare", "g", "--scaled", 1, "--metric", "ani", "-o", "c.zarr")
    assert "3 pairs with ani >= 0.98" in cli("compare", "c.zarr", "--threshold", 0.98)[2]


def test_dump_diff_and_info(cli):
    cli("sketch", "g", "-o", "s.zarr", "--scaled", 1)
    assert sorted(cli("dump", "s.zarr", "--sample", "c")[1].split()) == sorted(SETS["c"])
    only_a = [f"a\t{kmer}" for kmer in SETS["a"] - SETS["c"]]
    assert sorted(cli("diff", "s.zarr", "a", "c")[1].splitlines()) == sorted(only_a)
    assert sorted(cli("diff", "s.zarr", "a", "c", "--shared")[1].split()) == sorted(SETS["c"])
    facts = json.loads(cli("info", "s.zarr", "--json")[1])
    wanted = {"kind": "collection", "format_version": 5, "k": 31, "samples": 3, "names": [*"abc"]}
    assert facts.items() >= wanted.items()
    assert "a, b, c" in cli("info", "s.zarr")[1]


def test_paired_reads_from_a_sheet_are_one_sample(cli, here):
    (here / "r1.fq").write_text(fastq([GENOME[:2500]]))
    (here / "r2.fq").write_text(fastq([plain.reverse_complement(GENOME[2000:])]))
    (here / "sheet.csv").write_text("name,r1,r2\nreads,r1.fq,r2.fq\n")
    (here / "list").write_text("g/a.fa.gz\n")
    output = cli("compare", "--from-file", "list", "--samples", "sheet.csv", "--scaled", 1)[1]
    assert counts_in(output) == [("a", "reads", 3970, 3970, 3970)]


def test_the_demo_finds_the_identities_that_it_simulated(cli):
    for arguments in ([], ["try"], ["try"]):
        status, output, _ = cli("demo", *arguments)
        ani = {tuple(row[:2]): row[8] for row in map(str.split, output.splitlines())}
        assert status == 0
        assert float(ani["alpha", "alpha_95"]) == pytest.approx(0.95, abs=0.005)
        assert float(ani["beta", "beta_98"]) == pytest.approx(0.98, abs=0.003)
        assert ("alpha", "beta") not in ani
    assert cli("compare", "try/genomes.zarr")[1] == output


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("sketch g protein.fa -o new.zarr", 1, "protein.fa: record 1, line 2"),
        ("compare g protein.fa -o new.tsv", 1, "protein.fa: record 1, line 2"),
        ("compare g protein.fa -o new.zarr", 1, "protein.fa: record 1, line 2"),
        ("compare nowhere.fa", 1, "nowhere.fa: no such file"),
        ("compare new\x1b[2Jline.fa", 1, "new\\x1b[2Jline.fa"),
        ("compare s.zarr -o protein.fa", 1, "--force"),
        ("compare s.zarr -o nowhere/new.tsv", 1, "no folder nowhere"),
        ("compare s.zarr -o /dev/full", 1, "no space left"),
        ("compare s.zarr -o s.zarr --force", 1, "is also an input"),
        ("compare g/a.fa.gz -o g/../g/a.fa.gz --force", 1, "is also an input"),
        ("compare s.zarr -k 21", 1, "k 31, not 21"),
        ("compare s.zarr --scheduler-file nowhere", 1, "scheduler file nowhere: no such"),
        ("compare s.zarr --scheduler-file protein.fa", 1, "names no scheduler"),
        ("compare g -o g/a.fa.gz --force", 1, "is also an input"),
        ("dump s.zarr --sample a -o s.zarr/zarr.json --force", 1, "inside a store"),
        ("compare g -o s.zarr --force", 1, "another kind"),
        ("sketch g --output=", 2, "name is empty"),
        ("compare g --output=", 2, "name is empty"),
        ("compare g -o pairs.xlsx", 2, "no .xlsx file"),
        ("compare --from-file one --from-file two", 2, "only once"),
        ("sketch s.zarr -o new.zarr", 1, "is a store"),
        ("sketch g -o http://127.0.0.1:9/new.zarr", 1, "file system"),
        ("sketch g -o protein.fa/new.zarr", 1, "cannot write"),
        ("info g", 1, "not a store"),
        ("info nowhere", 1, "no such store"),
        ("diff s.zarr a bb", 1, "did you mean b?"),
        ("dump s.zarr", 2, "--sample"),
        ("compare", 2, "no input"),
        ("compare g -k 65", 2, "k must be"),
        ("compare g --metric identity", 2, "choose from jaccard"),
        ("compare g --threshold 10", 2, "0.95"),
        ("compare g --top 0", 2, "top must be"),
        ("compare g --top 1 --format matrix", 2, "every pair"),
        ("compare g --memory lots", 2, "such as 500MB"),
        ("compare g --memory 4", 2, "at least 300MB"),
        ("compare g --threads 0", 2, "at least 1"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(arguments, status, message, cli, here):
    cli("sketch", "g", "-o", "s.zarr", "--scaled", 1)
    before = {path: path.is_file() and path.read_bytes() for path in here.rglob("*")}
    got, output, errors = cli(*arguments.split())
    assert (got, errors.count("\n")) == (status, 1)
    assert message in errors
    assert output == ""
    assert {path: path.is_file() and path.read_bytes() for path in here.rglob("*")} == before


def test_an_unknown_option_is_a_usage_error(cli):
    assert cli("compare", "g", "--nonsense")[0] == 2


def test_warnings_give_their_causes(cli, here):
    (here / "none.fa").touch()
    (here / "=short.fa").write_text(">a\nACGT\n")
    inputs = "g/a.fa.gz", "g/a.fa.gz", "none.fa", "=short.fa", "protein.fa", "gone.fa"
    status, output, errors = cli(
        "compare", *inputs, "--skip-bad", "--format", "matrix", "--scaled", 1
    )
    assert (status, output.split()[:5]) == (0, ["name", "a", "a#2", "none", "_=short"])
    for cause in (
        "left out protein",
        "left out gone",
        "spreadsheet",
        "repeated name",
        "no records",
        "no record has 31",
    ):
        assert errors.count(cause) == 1


def test_help_loads_no_library_but_click():
    script = "import sys, dkmer.cli.exits as cli; cli.run(['compare', '-h']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "--threshold" in output
    assert not {"numpy", "numba", "dask", "zarr"} & set(output.split())


def test_standard_input_and_pipes_of_any_kind(command):
    read, write = os.pipe()
    process = command("compare", "-", f"/dev/fd/{read}", "--scaled", 1, pass_fds=[read])
    os.write(write, fastq(SAMPLES["c"]).encode())
    for end in (read, write):
        os.close(end)
    output, _ = process.communicate(gzip.compress(fasta(SAMPLES["a"]).encode()))
    assert counts_in(output.decode()) == [("stdin", str(read), 1970, 3970, 1970)]


def test_a_closed_pipe_ends_quietly(command, cli):
    cli("sketch", "g", "-o", "s.zarr", "--scaled", 1)
    process = command("dump", "s.zarr", "--sample", "a")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupted_command_leaves_nothing(ending, command, here):
    process = command("sketch", "-", "-o", "s.zarr")
    while not list(here.glob("s.zarr/*/zarr.json")):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(ending)
    assert (process.wait(), process.stderr.read()) == (130, b"dkmer: interrupted\n")
    assert not (here / "s.zarr").exists()


def test_without_a_cluster_no_socket_listens_or_connects(here):
    script = """if True:
        import sys, dkmer.cli.exits as cli
        used, watched = [], ("socket.bind", "socket.connect")
        sys.addaudithook(lambda event, _: event in watched and used.append(event))
        print(cli.run("sketch g -o s.zarr".split()), cli.run("compare s.zarr -o p".split()), used)
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0 0 []\n"


def test_a_mistyped_path_is_offered_the_nearest(cli):
    cli("sketch", "g", "-o", "genomes.zarr")
    assert "did you mean g/a.fa.gz?" in cli("compare", "g/a.fa.gzz")[2]
    assert "did you mean genomes.zarr?" in cli("info", "genome.zarr")[2]


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("triangle g", 2, "In dkmer, that is 'compare'."),
        ("histo g/a.fa.gz", 1, "is not a store; `dkmer count` makes one"),
        ("samples g", 1, "is not a store; `dkmer sketch` or `dkmer import` makes one"),
        ("cluster g --scaled 1 --threshold 0.05", 2, "a Mash distance of 0.05 is an ANI of 0.95"),
        ("demo --examples", 2, "needs a folder"),
    ],
)
def test_a_newcomers_mistake_gets_advice(line, status, advice, cli, here):
    ended, _, messages = cli(*line.split())
    assert (ended, advice in messages) == (status, True), messages


@needs_quick_loader
def test_a_job_whose_kernels_are_cached_loads_no_large_library_but_numpy():
    script = """if True:
        import sys, dkmer.cli.exits as cli
        print(cli.run("compare g --scaled 1 -o p --force".split()), *sys.modules)
    """
    for _ in range(2):
        status, *modules = subprocess.check_output(
            [sys.executable, "-c", script], text=True
        ).split()
    assert (status, "numpy" in modules) == ("0", True)
    assert not {"numba", "dask", "zarr", "pandas", "scipy"} & set(modules)
