"""Other formats beside FASTA, a tarball of many genomes, and appending to a large folder."""

import shutil

from benchmarks.measure import Command, in_turn, program, run
from benchmarks.report import INPUTS
from benchmarks.suite import Suite


class Inputs(Suite):
    NAMES = ("formats", "tarball", "appending")

    def _sketch(self, *arguments: object) -> Command:
        return self.dkmer("sketch", *arguments, "-o", self.out / "inputs.zarr", "--force")

    def _beside(self, job: str, ours: Command, name: str, other: Command, warm: str) -> None:
        costs = self.time({"dkmer": ours, name: other}, warm=warm)
        INPUTS.add(job, costs["dkmer"], f"{name}: {costs[name]}")

    def formats(self) -> None:
        fasta = self._sketch(*self.workloads.files("genomes_150"))
        for name, workload in {"GenBank": "genbank", "GFF3": "gff", "GFA": "gfa"}.items():
            ours = self._sketch(*self.workloads.files(workload))
            self._beside(f"`sketch` 150 of *genomes* as {name}", ours, "As FASTA", fasta, workload)
        if samtools := program("samtools"):
            plain, gzipped = self.workloads.files("reads")
            for name, other, fastq in (("SAM", "As FASTQ", plain), ("BAM", "Gzipped", gzipped)):
                path = self.out / f"reads.{name.lower()}"
                run([samtools, "import", "-0", plain, "-o", path])
                job = f"`sketch` *reads* as {name}"
                self._beside(job, self._sketch(path), other, self._sketch(fastq), "reads")

    def tarball(self) -> None:
        tarball = self._sketch(*self.workloads.files("many_tar"), "--scaled", 10)
        plain = self._sketch(*self.workloads.files("many"), "--scaled", 10, "--per-record")
        costs = in_turn({"tarball": tarball, "plain": plain}, 1, self.workloads.files("many"))
        job = "`sketch` *many*, as a tar of gzipped files"
        INPUTS.add(job, costs["tarball"], f"As 100 plain files: {costs['plain']}")

    def appending(self) -> None:
        folder = self.out / "growing"
        folder.mkdir()
        *earlier, last = self.workloads.files("diverse_10008")[:10_001]
        for path in earlier:
            (folder / path.name).hardlink_to(path)
        whole = run(self._sketch(folder))
        shutil.copy(last, folder)
        store = self.out / "inputs.zarr"
        added = run(self.dkmer("sketch", folder, "-o", store, "--append"))
        job = "`sketch --append` a folder with one genome more"
        INPUTS.add(job, added, f"Its first 10,000 of 500 kbp: {whole}")
