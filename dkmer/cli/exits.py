"""Run a command, and turn how it ends into one message and an exit status."""

import atexit
import contextlib
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from dkmer.cli.commands import dkmer_command
from dkmer.cli.console import say
from dkmer.engine.allocator import reuse_memory
from dkmer.errors import DkmerError, DkmerWarning, OptionError
from dkmer.messages import reason

DONE, FAILED, USAGE, INTERRUPTED = 0, 1, 2, 130


def main() -> NoReturn:
    """The `dkmer` command."""
    if "_DKMER_COMPLETE" in os.environ:
        dkmer_command.main([], "dkmer")  # This answers the shell, and exits.
    # Importing makes many objects and no garbage, and the collector would spend 0.1 s finding
    # that out. OpenBLAS, which nothing here uses, would start a thread for each core.
    gc.set_threshold(1_000_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    reuse_memory()
    for ending in (signal.SIGTERM, signal.SIGHUP):  # end as on Ctrl-C, leaving nothing behind
        if signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, signal.default_int_handler)
    if "--debug" not in sys.argv:  # Dask logs a traceback for what ends in one message here
        logging.disable()
    status = run(sys.argv[1:])
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    atexit._run_exitfuncs()
    # All is written and removed. Leaving at once saves taking the libraries apart, and does not
    # wait for a thread that is stuck on a pipe.
    os._exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run a command line. Returns its exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DkmerWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return _invoke(arguments)
        except click.ClickException as error:
            error.show()
            return error.exit_code
        except BrokenPipeError:
            return DONE
        except (KeyboardInterrupt, click.Abort) as error:
            say("; ".join(["interrupted", *getattr(error, "__notes__", [])]))
            return INTERRUPTED
        except Exception as error:
            if "--debug" in arguments:
                raise
            say("; ".join([f"error: {_message(error)}", *getattr(error, "__notes__", [])]))
            return USAGE if isinstance(error, OptionError) else FAILED


def _invoke(arguments: Sequence[str]) -> int:
    """As click's own `main`, which would make a closed pipe a failure."""
    try:
        with dkmer_command.make_context("dkmer", list(arguments)) as context:
            dkmer_command.invoke(context)
    except click.exceptions.Exit as exit:
        return exit.exit_code
    sys.stdout.flush()
    return DONE


def _message(error: Exception) -> str:
    if isinstance(error, DkmerError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {reason(error)}" if error.filename else reason(error)
    return f"unexpected {type(error).__name__}: {error}; --debug shows where"
