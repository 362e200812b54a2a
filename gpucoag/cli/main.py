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
from gpucoag.cli.encoding import use_names_where_needed
from gpucoag.cli.stdout import GuardedOutput
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError
from gpucoag.spellings import on_command_line

_UNFINISHED_BUILD = (
    "The CPU finished before the GPU's code was compiled. One run with --backend cuda keeps that build for later runs."
)
_MODULES = {
    "run": "run",
    "show": "saved",
    "merge": "saved",
    "plot": "saved",
    "solve": "solve",
    "fit": "fit",
    "study": "bench",
    "bench": "bench",
    "kernels": "kernels",
    "doctor": "kernels",
}


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _notes_shown() -> Iterator[None]:
    """Each once, on standard error."""
    said: set[str] = set()

    def say(record: logging.LogRecord) -> bool:
        if record.msg not in said:
            said.add(record.msg)
            print(record.msg, file=sys.stderr)
        return False

    logger = logging.getLogger("gpucoag")
    level = logger.level
    logger.addFilter(say)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(say)
        logger.setLevel(level)


def program() -> int:
    """`main` in a process of its own. Collecting garbage among the imports, and at the exit, would take 0.2 s."""
    gc.set_threshold(50_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads take time to start, and the solver uses one
    status = main()
    if background.is_compiling():
        if not status:
            print(_UNFINISHED_BUILD, file=sys.stderr)
        background.exit_at_once(status)
    gc.freeze()
    return status


def main(words: Sequence[str] | None = None) -> int:
    use_names_where_needed()
    output: Any = GuardedOutput(sys.stdout)
    with contextlib.redirect_stdout(output):
        try:
            status = contextvars.copy_context().run(_main, words)
        finally:
            output.flush()
    if isinstance(output.failure, BrokenPipeError):  # the reader has had enough, as `head` does
        return status or 141
    if output.failure:
        print(f"error: Could not write to standard output: {output.failure.strerror}.", file=sys.stderr)
    return status or int(bool(output.failure))


def _main(words: Sequence[str] | None) -> int:
    on_command_line.set(True)
    try:
        with warnings.catch_warnings(), _notes_shown():
            warnings.showwarning = _show_warning
            warnings.simplefilter("once", GpucoagWarning)
            arguments = parse_arguments(list(sys.argv[1:] if words is None else words))
            module = importlib.import_module(f"gpucoag.cli.{_MODULES[arguments.command]}")
            status = getattr(module, f"{arguments.command}_command")(arguments)
    except GpucoagError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("error: Out of memory. Use fewer output times or threads, or a smaller N.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except ImportError as error:
        print(
            f"error: A library cannot be loaded ({error}). Install gpucoag again, or upgrade that one.", file=sys.stderr
        )
        return 1
    return status or 0
