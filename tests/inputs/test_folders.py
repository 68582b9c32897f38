"""A folder gives one sample a genome, and an archive gives what its folder would."""

import gzip
import io
import os
import tarfile
import warnings
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer import DkmerWarning, InputError
from dkmer.engine import tar_reading
from dkmer.sequences.sources import Source
from tests import plain
from tests.plain import dna
from tests.sequences import writers
from tests.sequences.writers import save, tarred, zipped

pytestmark = pytest.mark.filterwarnings("ignore:too few")
A, B, GENE = dna(400, 1), dna(400, 2), dna(90, 3)
PROTEIN = b">p\nMEEPQSDPSV\n"
READS = plain.fastq([A[:100], A[50:150]]).encode()


def forms_of(stem, genome):
    return {
        f"{stem}.fna": genome, f"{stem}.fsa": genome, f"{stem}.ffn": GENE, f"{stem}.faa": PROTEIN,
        f"{stem}.gbk": writers.genbank([genome]), f"{stem}.gff": writers.gff([genome]),
        f"{stem}.embl": writers.embl([genome]), f"{stem}.tbl": b">Feature c1\n1\t9\tCDS\n",
    }  # fmt: skip


def from_ncbi(accession, genome):
    names = ("cds_from_genomic.fna", "rna.fna")
    files = {
        f"{accession}_ASM1_genomic.fna": genome,
        "protein.faa": PROTEIN,
        **dict.fromkeys(names, GENE),
    }
    files |= {"genomic.gff": writers.gff([]), "genomic.gbff": writers.genbank([genome])}
    return {f"data/{accession}/{name}": content for name, content in files.items()}


FOLDERS = {
    "NCBI datasets": (
        from_ncbi("GCF_1.1", A) | from_ncbi("GCF_2.1", B) | {"README.md": b"# x\n\n> ACGT\nACGT\n"},
        {"GCF_1.1_ASM1_genomic": A, "GCF_2.1_ASM1_genomic": B},
    ),
    "NCBI's own folders": (
        {
            "x_genomic.fna.gz": A,
            "x_cds_from_genomic.fna.gz": GENE,
            "x_rna_from_genomic.fna.gz": GENE,
        }
        | {"y_genomic.gbff": writers.genbank([B]), "y_genomic.gff": writers.gff([])},
        {"x_genomic": A, "y_genomic": B},
    ),
    "Prokka and Bakta": (forms_of("a/a", A) | forms_of("b/b", B), {"a": A, "b": B}),
    "Ensembl": (
        {"E.asm.dna.toplevel.fa": A, "E.asm.cdna.all.fa": GENE, "E.asm.pep.all.fa": PROTEIN},
        {"E.asm.dna.toplevel": A},
    ),
    "an assembler": (
        {"assembly.fasta": A, "assembly_graph.gfa": writers.gfa([A])},
        {"assembly": A},
    ),
    "GFF3 alone": (
        {"a.gff": writers.gff([A]), "a.ffn": GENE, "b.gff": writers.gff([]), "b.ffn": B},
        {"a": A, "b": B},
    ),
    "genes and contigs alone": (
        {"a.ffn": A, "b.fsa": B, "rna.fa": GENE},
        {"a": A, "b": B, "rna": GENE},
    ),
    "numbered bins": ({"bin.fa": A, "bin.1.gbk": writers.genbank([B])}, {"bin.1": B, "bin": A}),
    "reads and their alignment": (
        {"a.fq": READS, "a.sorted.bam": writers.bam([B]), "b.bam": writers.bam([B])},
        {"a": A[:150], "b": B},
    ),
    "what merely starts as sequence does": (
        {
            "a.fa": A,
            "a.dict": b"@HD\tVN:1.0\n@SQ\tSN:c\tLN:9\n",
            "a.clstr": b">Cluster 0\n0\t9nt\n",
            "a.pep": PROTEIN,
            "notes": b"> to do\nrerun it\n",
            "header": b"@HD\tVN:1.0\n",
            "refs.bib": b"@article{x,\n  title={y}\n}\n",
            "old.zip": zipped({"b.fa": B}),
            "odd": B,
            ".hidden/c.fa": B,
            "s.zarr/zarr.json": b"{}",
            "s.zarr/d.fa": B,
        },
        {"a": A, "odd": B},
    ),
}
ARCHIVES = {
    "folder": None,
    "zip": zipped,
    "stored.zip": lambda files: zipped(files, zipfile.ZIP_STORED),
    "tar": tarred,
    "tar.gz": lambda files: tarred({f"./{name}": files[name] for name in reversed(files)}, "gz"),
}


