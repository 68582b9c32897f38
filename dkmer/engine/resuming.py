"""Let the same job, run again after an interruption, go on where it was."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from dkmer.engine.encoding import digest_of
from dkmer.engine.journal import Journal
from dkmer.engine.runner import Runner
from dkmer.errors import DamageError, InputError, OptionError, StoreError, TransportError, warn
from dkmer.kernels.cache import source_digest
from dkmer.messages import reason
from dkmer.store.draft import Draft, Target, tidy
from dkmer.store.files import absolute, files_at
from dkmer.store.manifest import MALFORMED, Manifest, root_of
from dkmer.store.scratch import PREFIX, Scratch, make_private
from dkmer.transport.urls import is_url, is_web_address

_PLAN = "plan"


class _Plan(NamedTuple):
    """A journal's first note, which holds what later runs must know of the first."""

    workers: int
    """How many workers the tasks were cut for. Other tasks would not match the notes."""
    base: str = ""
    """A digest of the store's root when the job began."""
    group: str = ""
    """The group that the job writes."""
    earlier: tuple[str, ...] = ()
    """The groups that the store had then."""


@contextlib.contextmanager
def resumable(path: str, key: Any, runner: Runner) -> Iterator[None]:
    """Within this block, the runner does not repeat the tasks that an earlier run finished.

    `path` is the file that the job writes. `key` is all that its content depends on, or None if
    the job cannot resume. After a success, the scratch data lasts as long as a result uses it.
    """
    if key is None:
        yield
        return
    output = absolute(path)
    parent = _journal_parent(os.path.dirname(output), runner)
    # A folder without a plan belongs to the result of a job that has ended.
    earlier = [one for one in _journals(output, parent) if one.recall(_PLAN)]
    start = _journal_for(output, parent, key).folder
    new = Journal(Scratch(parent, 0, f"{start}-{os.urandom(4).hex()}"), output)
    journal = next((one for one in earlier if one.folder.startswith(start)), new)
    _warn_if_changed(path, journal, earlier)
    try:
        make_private(journal.folder)
    except OSError as error:
        if not runner.chosen_scratch:  # Then it is the output's own folder that is at fault.
            raise StoreError(f"cannot write {path}: {reason(error)}") from error
    with _keeping(journal):
        _follow(journal.recall(_PLAN) or _Plan(runner.workers), journal, runner)
        yield
    journal.scratch.remove_when_dropped()
    files_at(journal.folder).remove(f"{journal.folder}/{_PLAN}")
    for other in earlier:
        if other is not journal:
            _remove(other)


@contextlib.contextmanager
def drafting(target: Target, key: Any, runner: Runner) -> Iterator[Draft | None]:
    """The same for a store.

    Yields the draft to write and commit, or None if an earlier run got as far as its commit.
    """
    with Draft.begin(target) as draft:
        parent = _journal_parent(draft.store, runner)
        earlier = _journals(draft.store, parent, draft.store)
        journal = None if key is None else _journal_for(draft.store, parent, key)
        committed = [one for one in earlier if _tidy_if_committed(one)]
        if journal and journal.folder in [one.folder for one in committed]:
            yield None
        elif journal:
            target.check()
            _warn_if_changed(target.path, journal, [one for one in earlier if one not in committed])
            with _keeping(journal, draft):
                _follow(_plan_for(draft, journal, runner), journal, runner)
                yield draft
            _remove(journal)
        else:
            target.check()
            draft.make_group()
            yield draft
        # A job that began on the store as it is now may be running, on another machine.
        base = digest_of(root_of(draft.store)) if earlier else None
        for other in earlier:
            if not (plan := other.recall(_PLAN)) or plan.base != base:
                _remove(other)


def was_interrupted(target: Target, scratch: str | os.PathLike[str] | None) -> bool:
    """Whether a job on this store has left its journal, and so may only have to clean up."""
    return bool(_journals_of(target, scratch))


def finish_cleaning(target: Target, scratch: str | os.PathLike[str] | None) -> None:
    """Remove what a job has replaced, if it was killed just after its commit.

    A job that changes its own input cannot leave this to `drafting`, which it may never reach.
    """
    for journal in _journals_of(target, scratch):
        with Draft.begin(target):
            if _tidy_if_committed(journal):
                _remove(journal)


