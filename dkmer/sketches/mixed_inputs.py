"""Samples from wherever a command takes them: stores, signatures and sequence files."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.shuffle import build_partials
from dkmer.engine.stores import Store
from dkmer.errors import StoreError, warn
from dkmer.formats.sourmash.reading import is_signature_file, signature_files_below
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.finding import find_samples, listed_inputs, lone_file, with_tables_as_options
from dkmer.inputs.first_reads import DRAFT_BYTES, Head
from dkmer.inputs.folders import files_below, format_in_folder, regular_file
from dkmer.inputs.names import safe_names
from dkmer.inputs.pairing import holds_reads
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.messages import chose
from dkmer.options import InputOptions, RunOptions, SketchOptions, only, without
from dkmer.sequences.sources import Source
from dkmer.sketches.building import build_collection, check_no_min_count, sketch_genomes
from dkmer.sketches.combining import LabelledMethod, combine, common_method, with_parameters
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.recorded_files import read_recorded, with_genomes
from dkmer.sketches.registry import COLLECTION, choose_method
from dkmer.sketches.sensitive_screen import is_sensitive_enough, sensitive_method
from dkmer.store.manifest import is_store
from dkmer.store.samples import DENSITIES, SampleTable

_MOST_QUERY_KMERS = 200_000_000  # A query is sketched more densely only up to this many.
_MANY_RECORDS = 20  # A finished genome has fewer.


class Genomes(NamedTuple):
    """Whole genomes, wherever they came from."""

    genomes: GenomeSet
    samples: SampleTable


@dataclass(frozen=True)
class Inputs:
    """What a user has named. Nothing large is read until `sketches` is called."""

    stores: list[Store[Any]]
    signatures: list[Source]
    files: SampleFiles | None
    options: InputOptions

    @classmethod
    def find(
        cls,
        given: Any,
        options: InputOptions,
        store_of: Callable[[Any], Store[Any]],
    ) -> "Inputs":
        """Sort paths and results by what they are. A mapping names sequences.

        `store_of` opens a result or the path of a store, which can be of any kind.
        """
        if isinstance(given, Mapping):
            return cls([], [], find_samples(given, options), options)
        given, options = with_tables_as_options(given, options)
        stores = []
        signatures: list[Source] = []
        paths = []
        for item in listed_inputs(given, options):
            if not isinstance(item, str | os.PathLike) or is_store(os.fspath(item)):
                stores.append(store_of(item))
            elif found := _signatures_at(os.fspath(item)):
                signatures += map(Source.at, found)
            else:
                paths.append(item)
        if paths or options.get("samples") is not None or not (stores or signatures):
            files = find_samples(paths, without(options, ["from_file"]))
            return cls(stores, signatures, files, options)
        return cls(stores, signatures, None, options)

    @property
    def are_all_stores(self) -> bool:
        return not self.signatures and self.files is None

    @property
    def have_reads(self) -> bool:
        """Whether some of the files are named as reads are."""
        return bool(self.files and any(holds_reads(one.location) for one in self.files.sources))

    @property
    def lone_file(self) -> Source | None:
        """The only input, if that is a file whose records may each be a sample."""
        source = None if self.stores or self.signatures else lone_file(self.files, self.options)
        if source is None or holds_reads(source.location) or Head.of(source).holds_reads:
            return None
        return source

    def per_record(self) -> "Inputs":
        assert self.files
        files = self.files._replace(per_record=True, paired=False)
        return replace(self, files=files, options=self.options | {"per_record": True})

    def as_several(self) -> "Inputs":
        """The samples of a job that needs several, which a lone file gives as its records."""
        if (source := self.lone_file) is None:
            return self
        head = Head.of(source, DRAFT_BYTES)
        if head.is_all and len(head.titles) < 2:
            return self
        if head.has_contigs or head.has_short_reads:
            kind = "one draft assembly" if head.has_contigs else "reads"
            chose(f"{source.label} looks like {kind}, and --per-record splits it")
            return self
        chose(f"each record of {source.label} is a sample")
        return self.per_record()

    def as_genomes(self) -> "Inputs":
        """The genomes that queries are put to. Since one is enough, records must be relatives."""
        head = Head.of(self.lone_file, DRAFT_BYTES) if self.lone_file else Head()
        if head.has_relatives:
            return self.as_several()
        if len(head.titles) >= _MANY_RECORDS and not head.has_contigs:
            chose("the file of genomes is one sample, and --per-record splits it")
        return self

    def as_collection(
        self, options: SketchOptions, run: RunOptions, is_sensitive: bool = False
    ) -> Store[Sketches]:
        """One store as it is, or else all the samples sketched into scratch space."""
        stored = self._stored_sketches()
        is_alone = len(stored) == 1 and self.are_all_stores
        if is_alone and (not is_sensitive or is_sensitive_enough(stored[0])):
            return self.stores[0]
        with running(run) as runner:
            return Store(COLLECTION, self.sketches(options, runner, is_sensitive=is_sensitive))

    def method(self, options: Any) -> SketchMethod:
        """That of the stores or the signatures, or else the one that the options ask for."""
        if stored := self._stored_sketches():
            return stored[0].scheme
        with warnings.catch_warnings(action="ignore"):  # Sketching will give any warning.
            return choose_method(
                {"method": "fracminhash"} if self.signatures else only(SketchOptions, options)
            )

    @property
    def paths(self) -> list[Any]:
        """All that is read, which no output may replace."""
        sources = self.signatures + (self.files.sources if self.files else [])
        lists = [self.options.get("from_file"), self.options.get("samples")]
        return (
            lists + [store.label for store in self.stores] + [one.file.location for one in sources]
        )

    @property
    def least_samples(self) -> int:
        """How many samples there are at the least. A file can turn out to hold many."""
        in_stores = sum(len(sketches) for sketches in self._stored_sketches())
        return in_stores + (len(self.files.samples) if self.files else 0)

    def key(self, options: SketchOptions) -> list[Any] | None:
        """All that a job on these samples depends on, or None if it cannot resume."""
        stored = [sketches.fingerprint() for sketches in self._stored_sketches()]
        files = self.files.key() if self.files else []
        if self.signatures or files is None or any(one is None for one in stored):
            return None
        return [stored, files, sorted(options.items())]

    def sketches(
        self,
        options: SketchOptions,
        runner: Runner,
        like: LabelledMethod | None = None,
        is_sensitive: bool = False,
    ) -> Sketches:
        """All the samples, with the finest parameters that suit them and the store `like`.

        Stores come first, then signatures, then sequence files, which are sketched here.
        If `is_sensitive`, sketches that would not show distant relatives are made anew.
        """
        sets = self._stored_sketches()
        if options.get("sequences"):
            self._check_have_genomes()
            sets = [*map(with_genomes, sets)]
        if is_sensitive and not (sets and all(map(is_sensitive_enough, sets))):
            check_no_min_count(options)
            method_for = sensitive_method(options)
            genomes, samples = self.genomes(runner, with_details=True)
            return sketch_genomes(
                method_for(genomes), genomes, samples, options, runner.scratch(), runner
            )
        self._check_min_count(options)
        methods = [like] if like else []
        methods += [LabelledMethod.of(store.label, store.content) for store in self.stores]
        if self.signatures:
            sets.append(self._import_signatures(methods, options, runner))
            methods.append(LabelledMethod.of(self.signatures[0].label, sets[-1]))
        method = _method_for(methods, options)
        if self.files and like and method.adaptive:
            sets.append(_sketch_queries(self.files, method, like.finest, options, runner))
        elif self.files:
            sets.append(build_collection(method, self.files, options, None, runner))
            method = sets[-1].scheme  # Building may have settled a parameter.
        combined = combine(sets, method, runner)
        if len(sets) == 1:
            return combined
        samples = replace(combined.samples, names=safe_names(combined.samples.names))
        return replace(combined, samples=samples)

    def genomes(self, runner: Runner, with_details: bool = False) -> Genomes:
        """Nothing is sketched."""
        stored = [*map(with_genomes, self._stored_sketches())]
        self._check_have_genomes()
        tables = [sketches.samples for sketches in stored]
        sets = [sketches.genomes for sketches in stored if sketches.genomes]
        for genomes, table in zip(sets, tables, strict=True):
            read_recorded(genomes, table, np.arange(len(table)), runner)
        if self.files:
            from dkmer.assembly.isolates import read_isolates

            isolates = read_isolates(
                self.files, runner.scratch(), runner, with_details=with_details
            )
            sets.append(isolates.genomes)
            tables.append(isolates.describe())
        samples = SampleTable.concatenate(tables)
        if len(tables) > 1:
            samples = replace(samples, names=safe_names(samples.names))
        return Genomes(GenomeSet.concatenate(sets), samples)

    def _stored_sketches(self) -> list[Sketches]:
        for store in self.stores:
            if store.kind != COLLECTION:
                raise StoreError(
                    f"{store.label} is {store.kind.noun}, and this needs genomes; give their "
                    "files, or a store from `dkmer sketch`"
                )
        return [store.content for store in self.stores]

    def _check_min_count(self, options: SketchOptions) -> None:
        """--min-count is for the sequence files. Without any, it must be the stores' own."""
        for store in self.stores:
            stored = store.content.min_count
            if self.files is None:
                check_min_count(store, options)
            elif (stored or 1) > 1 and "min_count" not in options:
                warn(
                    f"{store.label} was sketched with --min-count {stored}, and the files without; "
                    "give it again if they are reads"
                )
        if options.get("min_count") and self.signatures and self.files is None:
            warn("--min-count is for sequence files, and was not applied to the signatures")

    def _check_have_genomes(self) -> None:
        if self.signatures:
            raise StoreError(
                f"{self.signatures[0].label} holds only hashes, and this needs whole genomes; "
                "give the sequence files"
            )

    def _import_signatures(
        self, others: list[LabelledMethod], options: SketchOptions, runner: Runner
    ) -> Sketches:
        from dkmer.sketches.fracminhash.importing import import_signatures

        k = options.get("k")
        if others:
            label, method, *_ = others[0]
            if not method.has_sourmash_hashes:
                raise StoreError(
                    f"{self.signatures[0].label} is sourmash's, and {label} is of {method.method} "
                    "sketches; give the sequences, or sketch with --method fracminhash"
                )
            k = method.k
        return import_signatures(self.signatures, k, runner.scratch(), runner)


