"""Write a store so that the same job, run again after an interruption, goes on where it was."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from dkmer.engine.journal import Journal, digest_of
from dkmer.engine.runner import Runner
from dkmer.errors import DamageError, InputError, OptionError, StoreError, TransportError, warn
from dkmer.kernels.cache import source_digest
from dkmer.store.draft import Draft, Target
from dkmer.store.files import absolute, files_at
from dkmer.store.manifest import Manifest, groups_in
from dkmer.store.scratch import PREFIX, Scratch, make_private
from dkmer.transport.urls import is_url, is_web_address

_PLAN = "plan"


class _Plan(NamedTuple):
    """A journal's first note, which holds what later runs must know of the first."""

    base: str
    """A digest of the store's root when the job began."""
    workers: int
    """How many workers the tasks were cut for. Other tasks would not match the notes."""


@contextlib.contextmanager
def drafting(target: Target, key: Any, runner: Runner) -> Iterator[Draft | None]:
    """Yields the draft to write and commit, or None if an earlier run got as far as its commit.

    `key` is all that the result depends on, or None if the job cannot resume.
    """
    with Draft.begin(target) as draft:
        parent = _journal_parent(draft, runner)
        stem = _journal_stem(draft.store)
        earlier = {folder for place in {parent, draft.store} for folder in _journals(place, stem)}
        if key is None:
            target.check()
            draft.name_group()
            draft.make_group()
            yield draft
        else:
            folder = f"{parent}/{stem}{digest_of([key, source_digest()])}"
            if earlier and folder not in earlier and draft.is_alone:
                warn(f"the inputs or options for {target.path} have changed, so it starts over")
            journal = Journal(Scratch(parent, 0, folder), draft.store)
            with _journaled(draft, journal, runner) as unfinished:
                yield unfinished
        for folder in earlier:
            _remove_journal(folder)


def was_interrupted(target: Target, scratch: str | os.PathLike[str] | None) -> bool:
    """Whether a job on this store has left its journal, and so may only have to clean up."""
    return bool(_journals_for(target, scratch))


def finish_cleaning(target: Target, scratch: str | os.PathLike[str] | None) -> None:
    """Remove what a job has replaced, if it was killed just after its commit.

    A job that changes its own input cannot leave this to `drafting`, which it may never reach.
    """
    for folder in _journals_for(target, scratch):
        with Draft.begin(target) as draft:
            plan = Journal(Scratch(None, 0, folder), draft.store).recall(_PLAN)
            draft.is_kept = True
            if plan and _was_committed(draft, folder, plan):
                _tidy_after_commit(draft)
                _remove_journal(folder)


def _journals_for(target: Target, scratch: str | os.PathLike[str] | None) -> list[str]:
    if is_web_address(target.path):  # Nothing is ever written there.
        return []
    store = absolute(target.path)
    places = store, absolute(os.fspath(scratch or tempfile.gettempdir()))
    return [folder for place in places for folder in _journals(place, _journal_stem(store))]


@contextlib.contextmanager
def _journaled(draft: Draft, journal: Journal, runner: Runner) -> Iterator[Draft | None]:
    """Yields the draft, with the runner set to use the journal; or None if the job is done."""
    folder = journal.scratch.folder()
    with journal.scratch.reporting():
        make_private(folder)
    plan: _Plan | None = journal.recall(_PLAN)
    if plan and _was_committed(draft, folder, plan):
        _tidy_after_commit(draft)
        yield None
        return
    try:
        draft.target.check()
    except StoreError:
        draft.is_kept = True  # The same command with --force can still use an earlier run's work.
        if not plan:
            _remove_journal(folder)
        raise
    try:
        plan = _Plan(digest_of(draft.base), plan.workers if plan else runner.workers)
        _name_group(draft, folder, plan.base)
        draft.make_group()
        journal.note(_PLAN, plan)
        runner.resume(journal, draft.group, plan.workers)
        yield draft
    except BaseException as error:
        _keep_if_useful(draft, journal, error)
        raise
    _remove_journal(folder)


def _was_committed(draft: Draft, folder: str, plan: _Plan) -> bool:
    """Whether the store has changed since the plan was made, and by this very job's commit."""
    if plan.base == digest_of(draft.base):
        return False
    _name_group(draft, folder, plan.base)
    return draft.is_committed()


def _tidy_after_commit(draft: Draft) -> None:
    # Without a lock, the other groups may be those of a job that is running now.
    groups = groups_in(draft.store) if draft.is_alone else []
    draft.tidy(Manifest.read(draft.store), groups)


def _name_group(draft: Draft, folder: str, base: str) -> None:
    """Every run of one job on one version of the store writes to the same group."""
    draft.name_group(digest_of([folder, base]))


def _keep_if_useful(draft: Draft, journal: Journal, error: BaseException) -> None:
    """After a failure, keep the journal and the draft's group only if a next run can use them."""
    inputs_must_change = isinstance(error, InputError | OptionError)
    if isinstance(error, TransportError):  # Storage may be in no state to say what has finished.
        draft.is_kept = True
    else:
        draft.is_kept = not inputs_must_change and journal.finished() > 0
    if not draft.is_kept:
        _remove_journal(journal.scratch.folder())
    elif not isinstance(error, DamageError):
        error.add_note("the same command goes on from here")


def _journal_stem(store: str) -> str:
    """How the names of this user's journals for a store begin."""
    return f"{PREFIX}{digest_of([store, os.getuid()])}-"


def _journal_parent(draft: Draft, runner: Runner) -> str:
    """By default a journal is in the store, which every worker sees, and so will the next run."""
    if runner.chosen_scratch:
        return absolute(runner.chosen_scratch)
    if is_url(draft.store) and not runner.is_remote:  # A local disk is quicker for local threads.
        return absolute(tempfile.gettempdir())
    return absolute(draft.store)


def _journals(parent: str, stem: str) -> list[str]:
    try:
        names = files_at(parent).names_in(parent)
    except OSError:
        return []
    return [f"{parent}/{name}" for name in names if name.startswith(stem)]


def _remove_journal(folder: str) -> None:
    """The plan goes last, since it tells the next run that there is only this left to do."""
    files = files_at(folder)
    if not is_url(folder) and not os.path.islink(folder):
        with contextlib.suppress(OSError):
            for name in set(files.names_in(folder)) - {_PLAN}:
                files.remove(f"{folder}/{name}")
    files.remove(folder)
