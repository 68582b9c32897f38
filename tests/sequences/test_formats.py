"""GenBank, EMBL, GFF3, GFA, SAM and BAM give what their FASTA would."""

import gzip
import io
import shutil
import subprocess

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqFeature import SeqFeature, SimpleLocation
from Bio.SeqRecord import SeqRecord
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer import InputError
from dkmer.sequences.chunks import Chunk, split
from tests import plain
from tests.counts.test_count import dumped
from tests.plain import dna
from tests.sequences import writers
from tests.sequences.test_reader import expected, read, saved

RECORDS = [dna(300, 1), dna(10, 2), dna(90, 3) + "NR" + dna(41, 4), dna(120, 5)]
pytestmark = pytest.mark.filterwarnings("ignore:too few")


@given(
    records=st.lists(st.text("ACGTACGTACGTNR", min_size=1, max_size=200), min_size=1, max_size=4),
    format=st.sampled_from(sorted(writers.FORMATS)),
    newline=st.sampled_from([b"\n", b"\r\n", b"\r"]),
    block=st.sampled_from([7, 100, 1 << 20]),
    size=st.sampled_from([150, 10**6]),
)
@pytest.mark.filterwarnings("ignore:1 empty sample")
def test_every_format_reads_as_its_records(records, format, newline, block, size, tmp_path):
    content = writers.FORMATS[format](records)
    if format != "bam":
        content = content.replace(b"\n", newline)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("conversion.lines", "conversion.bam"):
            patch.setattr(f"dkmer.sequences.{module}.BLOCK_SIZE", block)
        assert read([Chunk(saved(tmp_path, content))]) == expected(records)
    table = dkmer.count(tmp_path / "input", k=5, forward=True, chunk_size=size)
    assert dumped(table) == plain.occurrences(records, 5)


def test_a_sam_file_is_shared_out(tmp_path):
    records = [dna(100, seed) for seed in range(40)]
    pieces = split(saved(tmp_path, writers.sam(records)), 2000)
    assert len(pieces) > 5
    assert read(pieces) == expected(records)


def test_a_genome_has_one_sketch_in_every_format_and_archive(here):
    files = {f"genome.{ending}": write(RECORDS) for ending, write in writers.FORMATS.items()}
    files |= {f"{name}.gz": gzip.compress(content) for name, content in files.items()}
    files |= {
        "no ending": writers.genbank(RECORDS),
        "marked.gbk": b"\xef\xbb\xbf" + files["genome.gbff"],
    }
    files |= {
        f"{name}.zip": writers.zipped({name: files[name]}) for name in ("genome.bam", "genome.embl")
    }
    files |= {"genome.tar.xz": writers.tarred({"genome.gff": files["genome.gff3"]}, "xz")}
    writers.save(files)
    made = dkmer.sketch({name: here / name for name in files}, scaled=1)
    wanted = plain.sketches_in(dkmer.sketch({"a": RECORDS}, scaled=1))["a"]
    assert plain.sketches_in(made) == dict.fromkeys(files, wanted)
    assert set(made.samples()[["length", "records", "n50"]].itertuples(index=False)) == {
        (563, 4, 300)
    }


@pytest.mark.parametrize("format", ["genbank", "embl"])
def test_biopython_agrees(format, tmp_path):
    records = [
        SeqRecord(
            Seq(sequence), f"AB00{number}.{number + 1}", f"AB00{number}", "Escherichia coli " * 9,
            features=[SeqFeature(SimpleLocation(0, 9), "CDS", qualifiers={"note": ["// ORIGIN"]})],
            annotations={"molecule_type": "DNA", "organism": "Escherichia coli"},
        )
        for number, sequence in enumerate(RECORDS)
    ]  # fmt: skip
    SeqIO.write(records, text := io.StringIO(), format)
    theirs = list(SeqIO.parse(io.StringIO(text.getvalue()), format))
    names, kmers = read([Chunk(saved(tmp_path, text.getvalue()))])
    assert names == [record.id for record in theirs]
    assert kmers == expected([str(record.seq) for record in theirs])[1]


@pytest.mark.skipif(not shutil.which("samtools"), reason="needs samtools")
def test_samtools_agrees(here):
    text = writers.sam([dna(50 + seed, seed) for seed in range(3000)]).decode()
    text = text.replace("r2\t0\t", "r2\t65\t").replace("r3\t16\t", "r2\t145\t")
    writers.save({"a.sam": text.encode()})
    subprocess.run(["samtools", "view", "-b", "-o", "a.bam", "a.sam"], check=True)
    theirs = subprocess.run(["samtools", "fasta", "a.bam"], check=True, capture_output=True).stdout
    options = {"k": 21, "forward": True}
    writers.save({"theirs.fa": theirs})
    wanted = dumped(dkmer.count("theirs.fa", **options))
    titles = [line[1:] for line in theirs.decode().splitlines() if line[0] == ">"]
    assert "r2/2" in titles
    for name in ("a.sam", "a.bam"):
        assert dumped(dkmer.count(name, **options)) == wanted
        assert dkmer.sketch(name, per_record=True).names == titles


