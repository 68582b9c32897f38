"""Read a chunk into runs of bases, in constant memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from dkmer.errors import InputError
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import PADDING, Runs
from dkmer.limits import NAME_BYTES, check_samples
from dkmer.sequences import faults, syntax
from dkmer.sequences.chunks import FIRST_LOOK, Chunk, Cut
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.decoding import Notes
from dkmer.sequences.formats import BARE, FORMATS, Format, format_of_head, format_with_code
from dkmer.sequences.lengths import ChunkLengths, LengthTally
from dkmer.sequences.sources import BLOCK_SIZE, Block
from dkmer.sequences.streams import DamagedError, peek

EVERY_RUN = 0
"""As the k of a reader, this reads assemblies letter for letter.

Each letter that is not a base then ends a run, as does each title, even if the run is empty.
A file of reads is not read, but noted.
"""


class _HoldsReadsError(Exception):
    """It ends the reading of a chunk."""


class Reader:
    """Reads chunks one after another, reusing its buffers.

    The chunks of a file give each of its k-mers exactly once between them. An error in a chunk
    that is not a whole file may only mean that the file was cut in the wrong place.
    """

    def __init__(
        self, k: int, per_record: bool, measures: bool = False, studies_reads: bool = False
    ) -> None:
        self._measures = measures
        self._k = k
        self._per_record = per_record
        self._title_mode = syntax.HASHED_NAME if studies_reads else syntax.TITLE
        if per_record or k == EVERY_RUN:
            self._title_mode = syntax.BEFORE_NAME
        self._raw = bytearray(BLOCK_SIZE)
        most_runs = BLOCK_SIZE + 2 if k == EVERY_RUN else BLOCK_SIZE // max(k, 2) + 2
        self._buffers = syntax.Buffers(
            codes=np.empty(BLOCK_SIZE + k + 2 * PADDING, np.uint8),
            ends=np.empty(most_runs, np.int64),
            records=np.empty(most_runs, np.int64),
            names=np.empty(BLOCK_SIZE, np.uint8),
            lengths=np.empty(BLOCK_SIZE // 2 + 2, np.int64),
        )
        self._states = np.zeros(1, syntax.STATE)
        self._state = self._states[0]
        self._sample_id = 0
        self._converted: Format | None = None
        self._losses = Losses()
        self._tally: LengthTally | None = None
        self.records = 0
        """How many records start in the latest chunk."""
        self.names = bytearray()
        """Their titles, a line each, when reading per record."""
        self.lengths: ChunkLengths | None = None
        """Their lengths, if it measures them."""
        self.notes: Notes = []
        self.qualities = 0, 0
        """If it studies reads, the state's `probed` and `sound`."""
        self.has_dashes = False
        """The chunk has the gaps of an alignment."""
        self.holds_reads = False
        """The chunk's format is one of reads. If k is EVERY_RUN, it was passed over for that."""

    def read(
        self, chunk: Chunk, sample_id: int, text: Iterable[Block] | None = None
    ) -> Iterator[Runs]:
        """Yield a chunk's runs, marked with `sample_id`.

        When reading per record, that is the id of the record that the chunk starts in, and each
        title starts the next id. A caller that has begun to decode a whole file passes its `text`.
        """
        self._states.fill(0)
        self._sample_id = sample_id
        self.records = 0
        self.names = bytearray()
        self.notes = []
        self.holds_reads = False
        self._converted = None
        self._losses = Losses()
        self._tally = LengthTally(in_order=self._per_record) if self._measures else None
        if chunk.source.bare:
            self._state["format"] = FORMATS[BARE].code
            self._state["mode"] = syntax.LINE_START
        try:
            if chunk.is_whole:
                yield from self._whole(chunk, text)
            else:
                yield from self._part(chunk)
        except _HoldsReadsError:
            self.holds_reads = True
            self.lengths = None
        except DamagedError as error:
            raise InputError(f"{chunk.source.label}: {self._place()}{error}") from error

    def _whole(self, chunk: Chunk, text: Iterable[Block] | None) -> Iterator[Runs]:
        head, blocks = peek(text or chunk.text(self._raw, self.notes), FIRST_LOOK)
        format = None if chunk.source.bare else format_of_head(head)
        if format and not format.is_readable:
            raise InputError(f"{chunk.source.label}: not FASTA or FASTQ but {format.refusal}")
        yield from self._parse(self._parsable(blocks, format))
        self._finish()

    def _parsable(self, blocks: Iterable[Block], format: Format | None) -> Iterable[Block]:
        """The text as the parser takes it."""
        self._check_assembly(format)
        if format is None or format.convert is None:
            return blocks
        self._converted = format
        return format.convert(blocks, self._losses)

    def _part(self, chunk: Chunk) -> Iterator[Runs]:
        """Read from the cut after the chunk's start to the cut after its end."""
        format = chunk.format
        start = chunk.first_cut() if chunk.start else Cut(0, self._state["mode"])
        if start.mode is None:
            return
        self._state["mode"] = start.mode
        if chunk.start:
            self._state["format"] = format.code
        end, after = chunk.cut_in(chunk.text_after())
        up_to_cut, after = peek(after, end.skip)
        text = itertools.chain(chunk.text(self._raw), [up_to_cut])
        yield from self._parse(self._parsable(_without(text, start.skip), format))
        if end.mode is None:
            self._finish()
            return
        if self._state["mode"] not in (format.mode_at_cut, format.mode_at_forced_cut):
            raise DamagedError("the file cannot be cut here")
        self._close_chunk()
        if format.cuts_inside_records:
            name_bytes = len(self.names)
            yield from self._overlap(_without(after, end.skip))
            del self.names[name_bytes:]  # A name in the overlap is the next chunk's.

    def _overlap(self, blocks: Iterable[Block]) -> Iterator[Runs]:
        """Read up to k - 1 more bases, to finish the k-mers that start in this chunk.

        No piece is long enough to hold a k-mer after a break, so none is taken from the next chunk.
        """
        state = self._state
        last_letter = state["letters"] + self._k - 1
        breaks = state["breaks"]
        for block in blocks:
            block = memoryview(block)
            while block:
                count = int(last_letter - state["letters"])
                if state["breaks"] != breaks or count == 0:
                    return
                yield from self._parse([block[:count]])
                block = block[count:]

    def _parse(self, blocks: Iterable[Block]) -> Iterator[Runs]:
        for block in blocks:
            text = np.frombuffer(memoryview(block).toreadonly(), np.uint8)
            for start in range(0, len(text), BLOCK_SIZE):
                if runs := self._feed(text[start : start + BLOCK_SIZE]):
                    yield runs

    def _feed(self, text: Array) -> Runs | None:
        """Parse one block. Returns its runs, if it has any."""
        state, buffers = self._state, self._buffers
        fault = syntax.parse(text, self._states, self._k, self._title_mode, buffers)
        if fault != syntax.FINE:
            raise DamagedError(faults.describe(fault, state))
        if self._k == EVERY_RUN:
            self._check_assembly(format_with_code(int(state["format"])))
        if self._tally and state["ended"]:
            self._tally.add(buffers.lengths[: state["ended"]])
        if self._per_record:
            earlier_bytes = len(self.names)
            self.names += buffers.names[: state["name_bytes"]].data
            self._check_names(earlier_bytes)
        count = state["runs"]
        if not count:
            return None
        if self._per_record:
            sample_ids = buffers.records[:count] + self._sample_id
        else:
            sample_ids = np.full(count, self._sample_id, np.int64)
        continues = bool(state["continues"])
        titles = buffers.names[: state["name_bytes"]]
        records = buffers.records[:count]
        return Runs(buffers.codes, buffers.ends[:count], sample_ids, continues, records, titles)

    def _check_assembly(self, format: Format | None) -> None:
        if self._k == EVERY_RUN and format and format.holds_reads:
            raise _HoldsReadsError

    def _check_names(self, earlier_bytes: int) -> None:
        """Only a name that began in an earlier block can be too long."""
        if len(self.names) > NAME_BYTES:
            start = self.names.rfind(b"\n", 0, earlier_bytes) + 1
            stop = self.names.find(b"\n", earlier_bytes)
            if stop < 0:
                stop = len(self.names)
            if (
                stop - start > NAME_BYTES
                and self.names.find(b" ", start, start + NAME_BYTES + 1) < 0
            ):
                raise DamagedError(f"a name, its title's first word, can have {NAME_BYTES:,} bytes")
        check_samples(int(self._state["records"]))

    def _finish(self) -> None:
        """End the last line, which need not have a newline, and check that a record ends there."""
        if self._state["mode"] != syntax.LINE_START:
            lines = self._state["line_feeds"]
            self._feed(np.frombuffer(b"\n", np.uint8))
            self._state["line_feeds"] = lines
        if cause := faults.describe_end(self._state):
            raise DamagedError(cause)
        self._close_chunk()

    def _close_chunk(self) -> None:
        """Note what the chunk held. Whatever is parsed after this is the next chunk's."""
        self.records = int(self._state["records"])
        format = self._converted or format_with_code(int(self._state["format"]))
        self.holds_reads = bool(format and format.holds_reads)
        self.notes += self._losses.notes(self._k)
        self.qualities = int(self._state["probed"]), int(self._state["sound"])
        self.has_dashes = bool(self._state["dashes"])
        self.lengths = self._tally.finish(int(self._state["letters"])) if self._tally else None
        self._tally = None

    def _place(self) -> str:
        """Where the parser stands, as the start of a message."""
        state = self._state
        if format := self._converted:
            if format.has_lines:
                return f"{format.name} line {state['line_feeds'] + 1:,}: "
            return f"{format.name}: "
        line = max(state["line_feeds"], state["returns"]) + 1
        if state["records"]:
            return f"record {state['records']:,}, line {line:,}: "
        return f"line {line:,}: " if state["byte"] or line > 1 else ""


def _without(blocks: Iterable[Block], count: int) -> Iterator[Block]:
    """The stream less its first `count` bytes."""
    for block in blocks:
        if count < len(block):
            yield memoryview(block)[count:]
        count = max(count - len(block), 0)
    if count:
        raise DamagedError("two cuts are out of order")
