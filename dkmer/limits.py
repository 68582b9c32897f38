"""What dkmer refuses to take on. docs/commands.md lists these. Every layer may import this."""

from dkmer.errors import OptionError

MOST_SCALED = 10**6
MOST_ABUNDANCE = 1 << 44
DESCRIPTION_BYTES = 4096
GENOME_LETTERS = 2 * 10**9
QUERY_LETTERS = 10**8
NAME_BYTES = 10**7
SAMPLES = 50_000_000
SHEET_BYTES = 1 << 30
SIGNATURE_BYTES = 2 * 10**9
MATRIX_CELLS = 10**9
TREE_LEAVES = 100_000
HEAT_MAP_SAMPLES = 10_000
PLOTTED_QUERIES = 20


def check_samples(count: int) -> None:
    if count > SAMPLES:
        raise OptionError(
            f"a collection can have {SAMPLES:,} samples, and this is more; for reads, leave out "
            "--per-record"
        )
