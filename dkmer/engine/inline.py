"""Run a whole job within one task of another."""

from dkmer.engine.runner import Item, Result, Runner, Work
from dkmer.store.scratch import Scratch

_MOST_HELD = 1 << 27


class InlineRunner(Runner):
    """Runs tasks one after another on the calling thread, within the memory of its own task."""

    is_remote = False
    workers = 1

    def __init__(self, memory: int, scratch: Scratch) -> None:
        super().__init__({"quiet": True})
        self._parent = scratch
        # Two scratch spaces can be in use at once.
        self._scratch_room = min(memory // 8, _MOST_HELD)
        self.task_memory = memory - 2 * self._scratch_room

    def _new_scratch(self) -> Scratch:
        return Scratch(self._parent.folder(), self._scratch_room)

    def close(self) -> None:
        """It holds nothing."""

    def _run(self, work: Work[Item, Result]) -> None:
        for item in work.items:
            work.consume(work.function(item))