def check_min_count(store: Store[Sketches], options: SketchOptions, advice: str = "") -> None:
    """Refuse a --min-count other than the store's, if the store says what that was."""
    stored = store.content.min_count
    asked = options.get("min_count")
    if stored and asked not in (None, stored):
        raise StoreError(f"{store.label} was sketched with min-count {stored}, not {asked}{advice}")


def query_density(files: SampleFiles, k: int, finest: int, runner: Runner) -> int:
    """The finest `scaled`, down to a store's own, that the largest of some queries can afford.

    The files must be readable twice, since their k-mers are counted unless there is no choice.
    """
    if finest == DENSITIES[0]:
        return finest
    # The warnings about the files come when those are sketched.
    with runner.scratch() as scratch, warnings.catch_warnings(action="ignore"):
        read, _ = build_partials(files, k, _pass_over, scratch, runner, with_details=False)
    least = max(finest, read.kmers.max() / _MOST_QUERY_KMERS)
    return min((scaled for scaled in DENSITIES if scaled >= least), default=DENSITIES[0])


def _pass_over(batches: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    """Read the runs, and build nothing of them."""
    for _ in batches:
        yield from ()


def _sketch_queries(
    files: SampleFiles, method: SketchMethod, finest: int, options: SketchOptions, runner: Runner
) -> Sketches:
    """Sketch queries for an adaptive store, whose densest sample has the `scaled` of `finest`."""
    if finest == method.scaled:
        return build_collection(method.at(finest), files, options, None, runner)
    with runner.scratch() as scratch:
        files = scratch.readable_twice(files)
        denser = with_parameters(method, scaled=query_density(files, method.k, finest, runner))
        return build_collection(denser, files, options, None, runner)


def _signatures_at(path: str) -> list[str]:
    """The path if it is a signature file; of a folder without sequences, its signature files."""
    if not os.path.isdir(path):
        return [path] if is_signature_file(path) else []
    has_sequences = any(format_in_folder(file, regular_file) for file in files_below(path) or [])
    return [] if has_sequences else signature_files_below(path)


def _method_for(stores: list[LabelledMethod], options: SketchOptions) -> SketchMethod:
    """The method that the options ask for, which must agree with the stores in all but `scaled`."""
    if not stores:
        return choose_method(options)
    for label, method, *_ in stores:
        method.check_matches(without(options, ["scaled"]), label)
    return choose_method(options, common_method(stores, "compare", options.get("scaled")))
