"""Profiles as users get them: with lineages, as a frame, and in other programs' formats."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dkmer.errors import OptionError
from dkmer.formats.lineages import METADATA, RANKS, Lineage, Taxonomy
from dkmer.formats.output import check_output, output_folder, path_of, write_records, write_whole
from dkmer.formats.profiles import Profile, cami_profile, kraken_report, sylph_table
from dkmer.options import Destination, Table
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas

_NUMBERS = ("ani", "naive_ani", "coverage", "taxonomic_abundance", "sequence_abundance")
UNCLASSIFIED = "unclassified"


class ProfileReport:
    """What is to be made of profiles."""

    def __init__(
        self,
        genomes: SampleTable,
        taxonomy: Table | Iterable[Table] | None,
        format: str,
        output: Destination | None,
        force: bool,
        columns: str | Iterable[str] | None = None,
    ) -> None:
        self.taxonomy = Taxonomy.of(taxonomy, genomes)
        if not self.taxonomy and format in ("kreport", "cami"):
            raise OptionError(
                f"--format {format} needs --taxonomy: a file of lineages, or the word {METADATA}"
            )
        self.genomes = genomes
        self.format = format
        self.output = output
        self.force = force
        self.columns = columns

    def check_output(self, queries: int) -> None:
        """A Kraken report is of one read set, so several need a folder."""
        if self.output is None or not self._needs_folder(queries):
            check_output(self.output, self.force)
        elif (path := path_of(self.output)) is None or os.path.isfile(path):
            raise OptionError("a kreport is of one read set; for several, give -o a folder")
        elif os.path.isdir(path) and not self.force:
            for name in os.listdir(path):
                if name.endswith(".kreport"):
                    check_output(os.path.join(path, name), self.force)

    def deliver(self, profiles: Sequence[Profile], files: dict[str, str]) -> "pandas.DataFrame":
        """Write the output, if there is one. `files` has the first file of each query."""
        present = {organism.genome for profile in profiles for organism in profile.organisms}
        lineages = self.taxonomy.lineages(present) if self.taxonomy else {}
        frame = self._frame(profiles, lineages)
        if self.output is None or self.format == "table":
            write_records(frame, self.output, self.force, self.columns)
        elif self.format == "cami":
            text = b"".join(cami_profile(one, lineages) for one in profiles)
            write_whole(text, self.output, self.force)
        elif self.format == "sylph":
            text = sylph_table(profiles, files, self._files_and_names(present))
            write_whole(text, self.output, self.force)
        elif self._needs_folder(len(profiles)):
            with output_folder(folder := path_of(self.output) or "-"):
                for profile, name in zip(profiles, _file_names(profiles), strict=True):
                    path = os.path.join(folder, f"{name}.kreport")
                    write_whole(kraken_report(profile, lineages), path, self.force)
        else:
            write_whole(kraken_report(profiles[0], lineages), self.output, self.force)
        return frame

    def _needs_folder(self, queries: int) -> bool:
        path = "" if self.output is None else path_of(self.output) or ""
        is_folder = path.endswith("/") or os.path.isdir(path)
        return self.format == "kreport" and (queries > 1 or is_folder)

    def _frame(
        self, profiles: Sequence[Profile], lineages: dict[int, Lineage]
    ) -> "pandas.DataFrame":
        import pandas

        found = [(profile, one) for profile in profiles for one in profile.organisms]
        texts = {
            "query_name": [profile.query_name for profile, _ in found],
            "name": [self.genomes.names[one.genome] for _, one in found],
        }
        frame = pandas.DataFrame(texts, dtype=object)
        for column in _NUMBERS:
            frame[column] = pandas.Series([getattr(one, column) for _, one in found], dtype=float)
        if self.taxonomy:
            known = [lineages.get(one.genome) for _, one in found]
            frame["lineage"] = [one.text if one else float("nan") for one in known]
        frame.attrs["unexplained"] = {one.query_name: float(one.unexplained) for one in profiles}
        return frame

    def _files_and_names(self, genomes: set[int]) -> dict[int, tuple[str, str]]:
        ids = sorted(genomes)
        found = self.genomes.select(np.array(ids, np.int64))
        return dict(zip(ids, zip(found.first_files(), found.names, strict=True), strict=True))


def _file_names(profiles: Sequence[Profile]) -> list[str]:
    """Names can hold slashes, and two can differ by nothing else."""
    names = [re.sub(r"[/\\]|^\.", "_", profile.query_name) for profile in profiles]
    if len(set(names)) == len(names):
        return names
    return [f"{number}_{name}" for number, name in enumerate(names, 1)]


def taxon_table(
    profiles: "pandas.DataFrame", rank: str | None = None, abundance: str = "taxonomic_abundance"
) -> "pandas.DataFrame":
    """Turn what `Collection.profile` gave into a table of read sets by taxa.

    Args:
        profiles: The frame, or one that was read from the table that `dkmer profile` wrote.
        rank: domain, phylum, class, order, family, genus, species or strain, which need lineages;
            or genome. The default is species if there are lineages, and otherwise genome.
        abundance: The column to add up: taxonomic_abundance, sequence_abundance or coverage.

    Returns:
        A frame with a row for each read set and a column for each taxon, the most abundant first.
        Genomes without a taxon of that rank come together as "unclassified".

    Raises:
        OptionError: There is no such rank or column, or the rank needs lineages.

    Example:
        >>> import pandas
        >>> found = {"query_name": "gut", "name": ["a", "b"], "taxonomic_abundance": [0.75, 0.25]}
        >>> dkmer.taxon_table(pandas.DataFrame(found)).loc["gut"].to_dict()
        {'a': 0.75, 'b': 0.25}
    """
    has_lineages = "lineage" in profiles.columns
    rank = rank or ("species" if has_lineages else "genome")
    if rank not in (*RANKS, "genome"):
        raise OptionError(f"unknown rank {rank!r}; choose from {', '.join(RANKS)} and genome")
    if abundance not in _NUMBERS[2:] or abundance not in profiles.columns:
        raise OptionError(f"the abundance is a column among {', '.join(_NUMBERS[2:])}")
    if rank == "genome":
        taxa = profiles["name"]
    elif has_lineages:
        texts = profiles["lineage"].fillna("").astype(str)
        taxa = texts.map(
            lambda text: Lineage.of_text(text).names[RANKS.index(rank)] or UNCLASSIFIED
        )
    else:
        raise OptionError(f"the rank {rank} needs lineages; profile with --taxonomy")
    sums = profiles[abundance].groupby([profiles["query_name"], taxa.rename(rank)]).sum(min_count=1)
    queries = dict.fromkeys([*profiles.attrs.get("unexplained", ()), *profiles["query_name"]])
    table = sums.unstack(fill_value=0.0).reindex(list(queries), fill_value=0.0)
    return table[table.sum().sort_values(ascending=False, kind="stable").index]
