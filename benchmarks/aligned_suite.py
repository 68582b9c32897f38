"""Aligned ANI beside skani and FastANI, for error against MUMmer and for time."""

import importlib.util
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas

import dkmer
from benchmarks.anim import Anim, anim
from benchmarks.measure import Command, bytes_in, program, row, run, verdict
from benchmarks.suite import Suite, limit

_COLUMNS = ["first", "second", *Anim._fields]
_ERROR_HEADER = ("Genomes", "Method", "Pairs", "ANI, mean", "ANI, worst", "Aligned fraction, mean")


class Aligned(Suite):
    NAMES = ("aligned_error", "aligned_time", "aligned_cluster")

    def skani(self, name: str) -> Command | None:
        if not importlib.util.find_spec("pyskani"):
            return None
        return [sys.executable, "-m", "benchmarks.skani_peer", self.listing(name)]

    def fastani(self, name: str) -> Command | None:
        fastani = program("fastANI")
        lists = "--ql", self.listing(name), "--rl", self.listing(name)
        return fastani and [fastani, *lists, "-t", self.threads, "-o", self.out / "fastani.tsv"]

    def aligned_error(self) -> None:
        if not program("nucmer"):
            return
        for name in ("real", "mags"):
            truth = self._truth(name)
            for method, found in self._estimates(name).items():
                _error_row(name, method, truth, found)

    def aligned_time(self) -> None:
        for name, has_goal in (("real", False), ("genomes_150", True)):
            run(self.dkmer_sketch(name, "--sequences"))
            ours = {
                "files": self.dkmer("compare", "--from-file", self.listing(name), "--align"),
                "store": self.dkmer("compare", self.out / f"{name}.zarr", "--align"),
            }
            run(ours["files"])
            # FastANI would take half an hour on the larger one.
            peers = {"skani": self.skani(name), "FastANI": None if has_goal else self.fastani(name)}
            costs = self.time(ours | peers, warm=name)
            for kind, peer in itertools.product(ours, sorted(costs.keys() - ours.keys())):
                ratio = costs[peer].cpu_seconds / costs[kind].cpu_seconds
                result = f"{ratio:.1f}x in CPU time"
                row(
                    f"`compare --align` {name}, from its {kind}",
                    f"{costs[kind]}; CPU {costs[kind].cpu_seconds:.1f} s",
                    f"{peer} {costs[peer]}; CPU {costs[peer].cpu_seconds:.1f} s",
                    *(verdict(result, "≥ 4x", ratio >= 4) if has_goal else (result, "")),
                )
        store = self.out / "real.zarr"
        bits = 8 * bytes_in(store) / dkmer.open(store).samples()["length"].sum()
        limit("store of real with `--sequences`", f"{bits:.2f} bits a base", bits, 2.2)

    def aligned_cluster(self) -> None:
        run(self.dkmer_sketch("clonal", "--sequences"))
        inputs = {
            "store": [self.out / "clonal.zarr"],
            "files": ["--from-file", self.listing("clonal")],
        }
        for kind, given in inputs.items():
            plain = self.dkmer("cluster", *given, "--threshold", 0.99, "--memory", "1GB")
            costs = self.time({"plain": plain, "aligned": [*plain, "--align"]}, warm="clonal")
            ratio = costs["aligned"].seconds / costs["plain"].seconds
            is_met = ratio <= 10 and costs["aligned"].megabytes <= 1000
            row(
                f"`cluster --align` clonal at 0.99, from its {kind}",
                costs["aligned"],
                f"without `--align` {costs['plain']}",
                *verdict(f"{ratio:.1f} of its time", "≤ 10, 1 GB", is_met),
            )

    def _truth(self, name: str) -> pandas.DataFrame:
        """ANIm for each pair of one species. It is kept beside the workloads."""
        path = self.workloads.root / f"{name}.anim.tsv"
        if not path.exists():
            pairs = [
                (first, second)
                for first, second in itertools.combinations(self.workloads.files(name), 2)
                if first.stem.split("_")[0] == second.stem.split("_")[0]
            ]
            with ThreadPoolExecutor(self.threads) as pool:
                rows = pool.map(lambda pair: (pair[0].stem, pair[1].stem, *anim(*pair)), pairs)
            pandas.DataFrame(rows, columns=_COLUMNS).to_csv(path, sep="\t", index=False)
        return pandas.read_csv(path, sep="\t")

    def _estimates(self, name: str) -> dict[str, pandas.DataFrame]:
        """What each method gives, in the columns of the truth."""
        pairs = dkmer.compare(self.workloads.files(name), align=True, threads=self.threads).pairs()
        aligned = pairs[["query", "match", "aligned_ani", "query_aligned", "match_aligned"]]
        estimates = {
            "dkmer `aligned_ani`": aligned.set_axis(_COLUMNS, axis=1),
            "dkmer `ani`": pairs[["query", "match", "ani"]].set_axis(_COLUMNS[:3], axis=1),
        }
        if skani := self.skani(name):
            run(skani, keep=self.out / "skani.tsv")
            estimates["skani"] = _peer_table(self.out / "skani.tsv")
        if fastani := self.fastani(name):
            run(fastani)
            # It gives a percentage, and then the query's fragments: those mapped, and all of them.
            table = _peer_table(self.out / "fastani.tsv")
            table["identity"] /= 100
            table["first_aligned"] /= table["second_aligned"]
            estimates["FastANI"] = table.assign(second_aligned=float("nan"))
        return estimates


def _peer_table(path: Path) -> pandas.DataFrame:
    names = dict.fromkeys([0, 1], lambda file: Path(file).stem)
    return pandas.read_csv(path, sep="\t", names=_COLUMNS, converters=names)


def _error_row(name: str, method: str, truth: pandas.DataFrame, found: pandas.DataFrame) -> None:
    """Print absolute errors in points. A pair that a method gives both ways takes their mean."""
    exchanged = {"first": "second", "first_aligned": "second_aligned"}
    exchanged |= {new: old for old, new in exchanged.items()}
    both_ways = pandas.concat([found, found.rename(columns=exchanged)])
    estimates = both_ways.groupby(["first", "second"]).mean()
    truth = truth.set_index(["first", "second"])
    errors = 100 * (estimates.reindex(truth.index) - truth).abs()
    identity = errors["identity"]
    fraction = errors[["first_aligned", "second_aligned"]].mean().mean()
    row(
        name,
        method,
        f"{identity.count()} of {len(truth)}",
        f"{identity.mean():.2f}",
        f"{identity.max():.2f}",
        "" if pandas.isna(fraction) else f"{fraction:.2f}",
        header=_ERROR_HEADER,
    )
