"""Distant genomes, viruses and genes, beside FastANI, skani, Vclust and blastn."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import dkmer
from benchmarks.aligned_suite import COLUMNS, Aligned, add_errors
from benchmarks.anib import anib
from benchmarks.measure import Cost, in_turn, program, run
from benchmarks.report import ALIGNING, CHECKS, GROWTH
from benchmarks.workloads import PHAGE_GROUPS, changed_phages

_BLASTED_GENOMES = 25  # one copy of each real genome


class Distant(Aligned):
    NAMES = ("distant_error", "distant_time", "total_ani", "phages", "genes")

    def distant_error(self) -> None:
        if not program("blastn"):
            return
        files = self.workloads.files("genera")
        path = self.workloads.root / "genera.anib.tsv"
        if not path.exists():
            pairs = list(zip(files[:4], files[4:], strict=True))
            with ThreadPoolExecutor(self.threads) as pool:
                rows = pool.map(lambda pair: (pair[0].stem, pair[1].stem, *anib(*pair)), pairs)
            pandas.DataFrame(rows, columns=COLUMNS).to_csv(path, sep="\t", index=False)
        for method, found in self.estimates("genera", sensitive=True).items():
            add_errors("genera", method, pandas.read_table(path), found)

    def distant_time(self) -> None:
        ours = self.dkmer("compare", "--from-file", self.listing("genera"), "--sensitive")
        costs = self.time({"dkmer": ours, "FastANI": self.fastani("genera")}, "genera")
        ALIGNING.add_costs("`compare --sensitive` *genera*", costs, by_cpu=True)

    def total_ani(self) -> None:
        """Pairs of phages whose changes are known."""
        records, truth = changed_phages(100, np.random.default_rng(0))
        path = self.out / "pairs.fa"
        path.write_bytes(records)
        pairs = dkmer.compare(path, per_record=True, metric="total-ani").pairs()
        found = {"dkmer": pairs.set_index("query")["total_ani"]}
        if self._vclust(path):
            table = pandas.read_table(self.out / "vclust.tsv")
            found["Vclust"] = table.set_index("query")["tani"]
        errors = []
        for name, values in found.items():
            error = (values.reindex(truth).fillna(0) - list(truth.values())).abs().mean()
            errors.append(f"{name}: {100 * error:.2f}")
        CHECKS.add(
            "The mean error of `total-ani` for 100 pairs of phages, in points", "; ".join(errors)
        )

    def phages(self) -> None:
        costs = {}
        for name in ("phages", "phages_20000"):
            (path,) = self.workloads.files(name)
            ours = self.dkmer("compare", path, "--per-record", "--metric", "total-ani")
            costs[name] = self.time(
                {"dkmer": [*ours, "-o", self.out / "phages.tsv", "--force"]}, name
            )
            if name == "phages" and (peer := self._vclust(path)):
                costs[name]["Vclust"] = peer
        ALIGNING.add_costs("`compare --metric total-ani` 2,000 *phages*", costs["phages"])
        beside = f"2,000: {costs['phages']['dkmer']}"
        GROWTH.add("`compare --metric total-ani` 20,000 *phages*", costs[name]["dkmer"], beside)
        pairs = pandas.read_table(self.out / "phages.tsv")
        wrong = [
            _wrong_groups(pairs, *group) for group in zip((0.95, 0.7), PHAGE_GROUPS, strict=True)
        ]
        measure = (
            "Of 20,000 *phages*, those whose linked group is not their species, or their genus"
        )
        CHECKS.add(measure, " and ".join(map(str, wrong)))

    def genes(self) -> None:
        """blastn would take half an hour for all the genomes, so it gets only the first."""
        (genes,) = self.workloads.files("genes")
        run(self.dkmer_sketch("genomes", "--sequences"))
        costs = self.time({"dkmer": self.dkmer("locate", self.out / "genomes.zarr", genes)})
        ALIGNING.add_costs("`locate` *genes* in the store of *genomes*", costs)
        if not program("blastn"):
            return
        files = self.workloads.files("genomes")[:_BLASTED_GENOMES]
        joined = self.out / "some.fa"
        joined.write_bytes(b"".join(path.read_bytes() for path in files))
        run(["makeblastdb", "-dbtype", "nucl", "-in", joined])
        columns = "qseqid sseqid pident qstart qend qlen sstart send"
        blastn = ["blastn", "-task", "blastn", "-db", joined, "-query", genes, "-evalue", 1e-10]
        blastn += [
            "-outfmt",
            f"6 {columns}",
            "-num_threads",
            self.threads,
            "-out",
            self.out / "hits",
        ]
        ours = self.dkmer("locate", joined, genes, "--per-record")
        costs = in_turn({"dkmer": ours, "blastn": blastn}, self.repeats)
        ALIGNING.add_costs(f"The same, in a file of {_BLASTED_GENOMES} of them", costs)
        hits = pandas.read_table(self.out / "hits", names=columns.split())
        hits = hits.query("pident >= 85 and qend - qstart + 1 >= 0.8 * qlen").reset_index()
        found = dkmer.locate(files, genes, best=False)
        both = hits.merge(found, left_on=["qseqid", "sseqid"], right_on=["query", "contig"])
        are_found = both["index"][
            ((both["sstart"] + both["send"]) / 2).between(both["start"], both["end"])
        ]
        measure = f"blastn's {len(hits):,} hits of *genes* from 85% identity that `locate` finds"
        CHECKS.add(measure, f"{are_found.nunique() / len(hits):.2%}")

    def _vclust(self, path: object) -> Cost | None:
        if not (vclust := program("vclust")):
            return None
        options = "-i", path, "-t", self.threads
        kept = self.out / "filter.txt"
        cost = run([vclust, "prefilter", *options, "--min-ident", 0.7, "-o", kept])
        return cost.then(
            run([vclust, "align", *options, "--filter", kept, "-o", self.out / "vclust.tsv"])
        )


def _wrong_groups(pairs: pandas.DataFrame, threshold: float, size: int) -> int:
    """How many genomes are in a linked group other than their true one, of so many in a row."""
    close = pairs[pairs["total_ani"] >= threshold]
    ends = tuple(close[side].str[1:].astype(int) for side in ("query", "match"))
    count = 20_000
    _, groups = connected_components(coo_array((np.ones(len(close)), ends), (count, count)), False)
    sizes = np.bincount(groups)
    rows = groups.reshape(-1, size)
    return size * int(np.sum((rows != rows[:, :1]).any(axis=1) | (sizes[rows[:, 0]] != size)))
