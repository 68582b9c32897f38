"""Other formats beside FASTA, a tarball of many genomes, and appending to a large folder."""

import shutil

from benchmarks.measure import Command, Cost, program, row, run
from benchmarks.suite import Suite


class Inputs(Suite):
    NAMES = ("formats", "tarball", "appending")

    def _sketch(self, *arguments: object) -> Command:
        return self.dkmer("sketch", *arguments, "-o", self.out / "inputs.zarr", "--force")

    def _beside(self, job: str, ours: Command, name: str, other: Command, warm: str) -> None:
        run(ours)
        costs = self.time({"dkmer": ours, name: other}, warm=warm)
        _relative_row(job, costs["dkmer"], name, costs[name])

    def formats(self) -> None:
        fasta = self._sketch(*self.workloads.files("genomes_150"))
        for name, workload in {"GenBank": "genbank", "GFF3": "gff", "GFA": "gfa"}.items():
            ours = self._sketch(*self.workloads.files(workload))
            self._beside(f"`sketch` genomes_150 as {name}", ours, "as FASTA", fasta, workload)
        if samtools := program("samtools"):
            plain, gzipped = self.workloads.files("reads")
            for name, fastq in {"SAM": plain, "BAM": gzipped}.items():
                path = self.out / f"reads.{name.lower()}"
                run([samtools, "import", "-0", plain, "-o", path])
                job = f"`sketch` reads as {name}"
                self._beside(job, self._sketch(path), fastq.name, self._sketch(fastq), "reads")

    def tarball(self) -> None:
        tarball = self._sketch(*self.workloads.files("many_tar"), "--scaled", 10)
        plain = self._sketch(*self.workloads.files("many"), "--scaled", 10, "--per-record")
        self._beside("`sketch` many_tar", tarball, "many", plain, "many_tar")

    def appending(self) -> None:
        folder = self.out / "growing"
        folder.mkdir()
        *earlier, last = self.workloads.files("diverse_20480")[:10_001]
        for path in earlier:
            (folder / path.name).hardlink_to(path)
        whole = run(self._sketch(folder))
        shutil.copy(last, folder)
        store = self.out / "inputs.zarr"
        added = run(self.dkmer("sketch", folder, "-o", store, "--append"))
        _relative_row("`sketch --append` a folder with one genome more", added, "its 10,000", whole)


def _relative_row(job: str, ours: Cost, name: str, other: Cost) -> None:
    row(job, ours, f"{name} {other}", f"{ours.seconds / other.seconds:.1f} of its time", "")
