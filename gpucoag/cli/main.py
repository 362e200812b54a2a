"""The entry point: picks the command, and turns errors into one message and an exit status."""

import contextlib
import contextvars
import gc
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from gpucoag.backends import background
from gpucoag.cli.arguments import parse_arguments
from gpucoag.cli.commands import COMMANDS
from gpucoag.cli.encoding import use_names_where_needed
from gpucoag.cli.stdout import GuardedOutput
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError
from gpucoag.running.signals import signal_of, sigterm_as_exception
from gpucoag.spellings import on_command_line

_SUCCESS = 0
_FAILURE = 1
_BAD_INPUT = 2
_SIGNALLED = 128  # a shell reports a signal as this plus its number
_BROKEN_PIPE = 141  # which is SIGPIPE

_UNFINISHED_BUILD = (
    "The CPU finished before the GPU's code was compiled. One run with --backend cuda keeps that build for later runs."
)


def program() -> int:
    """Run `main` in a process of its own."""
    gc.set_threshold(50_000)  # collecting garbage among the imports, and at the exit, would take 0.2 s
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads take time to start, and the solver uses one
    status = main()
    if background.is_compiling():
        if status == _SUCCESS:
            print(_UNFINISHED_BUILD, file=sys.stderr)
        background.exit_at_once(status)
    gc.freeze()
    return status


def main(words: Sequence[str] | None = None) -> int:
    """Run one command line, by default the process's own, and return its exit status."""
    if words is None:
        words = sys.argv[1:]
    use_names_where_needed()
    output: Any = GuardedOutput(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            status = contextvars.copy_context().run(_run_reporting_errors, list(words))
        finally:
            output.flush()
    if output.failure is None:
        return status
    if isinstance(output.failure, BrokenPipeError):  # the reader has had enough, as `head` does
        return status or _BROKEN_PIPE
    _print_error(f"Could not write to standard output: {output.failure.strerror}.")
    return status or _FAILURE


def _run_reporting_errors(words: list[str]) -> int:
    on_command_line.set(True)
    try:
        with warnings.catch_warnings(), _notes_shown(), sigterm_as_exception():
            warnings.showwarning = _show_warning
            warnings.simplefilter("once", GpucoagWarning)
            return _run_command(words)
    except InputError as error:
        _print_error(str(error))
        return _BAD_INPUT
    except GpucoagError as error:
        _print_error(str(error))
        return _FAILURE
    except MemoryError:
        _print_error("Out of memory. Use fewer output times or threads, or a smaller N.")
        return _FAILURE
    except ImportError as error:
        _print_error(f"A library cannot be loaded ({error}). Install gpucoag again, or upgrade that one.")
        return _FAILURE
    except KeyboardInterrupt as stop:
        print(str(stop) or "Interrupted.", file=sys.stderr)
        return _SIGNALLED + signal_of(stop)


def _run_command(words: list[str]) -> int:
    """A command's module is imported only when it is needed, so that `--help` loads no heavy library."""
    arguments = parse_arguments(words)
    module = importlib.import_module(f"gpucoag.cli.{COMMANDS[arguments.command].module}")
    command = getattr(module, f"{arguments.command}_command")
    status: int | None = command(arguments)
    return _SUCCESS if status is None else status


def _print_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _notes_shown() -> Iterator[None]:
    """Print each of the library's notes once, on standard error."""
    printed: set[str] = set()

    def print_and_drop(record: logging.LogRecord) -> bool:
        if record.msg not in printed:
            printed.add(record.msg)
            print(record.msg, file=sys.stderr)
        return False

    logger = logging.getLogger("gpucoag")
    previous_level = logger.level
    logger.addFilter(print_and_drop)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(print_and_drop)
        logger.setLevel(previous_level)
