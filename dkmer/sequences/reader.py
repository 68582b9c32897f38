"""Read a chunk into runs of bases, in constant memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from dkmer.errors import InputError
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import PADDING, Runs
from dkmer.limits import NAME_BYTES, check_samples
from dkmer.sequences import faults, syntax
from dkmer.sequences.chunks import Chunk, Cut
from dkmer.sequences.decoding import HEAD_SIZE, DamagedError, peek
from dkmer.sequences.sources import BLOCK_SIZE, Block


class Reader:
    """Reads chunks one after another, reusing its buffers.

    The chunks of a file give each of its k-mers exactly once between them. An error in a chunk
    that is not a whole file may only mean that the file was cut in the wrong place.
    """

    def __init__(self, k: int, per_record: bool) -> None:
        self._k, self._per_record = k, per_record
        self._raw = bytearray(BLOCK_SIZE)
        self._codes = np.empty(BLOCK_SIZE + k + 2 * PADDING, np.uint8)
        self._ends = np.empty(BLOCK_SIZE // max(k, 2) + 2, np.int64)
        self._records = np.empty_like(self._ends)
        self._names = np.empty(BLOCK_SIZE, np.uint8)
        self._states = np.zeros(1, syntax.STATE)
        self._state = self._states[0]
        self._owner = 0
        self.records = 0
        """The records that start in the latest chunk."""
        self.names = bytearray()
        """Their names, a line each, when reading per record."""

    def read(self, chunk: Chunk, owner: int, text: Iterable[Block] | None = None) -> Iterator[Runs]:
        """Yield a chunk's runs as `owner`'s.

        Per record, `owner` is the record that the chunk starts in, and each title starts the next.
        A caller that has begun to decode a whole file passes its `text`.
        """
        self._states.fill(0)
        self._owner, self.records, self.names = owner, 0, bytearray()
        if chunk.source.bare:
            self._state["format"], self._state["mode"] = syntax.FASTA, syntax.LINE_START
        try:
            yield from self._whole(chunk, text) if chunk.is_whole else self._part(chunk)
        except DamagedError as error:
            raise InputError(f"{chunk.source.label}: {self._place()}{error}") from error

    def _whole(self, chunk: Chunk, text: Iterable[Block] | None) -> Iterator[Runs]:
        head, blocks = peek(text or chunk.text(self._raw), HEAD_SIZE)
        if not chunk.source.bare and (other := faults.other_format(head)):
            raise InputError(f"{chunk.source.label}: {other}")
        yield from self._parse(blocks)
        self._finish()

    def _part(self, chunk: Chunk) -> Iterator[Runs]:
        start = chunk.first_cut() if chunk.start else Cut(0, self._state["mode"])
        if start.mode is None:
            return
        self._state["mode"] = start.mode
        if chunk.start:
            self._state["format"] = chunk.format
        end, after = chunk.cut_in(chunk.text_after())
        lead, after = peek(after, end.skip)
        yield from self._parse(_without(itertools.chain(chunk.text(self._raw), [lead]), start.skip))
        if end.mode is None:
            self._finish()
            return
        fasta = chunk.format == syntax.FASTA
        right_modes = (syntax.LINE_START, syntax.SEQUENCE) if fasta else (syntax.BETWEEN,)
        if self._state["mode"] not in right_modes:
            raise DamagedError("the file cannot be cut here")
        self.records = int(self._state["records"])
        if fasta:
            own_names = len(self.names)
            yield from self._overlap(_without(after, end.skip))
            del self.names[own_names:]

    def _overlap(self, blocks: Iterable[Block]) -> Iterator[Runs]:
        """Read up to k - 1 more bases, to finish the k-mers that start in this chunk.

        No piece is long enough to hold a k-mer after a break, so none is taken from the next chunk.
        """
        state = self._state
        wanted, breaks = state["letters"] + self._k - 1, state["breaks"]
        for block in blocks:
            block = memoryview(block)
            while block:
                if state["breaks"] != breaks or (count := int(wanted - state["letters"])) == 0:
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
        fault = syntax.parse(
            text, self._states, self._k, self._per_record,
            self._codes, self._ends, self._records, self._names,
        )  # fmt: skip
        if fault:
            raise DamagedError(faults.describe(fault, self._state_by_name()))
        if self._per_record:
            self.names += self._names[: self._state["name_bytes"]].data
            self._check_names(len(self.names) - int(self._state["name_bytes"]))
        count = self._state["runs"]
        if not count:
            return None
        owners = self._records[:count] * self._per_record + self._owner
        return Runs(self._codes, self._ends[:count], owners, bool(self._state["continues"]))

    def _check_names(self, earlier: int) -> None:
        """Only a name that began in an earlier block can be too long."""
        if len(self.names) > NAME_BYTES:
            start, stop = self.names.rfind(b"\n", 0, earlier) + 1, self.names.find(b"\n", earlier)
            if (len(self.names) if stop < 0 else stop) - start > NAME_BYTES:
                raise DamagedError(f"a name, its title's first word, can have {NAME_BYTES:,} bytes")
        check_samples(int(self._state["records"]))

    def _finish(self) -> None:
        """End the last line, which need not have a newline, and check that a record ends there."""
        lines = self._state["line_feeds"]
        self._feed(np.frombuffer(b"\n", np.uint8))
        self._state["line_feeds"] = lines
        if cause := faults.describe_end(self._state_by_name()):
            raise DamagedError(cause)
        self.records = int(self._state["records"])

    def _state_by_name(self) -> dict[str, int]:
        return dict(zip(syntax.STATE.names or (), self._state.item(), strict=True))

    def _place(self) -> str:
        state = self._state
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