GENBANK, EMBL, SAM, GFA = (writers.FORMATS[one](RECORDS) for one in ("gbff", "embl", "sam", "gfa"))
BAM = writers.unpacked_bam(RECORDS)
FIRST_LINE = GENBANK.split(b"ORIGIN\n")[1].splitlines(keepends=True)[0]
BROKEN = {
    "cut GenBank": (GENBANK[:-30], "GenBank line .*cut short: the record r3 does not end with //"),
    "cut EMBL": (EMBL[:-3], "EMBL line .*cut short"),
    "GenBank cut, then joined": (
        GENBANK[:500] + b"\n" + GENBANK,
        "line 14: the record r0 is cut short",
    ),
    "a lost line": (GENBANK.replace(FIRST_LINE, b""), "line 14: .*has 240 bases.* says 300"),
    "contigs alone": (
        b"LOCUS       x 90 bp\nCONTIG      join(AB1.1:1..90)\n//\n",
        "line 3: the record x has no sequence",
    ),
    "an empty ORIGIN": (writers.genbank([""]), "r0 has no sequence"),
    "GenPept": (b"LOCUS       x 9 aa\n", "line 1: the record x is protein"),
    "a wrong letter": (GENBANK.replace(b"       61 ", b"       61 !"), "line 11: '!' is not a"),
    "a comment's mark": (GENBANK.replace(b"       61 ", b"       61 #"), "line 11: '#' is not a"),
    "FASTA after GenBank": (GENBANK + b">a\nACGT\n", "a record should start here, with LOCUS"),
    "annotation alone": (writers.gff([]), "GFF line 3: it has annotation and no sequence"),
    "protein in GFF": (writers.gff(["MEEP"]), "GFF line 5: .*protein"),
    "a segment without sequence": (GFA + b"S\tx\t*\tLN:i:9\n", "GFA line 11: .*no sequence"),
    "no segment": (b"H\tVN:Z:1.0\n", "no segment"),
    "no GFA": (GFA + b"ACGT\n", "GFA line 11: this is no GFA line"),
    "cut SAM": (SAM[:-60], "SAM line 14: this is no SAM record"),
    "SAM cut in a quality": (
        SAM[: SAM.index(b"@@@") + 9],
        "SAM line 3: the quality is not as long",
    ),
    "BAM cut in a record": (plain.bgzf(BAM[:-9]), "BAM: record 12: the file is cut short"),
    "BAM cut in its header": (plain.bgzf(BAM[:30]), "header is cut short"),
    "BAM cut between blocks": (plain.bgzf(BAM)[:-28], "end-of-file block is missing"),
    "corrupt BAM": (plain.bgzf(BAM[:90] + bytes(40) + BAM[130:]), "BAM: record 1: it is corrupt"),
    "CRAM": (b"CRAM\3\0", "samtools fastq"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_damaged_file_is_refused_with_its_cause(fault, tmp_path):
    content, cause = BROKEN[fault]
    with pytest.raises(InputError, match=f"input: .*{cause}"):
        read([Chunk(saved(tmp_path, content))])


@pytest.mark.parametrize("text", ["r\t4\t*\t0\t0\t*\t*\t0\t0\tGATTACA\tIIIIIII", "S\t1\tGATTACA"])
def test_blanks_that_an_editor_leaves_are_ignored(text, tmp_path):
    header = "@HD\tVN:1.6" if text.startswith("r") else "H\tVN:Z:1.0"
    (tmp_path / "a").write_text(f"{header}\n \n{text}  \n \t\n")
    assert plain.dumped(dkmer.count(tmp_path / "a", k=7)) == {"GATTACA": 1}


def test_prokkas_name_may_run_into_the_length(tmp_path):
    text = writers.genbank(RECORDS[:1]).replace(b"locus0" + b" " * 18, b"NODE_1_cov_27.6")
    text = text.replace(b"VERSION     r0", b"VERSION")
    assert read([Chunk(saved(tmp_path, text))])[1] == expected(RECORDS[:1])[1]


@pytest.mark.parametrize("format", ["sam", "bam"])
def test_too_few_reads_are_not_aligned(format, here):
    writers.save({"reads": writers.FORMATS[format](RECORDS)})
    with pytest.raises(InputError, match="too little depth"):
        dkmer.sketch("reads", sequences=True)