def _plan_for(draft: Draft, journal: Journal, runner: Runner) -> _Plan:
    """Give the draft its group: an earlier run's, if the store is as it was, or else a new one."""
    plan: _Plan = journal.recall(_PLAN) or _Plan(runner.workers)
    base = digest_of(draft.base)
    earlier = tuple(draft.earlier_groups())
    if not (plan.base == base and plan.group in earlier and draft.take_over(plan.group)):
        draft.make_group()
        draft.offer_group()
    return _Plan(plan.workers, base, draft.group, earlier)


def _follow(plan: _Plan, journal: Journal, runner: Runner) -> None:
    journal.note(_PLAN, plan)
    runner.resume(journal, plan.group, plan.workers)


@contextlib.contextmanager
def _keeping(journal: Journal, draft: Draft | None = None) -> Iterator[None]:
    """Make the journal's folder. It stays, with the draft's group, if a next run can use them."""
    with journal.scratch.reporting():
        make_private(journal.folder)
    try:
        yield
    except BaseException as error:
        is_kept = _is_worth_keeping(journal, draft, error)
        if draft:
            draft.is_kept = is_kept
        if not is_kept:
            _remove(journal)
        elif not isinstance(error, DamageError):
            error.add_note("the same command goes on from here")
        raise


def _is_worth_keeping(journal: Journal, draft: Draft | None, error: BaseException) -> bool:
    if isinstance(error, TransportError):  # Storage may be in no state to say what has finished.
        return True
    if isinstance(error, InputError | OptionError):  # The next run will be another job.
        return False
    if isinstance(error, StoreError) and draft and draft.is_overtaken():
        return False
    return journal.finished() > 0


def _tidy_if_committed(journal: Journal) -> bool:
    """If the journal's job has committed, remove what that replaced. Says whether it has."""
    plan: _Plan | None = journal.recall(_PLAN)
    try:
        manifest = Manifest.read(journal.store)
        if plan is None or plan.group not in manifest.groups():
            return False
    except (StoreError, *MALFORMED):
        return False
    tidy(manifest, plan.group, plan.earlier)
    return True


def _warn_if_changed(path: str, journal: Journal, earlier: list[Journal]) -> None:
    if earlier and journal.folder not in [one.folder for one in earlier]:
        warn(f"the inputs or options for {path} have changed, so it starts over")


def _journal_parent(place: str, runner: Runner) -> str:
    """By default a journal is with the output, which every worker sees, and so will a next run."""
    if runner.chosen_scratch:
        return absolute(runner.chosen_scratch)
    if is_url(place) and not runner.is_remote:  # A local disk is quicker for local threads.
        return absolute(tempfile.gettempdir())
    return place


def _journal_stem(output: str) -> str:
    """How the names of this user's journals for an output begin."""
    return f"{PREFIX}{digest_of([output, os.getuid()])}-"


def _journal_for(output: str, parent: str, key: Any) -> Journal:
    name = _journal_stem(output) + digest_of([key, source_digest()])
    return Journal(Scratch(parent, 0, f"{parent}/{name}"), output)


def _journals(output: str, *parents: str) -> list[Journal]:
    """The journals for an output that lie in these folders."""
    stem = _journal_stem(output)
    folders = []
    for parent in set(parents):
        with contextlib.suppress(OSError):
            names = files_at(parent).names_in(parent)
            folders += [f"{parent}/{name}" for name in names if name.startswith(stem)]
    return [Journal(Scratch(None, 0, folder), output) for folder in folders]


def _journals_of(target: Target, scratch: str | os.PathLike[str] | None) -> list[Journal]:
    if is_web_address(target.path):  # Nothing is ever written there.
        return []
    store = absolute(target.path)
    return _journals(store, store, absolute(os.fspath(scratch or tempfile.gettempdir())))


def _remove(journal: Journal) -> None:
    """The plan goes last, since it tells the next run that there is only this left to do."""
    folder = journal.folder
    files = files_at(folder)
    if not is_url(folder) and not os.path.islink(folder):
        with contextlib.suppress(OSError):
            for name in set(files.names_in(folder)) - {_PLAN}:
                files.remove(f"{folder}/{name}")
    files.remove(folder)
