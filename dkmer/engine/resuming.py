"""Write a store so that the same job, run again after an interruption, goes on where it was."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any

from dkmer.engine.journal import Journal, digest_of
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, OptionError, StoreError, warn
from dkmer.kernels.jit import source_digest
from dkmer.sequences.sources import is_url
from dkmer.store.draft import Draft, Target
from dkmer.store.files import absolute, files_at
from dkmer.store.manifest import Manifest, groups_in
from dkmer.store.scratch import PREFIX, Scratch, make_private

_PLAN = "plan"


@contextlib.contextmanager
def drafting(target: Target, key: Any, runner: Runner) -> Iterator[Draft | None]:
    """Yields the draft to write and commit; or None if an earlier run was cut off just after that.

    `key` is all that the result depends on, or None if the job cannot resume.
    """
    with Draft.begin(target) as draft:
        parent, stem = _place(draft, runner), _stem(draft.store)
        earlier = {folder for place in {parent, draft.store} for folder in _named(place, stem)}
        if key is None:
            target.check()
            draft.name_group()
            draft.make_group()
            yield draft
        else:
            folder = f"{parent}/{stem}{digest_of([key, source_digest()])}"
            if earlier and folder not in earlier and draft.is_alone:
                warn(f"the inputs or options for {target.path} have changed, so it starts over")
            with _journaled(draft, Scratch(parent, 0, folder), runner) as is_done:
                yield None if is_done else draft
        for folder in earlier:
            _remove(folder)


def was_interrupted(target: Target, scratch: str | os.PathLike[str] | None) -> bool:
    """Whether a job on this store has left its journal, and so may only have to clean up."""
    store = absolute(target.path)
    places = store, absolute(os.fspath(scratch or tempfile.gettempdir()))
    return any(_named(one, _stem(store)) for one in places)


def _stem(store: str) -> str:
    """How the names of this user's journals for a store begin."""
    return f"{PREFIX}{digest_of([store, os.getuid()])}-"


def _place(draft: Draft, runner: Runner) -> str:
    """By default the store itself, which every worker sees, and so will the next run."""
    is_far = is_url(draft.store) and not runner.is_remote
    return absolute(runner.chosen_scratch or (tempfile.gettempdir() if is_far else draft.store))


def _named(parent: str, stem: str) -> list[str]:
    with contextlib.suppress(OSError):
        return [f"{parent}/{x}" for x in files_at(parent).names_in(parent) if x.startswith(stem)]
    return []


@contextlib.contextmanager
def _journaled(draft: Draft, scratch: Scratch, runner: Runner) -> Iterator[bool]:
    journal, folder, base = Journal(scratch, draft.store), scratch.folder(), digest_of(draft.base)
    with scratch.reporting():
        make_private(folder)
    plan = journal.recall(_PLAN)
    if plan and plan[0] != base:
        draft.name_group(digest_of([folder, plan[0]]))
        if draft.is_committed():
            draft.tidy(Manifest.read(draft.store), groups_in(draft.store) * draft.is_alone)
            yield True
            return
    try:
        draft.target.check()
    except StoreError:
        draft.is_kept = True
        if not plan:
            _remove(folder)
        raise
    workers = plan[1] if plan else runner.workers
    try:
        draft.name_group(digest_of([folder, base]))
        draft.make_group()
        journal.note(_PLAN, (base, workers))
        runner.resume(journal, draft.group, workers)
        yield False
    except BaseException as error:
        # Wrong input will be changed, and then nothing here is of use.
        draft.is_kept = not isinstance(error, InputError | OptionError) and journal.finished() > 0
        if draft.is_kept:
            error.add_note("the same command goes on from here")
        else:
            _remove(folder)
        raise
    _remove(folder)


def _remove(folder: str) -> None:
    """The plan goes last, since it tells the next run that there is only this left to do."""
    files = files_at(folder)
    with contextlib.suppress(OSError):
        is_plain = not is_url(folder) and not os.path.islink(folder)
        for name in set(files.names_in(folder)) - {_PLAN} if is_plain else []:
            files.remove(f"{folder}/{name}")
    files.remove(folder)