def sketched(*inputs, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        made = dkmer.sketch(list(inputs), scaled=1, **options)
    messages = [str(warning.message) for warning in caught if "too few" not in str(warning.message)]
    return plain.sketches_in(made), messages


def of_sequences(samples):
    return plain.sketches_in(dkmer.sketch(samples, scaled=1))


@pytest.mark.parametrize("archive", ARCHIVES)
@pytest.mark.parametrize("folder", FOLDERS)
def test_one_sample_a_genome(folder, archive, here):
    files, wanted = FOLDERS[folder]
    if ARCHIVES[archive]:
        save({f"all.{archive}": ARCHIVES[archive](files)})
    else:
        save(files, "all.folder")
    found, messages = sketched(f"all.{archive}")
    assert list(found.items()) == list(of_sequences(wanted).items())
    assert len(messages) == (len(files) > len(wanted))
    assert all("passed over" in message for message in messages)


def test_a_file_that_is_named_outright_is_always_read(here):
    save(forms_of("a", A))
    save({"a.zip": zipped(forms_of("b", B)), "a.tar": tarred(forms_of("c", B))})
    found, messages = sketched("a.fna", "a.ffn", "zip://b.ffn::a.zip", "tar://c.ffn::a.tar")
    assert (found, messages) == (
        of_sequences({"a.fna": A, "a.ffn": GENE, "b": GENE, "c": GENE}),
        [],
    )


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_an_address_can_name_a_folder_or_a_pattern_in_an_archive(kind, here):
    save({"x": ARCHIVES[kind]({"d/a.fa": A, "d/b.fa": B, "e/c.fa": GENE})})
    for inner, names in {"": "abc", "d": "ab", "/d/": "ab", "*/[ac].fa": "ac"}.items():
        assert list(sketched(f"{kind}://{inner}::x")[0]) == list(names)
    with pytest.raises(InputError, match="no such file or folder in the archive"):
        sketched(f"{kind}://f::x")


def test_other_chained_addresses_stay_open_while_they_are_read(here):
    save({"x.zip": zipped({"a.fa": A})})
    assert (
        b"".join(map(bytes, Source.at("zip://a.fa::x.zip").blocks())) == plain.fasta([A]).encode()
    )


@settings(max_examples=15)
@given(
    lengths=st.lists(st.sampled_from([0, 40, 300, 5000]), min_size=1, max_size=12),
    held=st.sampled_from([1, 1000, 1 << 25]),
    threads=st.integers(1, 2),
    per_record=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:.*empty sample")
def test_a_tar_is_read_once_however_it_is_shared_out(
    lengths, held, threads, per_record, tmp_path_factory
):
    folder = tmp_path_factory.mktemp("tar")
    files = {
        f"g/{n % 3}/{n}.fna.gz": [dna(length, n), dna(50, n + 99)]
        for n, length in enumerate(lengths)
    }
    save(files | {"g.tar.gz": tarred(files, "gz")}, folder)
    options = {"scaled": 1, "threads": threads, "per_record": per_record}
    wanted = dkmer.sketch(folder / "g", **options)
    passes = []
    with pytest.MonkeyPatch.context() as patch:
        members = tar_reading.tar_members
        patch.setattr(tar_reading, "tar_members", lambda one: passes.append(one) or members(one))
        patch.setattr(tar_reading, "_LARGEST_BATCH", held)
        made = dkmer.sketch(folder / "g.tar.gz", **options)
    assert len(passes) == 1
    assert plain.sketches_in(made) == plain.sketches_in(wanted)
    assert made.samples().drop(columns="files").equals(wanted.samples().drop(columns="files"))


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_an_archive_is_aligned_and_dereplicated_on_a_cluster(kind, cluster, here):
    genome = dna(5000)
    files = {"a.fa": genome, "b.fa.gz": plain.mutated(genome, 5)[:4000], "c.fa": dna(5000, 7)}
    save({"g": ARCHIVES[kind](files)})
    options = {"scaled": 1, "scheduler": cluster.scheduler_address}
    found = dkmer.cluster("g", threshold=0.99, align=True, representatives="kept.txt", **options)
    assert found["representative"].tolist() == ["a", "a", "c"]
    assert dkmer.sketch(from_file="kept.txt", **options).names == ["a", "c"]


def test_a_tar_takes_little_memory_however_much_it_holds(measured, here):
    text = b">a\n" + b"N" * 2_000_000 + dna(1000).encode()
    header = tarfile.TarInfo("huge.fa")
    header.size = 200 * len(text)
    with open("g.tar.gz", "wb") as file:
        member = gzip.compress(text.ljust(-(-len(text) // 512) * 512, b"\0"), 1)
        for number in range(200):
            small = tarfile.TarInfo(f"{number}.fa")
            small.size = len(text)
            file.write(gzip.compress(small.tobuf()) + member)
        file.write(gzip.compress(header.tobuf()) + gzip.compress(text[:-1] + b"\n", 1) * 200)
        file.write(gzip.compress(bytes(-header.size % 512 + 1024)))
    _, peak = measured("sketch", "g.tar.gz", "-o", "s.zarr", "--force", "--memory", "400MB")
    assert (len(dkmer.open("s.zarr")), peak < 400e6) == (201, True)


TAR = tarred({"a.fa": A, "b.fa": B})
ZIP = zipped({"a.fa": A, "b.fa": B}, zipfile.ZIP_STORED)
BROKEN = {
    "a tar cut in a member": (TAR[:1700], "cut short"),
    "a tar cut between members": (TAR[:1024], "cut short"),
    "a damaged header": (TAR[:1024] + b"x" + TAR[1025:], "corrupt"),
    "two tars": (TAR + TAR, "were two of them joined"),
    "a cut tar.gz": (gzip.compress(TAR)[:-6], "gzip data is cut short"),
    "protein in a tar": (tarred({"a.fa": A, "b.fa": PROTEIN}), "tar://b.fa::x: record 1, line 2"),
    "a cut zip": (ZIP[:-50], "zip archive is cut short"),
    "a changed base": (ZIP.replace(A[:20].encode(), b"A" * 20), "zip://a.fa::x.*checksum"),
    "a rare method": (zipped({"a.fa": A}, zipfile.ZIP_LZMA), "unpack the archive"),
    "no sequence": (zipped({"a.txt": b"hello"}), "no FASTA or FASTQ files.*it has a.txt"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_damaged_archive_is_refused_or_left_out(fault, here):
    content, cause = BROKEN[fault]
    save({"x": content, "good.fa": GENE})
    with pytest.raises(InputError, match=cause):
        dkmer.sketch(["good.fa", "x"])
    with pytest.warns(DkmerWarning, match=f"left out .*{cause}"):
        assert dkmer.sketch(["x", "good.fa"], skip_bad=True).names[-1] == "good"


def test_a_tars_links_are_reported_and_its_later_copy_of_a_file_wins(here):
    with tarfile.open("x.tar", "w") as archive:
        for sequence in (A, B):
            member = tarfile.TarInfo("a.fa")
            member.size = len(text := plain.fasta([sequence]).encode())
            archive.addfile(member, io.BytesIO(text))
        link = tarfile.TarInfo("link.fa")
        link.type, link.linkname = tarfile.SYMTYPE, "a.fa"
        archive.addfile(link)
    assert sketched("x.tar") == (
        of_sequences({"a": B}),
        ["x.tar: passed over 1 link in the archive: link.fa"],
    )


def test_a_tar_that_ends_within_a_member_is_refused(here):
    with tarfile.open("x.tar", "w") as archive:
        member = tarfile.TarInfo("a.fa")
        member.size = len(text := plain.fasta([plain.dna(5000)]).encode())
        archive.addfile(member, io.BytesIO(text))
    os.truncate("x.tar", 2048)
    with pytest.raises(InputError, match=r"x\.tar: the tar archive is cut short"):
        dkmer.sketch("x.tar")


@pytest.mark.parametrize("archive", ["folder", "tar"])
def test_mates_are_paired_by_their_names_when_asked(archive, here):
    names = ["x_R1.fq", "x_R2.fq", "y_1.fastq", "y_2.fastq", "lone_R1.fq"]
    names += [f"z_S1_L00{lane}_R{mate}_001.fq" for lane in "12" for mate in "12"]
    files = {name: plain.fastq([dna(60, seed)]).encode() for seed, name in enumerate(names)}
    files |= {"bin.1.fa": A, "bin.2.fa": B}
    save({"r": tarred(files)}) if archive == "tar" else save(files, "r")
    assert len(dkmer.sketch("r", paired=False)) == 11
    with pytest.warns(DkmerWarning, match="no mate for 1 file"):
        table = dkmer.sketch("r", paired=True, scaled=1).samples()
    assert dict(zip(table["name"], table["records"], strict=True)) == {
        "bin.1": 1, "bin.2": 1, "lone_R1": 1, "x": 2, "y": 2, "z_S1": 4,
    }  # fmt: skip
    with warnings.catch_warnings(action="error"):
        dkmer.count("r")


def test_a_broken_link_is_called_so(here, cli):
    save({"g/a.fa": A, "list": b"g/dead.fa\n"})
    os.symlink("gone.fa", "g/dead.fa")
    for arguments in (["g/dead.fa"], ["g"], ["--from-file", "list"]):
        status, _, message = cli("compare", *arguments)
        assert (status, "the link is broken; it points to gone.fa" in message) == (1, True)
        assert "did you mean" not in message
    assert "the link is broken" in cli("info", "g/dead.fa")[2]
